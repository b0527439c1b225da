// A merge that is read by hand, cut short or left. fan.test.ts has its everyday use.
import { Readable } from 'node:stream'
import { channel, merge } from '@x/channels'
import { CancelledError, delay, go, run, scope, TimeoutError, withTimeout } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { collect, failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const boom = new Error('boom')
const DONE = { done: true, value: undefined }
const virtual = (body) => run(body, { scheduler: new TestScheduler() })

/** Gives 1, 2 and so on, each after `ms`, and logs what it is asked for. */
async function* counting(ms, log = []) {
  try {
    for (let n = 1; ; n++) yield await delay(ms, void log.push(n)).then(() => n)
  } finally {
    log.push('closed')
  }
}

async function* failing(ms, error = boom) {
  yield* await delay(ms).then(() => Promise.reject(error))
}

test('it refuses what is no list of async iterables', () => {
  expect(() => merge(channel())).toThrow(/^merge takes an array, got /)
  expect(() => merge([channel(), [1]])).toThrow(
    'Each source must be a channel or an async iterable, got [Array]',
  )
})

test('it asks a source for a value only when the loop has come back for more', () =>
  virtual(async () => {
    const log = []
    const values = merge([counting(1, log)])
    await delay(10)
    expect(log).toEqual([])
    await values.next()
    await delay(10)
    expect(log).toEqual([1])
    await values.next()
    await values.return()
    expect([log, await values.next()]).toEqual([[1, 2, 'closed'], DONE])
  }))

test('a merge of channels goes on after a time limit on one read', () =>
  virtual(async () => {
    const one = channel()
    const values = merge([one, channel()])
    await expect(withTimeout(5, () => values.next())).rejects.toThrow(TimeoutError)
    one.trySend(1)
    expect(await values.next()).toEqual({ done: false, value: 1 })
  }))

test('a time limit on one read closes any other source, and later reads throw until it is left', () =>
  virtual(async () => {
    const log = []
    const values = merge([counting(10, log)])
    await expect(withTimeout(5, () => values.next())).rejects.toThrow(TimeoutError)
    expect(log).toEqual([1, 'closed'])
    const error = await failure(values.next())
    expect(error.message).toMatch(/^Cannot read on: merge was stopped/)
    expect(error.cause).toBeInstanceOf(CancelledError)
    await values.return()
    expect(await values.next()).toEqual(DONE)
  }))

test('a time limit within a source does not pass for the end', () =>
  virtual(async () => {
    async function* limited() {
      yield await withTimeout(5, () => delay(Infinity))
    }
    const values = merge([limited()])
    await expect(values.next()).rejects.toThrow(TimeoutError)
    await expect(values.next()).rejects.toThrow('Cannot read on')
  }))

test('once its signal has aborted, every read throws that, and no source is begun', () =>
  virtual(async () => {
    const [log, stop] = [[], new AbortController()]
    const unread = merge([counting(1, log)], { signal: AbortSignal.abort() })
    await expect(unread.next()).rejects.toThrow(CancelledError)
    expect(log).toEqual([])
    const values = merge([counting(1)], { signal: stop.signal })
    await values.next()
    stop.abort('why')
    for (const _ of [1, 2]) expect(await failure(values.next())).toMatchObject({ cause: 'why' })
  }))

test('its sources outlast a scope around the first read', async () => {
  const values = merge([Readable.from([1, 2, 3])])
  await scope(() => values.next())
  expect(await collect(values)).toEqual([2, 3])
})

test('a failure is thrown once, also one that is no error', () =>
  virtual(async () => {
    for (const thrown of [boom, null]) {
      const values = merge([failing(1, thrown)])
      expect(await failure(values.next())).toBe(thrown)
      expect([await values.return(), await values.next()]).toEqual([DONE, DONE])
    }
  }))

test('a failure in the clean-up of a source wins over the time limit that began it', () =>
  virtual(async () => {
    const warnings = watchWarnings()
    async function* untidy() {
      yield await delay(Infinity).catch(() => Promise.reject(boom))
    }
    const values = merge([untidy()])
    expect([await failure(withTimeout(5, () => values.next())), warnings]).toEqual([boom, []])
  }))

test('a failure in the clean-up goes to the owner, if that is cancelled between two reads', () =>
  virtual(async () => {
    const warnings = watchWarnings()
    async function* untidy() {
      yield await delay(Infinity).catch(() => Promise.reject(boom))
    }
    const owner = go(async () => {
      await merge([untidy(), counting(1)])
        .next()
        .then(() => delay(Infinity))
    })
    await delay(5)
    expect([await failure(owner.stop()), warnings]).toEqual([boom, []])
  }))

test("a loop that leaves gets a failure that it had not come to, or with its signal's abort a warning too", () =>
  virtual(async () => {
    const warnings = watchWarnings()
    const leave = async (stop) => {
      for await (const _ of merge([counting(1), failing(2)], { signal: stop?.signal })) {
        await delay(10)
        stop?.abort()
        break
      }
    }
    expect([await failure(leave()), warnings.length]).toEqual([boom, 0])
    expect([await failure(leave(new AbortController())), warnings]).toEqual([boom, [boom]])
  }))

test('a loop in another task still gets a failure when the owner is cancelled, with no warning', () =>
  virtual(async () => {
    const warnings = watchWarnings()
    let values
    const owner = go(() => {
      values = merge([counting(1), failing(2)])
      return delay(Infinity)
    })
    const read = async () => {
      for await (const _ of values) await delay(10).then(() => owner.stop())
    }
    expect([await failure(read()), warnings]).toEqual([boom, []])
  }))
