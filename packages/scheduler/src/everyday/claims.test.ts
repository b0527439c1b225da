// What `map` and its kin promise to a durable channel. @x/channels may be of another version, so the
// two global symbols are a contract, and a stand-in plays the channel's side of it.
import { setImmediate as turn } from 'node:timers/promises'
import {
  CancelledError,
  currentTask,
  delay,
  forEach,
  go,
  map,
  mapStream,
  proceed,
  throwIfCancelled,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test, vi } from 'vitest'
import { cancelAtEveryStep, collect, failure, range } from '#test-support'

const few = { seeds: 3 }
const boom = new Error('boom')
const after = (ms) => delay(ms).then(() => ms)

function channelOf(values, { onClaim = () => {}, store = async () => {} } = {}) {
  const channel = { claimed: [], verdicts: [], left: false }
  const next = async () => {
    throwIfCancelled()
    if (channel.claimed.length === values.length) return { done: true }
    const value = values[channel.claimed.length]
    channel.claimed.push(value)
    onClaim()
    const settle = (verdict) => store().then(() => channel.verdicts.push(`${value} ${verdict}`))
    return await proceed({ value: { value, settle } })
  }
  return Object.assign(channel, {
    [Symbol.asyncIterator]: () => expect.unreachable(),
    [Symbol.for('@x/internal/claims')]: () => ({ next, return: () => (channel.left = true) }),
  })
}

describe('map and forEach', () => {
  test('acknowledge each message when its work is done, and wait until that is stored', async () => {
    const channel = channelOf([1, 2], { store: () => turn().then(turn) })
    const work = (...args) => (channel.verdicts.includes(`${args[0]} ack`) ? 'too early' : args)
    expect(await map(channel, work)).toEqual([
      [1, 0],
      [2, 1],
    ])
    expect(channel.verdicts).toEqual(['1 ack', '2 ack'])
  })

  test('fail if a verdict cannot be stored', async () => {
    const channel = channelOf([1], { store: () => Promise.reject(boom) })
    expect(await failure(forEach(channel, () => {}))).toBe(boom)
  })

  test('retry the message that failed, and release those that were cut short or not begun', () =>
    explore(
      async () => {
        const channel = channelOf(range(40))
        const due = new Map()
        let failed = false
        const work = async (value) => {
          expect(failed).toBe(false)
          await yieldNow()
          due.set(value, value === 9 ? 'retry' : 'ack')
          if (value !== 9) return
          failed = true
          throw boom
        }
        expect(await failure(forEach(channel, work, { concurrency: 3 }))).toBe(boom)
        const expected = channel.claimed.map((value) => `${value} ${due.get(value) ?? 'release'}`)
        expect([channel.verdicts.sort(), channel.left]).toEqual([expected.sort(), true])
      },
      { seeds: 60 },
    ))

  test('cancelled at any step, give each message one verdict, and count no attempt', () =>
    cancelAtEveryStep(
      { explore, go },
      () => {
        const channel = channelOf([1, 2, 3])
        const done = []
        const work = (ms) => delay(ms).then(() => done.push(ms))
        const due = (ms) => `${ms} ${done.includes(ms) ? 'ack' : 'release'}`
        return {
          body: () => forEach(channel, work, { concurrency: 2 }),
          check: () => expect(channel.verdicts.sort()).toEqual(channel.claimed.map(due)),
        }
      },
      2,
    ))

  test('release a message that comes with the cancellation, and do not begin it', async () => {
    const stop = new AbortController()
    const channel = channelOf([1], { onClaim: () => stop.abort() })
    const work = vi.fn()
    await expect(forEach(channel, work, { signal: stop.signal })).rejects.toThrow(CancelledError)
    expect([channel.verdicts, work.mock.calls]).toEqual([['1 release'], []])
  })
})

describe('mapStream', () => {
  test('acknowledges a message once the reader has moved past its result', () =>
    explore(async () => {
      const channel = channelOf([1, 2])
      const seen = []
      for await (const _ of mapStream(channel, after)) {
        await delay(10)
        seen.push([...channel.verdicts])
      }
      expect([...seen, channel.verdicts]).toEqual([[], ['1 ack'], ['1 ack', '2 ack']])
    }, few))

  test('acknowledges once, however many reads time out', () =>
    explore(async () => {
      const channel = channelOf([1, 50])
      const results = mapStream(channel, after)
      await results.next()
      for (const _ of range(2)) await failure(withTimeout(5, () => results.next()))
      expect([await collect(results), channel.verdicts]).toEqual([[50], ['1 ack', '50 ack']])
    }, few))

  test('retries the message at which the loop is left, and releases the unread ones', () =>
    explore(async () => {
      const channel = channelOf([1, 2, 3, 99])
      for await (const ms of mapStream(channel, after)) {
        await delay(10)
        if (ms === 2) break
      }
      expect(channel.verdicts.sort()).toEqual(['1 ack', '2 retry', '3 release', '99 release'])
    }, few))

  test.each([
    ['has ended', [1, 2]],
    ['goes on', [1, 2, 99]],
  ])('releases every message if the loop is cancelled while the work %s', (_, values) =>
    explore(async () => {
      const channel = channelOf(values)
      const read = async () => {
        for await (const _ of mapStream(channel, after)) await delay(Infinity)
      }
      await failure(withTimeout(10, read))
      expect(channel.verdicts.sort()).toEqual(values.map((value) => `${value} release`))
    }, few),
  )

  test('releases the unread messages of a reader that is cancelled and never returns', () =>
    explore(async () => {
      const channel = channelOf([1, 99, 2])
      const readOne = async () => {
        await mapStream(channel, after).next()
        await delay(Infinity)
      }
      await failure(withTimeout(10, readOne))
      expect(channel.verdicts.sort()).toEqual(['2 release', '99 release'])
    }, few))

  test('retries the message whose work failed', () =>
    explore(async () => {
      const channel = channelOf([1, 5, 2])
      const work = (ms) => delay(ms).then(() => ms === 5 && Promise.reject(boom))
      expect(await failure(collect(mapStream(channel, work)))).toBe(boom)
      expect(channel.verdicts.sort()).toEqual(['1 ack', '2 release', '5 retry'])
    }, few))
})

const streamed = (...args) => collect(mapStream(...args))

test.each([
  [forEach, 1, undefined],
  [forEach, 2, 'forEach, through another iterator,'],
  [streamed, 1, 'mapStream, through another iterator,'],
])(
  '%o at concurrency %i tells a channel behind a generator: %s',
  async (call, concurrency, told) => {
    let seen = 'not read'
    async function* around() {
      seen = globalThis[Symbol.for('@x/internal/readers-ahead')]?.get(currentTask())
      yield 1
    }
    await call(around(), () => {}, { concurrency })
    expect(seen).toBe(told)
  },
)
