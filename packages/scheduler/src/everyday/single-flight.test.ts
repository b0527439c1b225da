import { AsyncLocalStorage } from 'node:async_hooks'
import {
  all,
  CancelledError,
  DeadlockError,
  delay,
  formatTaskTree,
  go,
  map,
  shield,
  singleFlight,
  taskTree,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test, vi } from 'vitest'
import { cancelAtEveryStep, failure, liveHeap } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const few = { seeds: 10 }
const boom = new Error('boom')
const HOUR = 3_600_000

test('callers of one key share a call, and neither a value nor an error is kept', () =>
  explore(async (clock) => {
    const warnings = watchWarnings()
    const calls = []
    const load = singleFlight(async (key) => {
      const call = calls.push(key)
      await delay(HOUR)
      if (key === 'bad') throw boom
      return call
    })
    expect(await map([1, '1', 1], load)).toEqual([1, 2, 1])
    expect([await load(1), clock.now()]).toEqual([3, 2 * HOUR])
    const bad = () => failure(load('bad'))
    expect([await all([bad, bad]), await bad()]).toEqual([[boom, boom], boom])
    expect([calls, warnings]).toEqual([[1, '1', 1, 'bad', 'bad'], []])
  }, few))

test('the call goes on for the others, at whichever step the caller who started it leaves', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const fn = vi.fn(() => delay(5).then(() => delay(5).then(() => 'value')))
    const load = singleFlight(fn)
    let other
    return {
      body() {
        const mine = load('key')
        other = shield(() => load('key'))
        return mine
      },
      check: async () => expect([await other, fn.mock.calls.length]).toEqual(['value', 1]),
    }
  }))

test('the last caller to leave cancels the call, and a newcomer does not wait for its clean-up', () =>
  explore(async (clock) => {
    const warnings = watchWarnings()
    const cancelledAt = []
    const load = singleFlight(() =>
      delay(100).catch(async () => {
        cancelledAt.push(clock.now())
        await shield(() => delay(50))
        throw boom
      }),
    )
    const client = new AbortController()
    const second = failure(load('key', { signal: client.signal }))
    await failure(withTimeout(5, () => load('key')))
    await delay(5)
    client.abort()
    expect(await second).toBeInstanceOf(CancelledError)
    // The end of the old call, at 60, must not make the key forget the new one.
    await all([() => load('key'), () => delay(70).then(() => load('key'))])
    expect([cancelledAt, clock.now(), warnings]).toEqual([[10], 110, [boom]])
  }, few))

test('a caller who is cancelled already starts nothing, and bad arguments are named', async () => {
  const fn = vi.fn()
  await expect(singleFlight(fn)(1, { signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
  expect(fn).not.toHaveBeenCalled()
  expect(() => singleFlight({})).toThrow('What to share must be a function')
  const warnings = watchWarnings()
  await expect(singleFlight((a, b) => a + b)(1, 2)).rejects.toThrow('after the one key must be')
  await singleFlight(fn)(1, { timeout: 5 })
  expect(warnings.map(({ message }) => message)).toEqual([
    expect.stringContaining('has no option "timeout"'),
  ])
})

test('the task tree shows the call apart from its callers', () =>
  explore(async () => {
    const loadUser = () => delay(5)
    const load = singleFlight(loadUser)
    go(() => load('7'), { name: 'request' })
    expect(formatTaskTree()).toMatch(
      /request .*waiting for task "loadUser\('7'\)"\nloadUser\('7'\) /,
    )
  }, few))

test('a call sees the stores of the caller who started it, and each caller keeps its own', async () => {
  const request = new AsyncLocalStorage()
  const load = singleFlight(() => delay(1).then(() => request.getStore()))
  const ask = (name) => request.run(name, async () => `${await load()} ${request.getStore()}`)
  expect([await Promise.all([ask('A'), ask('B')]), await ask('C')]).toEqual([['A A', 'A B'], 'C C'])
})

test('calls may need each other, but not in a circle', () =>
  explore(async () => {
    const needs = { top: ['left', 'right'], left: ['base'], right: ['left'], base: [] }
    Object.assign(needs, { self: ['self'], a: ['b'], b: ['c'], c: ['a'] })
    const build = singleFlight((key) => delay(1).then(() => map(needs[key], build)))
    expect(await build('top')).toEqual([[[]], [[[]]]])
    for (const error of await map(['self', 'a', 'b'], (key) => failure(build(key)))) {
      expect(error).toBeInstanceOf(DeadlockError)
    }
  }, few))

test('a key takes no memory once its call has ended', async () => {
  const load = singleFlight((key) => key)
  const before = liveHeap()
  for (let key = 0; key < 50_000; key++) await load(key)
  expect(liveHeap() - before).toBeLessThan(2_000_000)
  expect([await load(1), taskTree()]).toEqual([1, []])
})

test('a call that has given up on another may then be waited for by that one', () =>
  explore(async () => {
    const calls = {
      a: () => failure(withTimeout(5, () => load('b'))).then(() => delay(10).then(() => 'a')),
      b: () => delay(10).then(() => load('a')),
    }
    const load = singleFlight((key) => calls[key]())
    expect(await map(['a', 'b'], load)).toEqual(['a', 'a'])
  }, few))
