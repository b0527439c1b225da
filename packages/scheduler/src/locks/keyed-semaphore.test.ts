import { AsyncLocalStorage } from 'node:async_hooks'
import { inspect } from 'node:util'
import {
  all,
  CancelledError,
  delay,
  formatTaskTree,
  go,
  KeyedSemaphore,
  map,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { cancelAtEveryStep, failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const few = { seeds: 10 }
const expectIdle = (keyed) => expect(inspect(keyed)).toContain('busyKeys: 0')

/** Holds `key` for 10 ms, and gives the time at which it got in. */
const holder = (keyed, clock) => (key, options) =>
  keyed.withLock(key, () => Promise.resolve(clock.now()).finally(() => delay(10)), options)

test('each key has permits of its own, and serves its callers in order', () =>
  explore(async (clock) => {
    const keyed = new KeyedSemaphore(2)
    const hold = holder(keyed, clock)
    expect(await map([...'aaabaab'], (key) => hold(key))).toEqual([0, 0, 10, 0, 10, 20, 0])
    expectIdle(keyed)
  }, few))

test('a key stays locked when its first holder has gone and another still holds it', () =>
  explore(async (clock) => {
    const hold = holder(new KeyedSemaphore(1), clock)
    const late = () => delay(15).then(() => hold('a'))
    expect(await all([() => hold('a'), () => hold('a'), late])).toEqual([0, 10, 20])
  }, few))

test('a heavy caller keeps its place, and lets the light ones in when it leaves', () =>
  explore(async (clock) => {
    const warnings = watchWarnings()
    const hold = holder(new KeyedSemaphore(3), clock)
    const [light, heavy] = [() => hold('a'), () => hold('a', { weight: 3 })]
    expect(await all([light, heavy, light])).toEqual([0, 10, 20])
    const leaves = () => failure(withTimeout(4, heavy)).then(({ code }) => code)
    expect([await all([light, leaves, light]), warnings]).toEqual([[30, 'ERR_TIMEOUT', 34], []])
  }, few))

test('a cancellation at any step leaves no permit taken and no key behind', () =>
  cancelAtEveryStep({ explore, go }, (clock) => {
    const keyed = new KeyedSemaphore(2)
    const hold = holder(keyed, clock)
    return {
      body: () => map([1, 2, 1, 2], (weight) => hold('a', { weight })),
      check: () => expectIdle(keyed),
    }
  }))

test('a call that fails or is refused leaves no key behind', async () => {
  const keyed = new KeyedSemaphore(2)
  const never = () => expect.fail('It ran')
  await expect(keyed.withLock(1, never)).rejects.toThrow('It ran')
  await expect(keyed.withLock(2, never, { weight: 3 })).rejects.toThrow(RangeError)
  const signal = AbortSignal.abort()
  await expect(keyed.withLock(3, never, { signal })).rejects.toThrow(CancelledError)
  await expect(keyed.withLock(never)).rejects.toThrow('after the key must be a function')
  expect(() => new KeyedSemaphore(0)).toThrow('permits must be an integer of at least 1')
  expectIdle(keyed)
})

test('a waiter shows its key in the task tree, and runs with its own stores', () =>
  explore(async () => {
    const request = new AsyncLocalStorage()
    const keyed = new KeyedSemaphore(1, { name: 'host' })
    const see = () => delay(1).then(() => request.getStore())
    const tasks = ['A', 'B'].map((name) =>
      request.run(name, go, () => keyed.withLock('a.test', see)),
    )
    expect(formatTaskTree()).toContain(`waiting for semaphore "host 'a.test'"`)
    expect(await Promise.all(tasks)).toEqual(['A', 'B'])
  }, few))
