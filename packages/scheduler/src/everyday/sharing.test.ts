import {
  abortable,
  all,
  CancelledError,
  DeadlockError,
  delay,
  go,
  Latch,
  lazy,
  RwLock,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test, vi } from 'vitest'
import { cancelAtEveryStep, failure } from '#test-support'

const few = { seeds: 10 }
const boom = new Error('boom')

test('a lazy value loads once for all, whichever caller leaves at whichever step', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const load = vi.fn(() => delay(5).then(() => 'value'))
    const value = lazy(load)
    return {
      body: () => all([value.get, value.get]),
      check: async () => expect([await value.get(), load.mock.calls.length]).toEqual(['value', 1]),
    }
  }))

test('a lazy value keeps no failure, and loads anew after reset', () =>
  explore(async () => {
    let loads = 0
    const value = lazy(() => delay(5).then(() => (++loads === 1 ? Promise.reject(boom) : loads)))
    expect(await all([() => failure(value.get()), () => failure(value.get())])).toEqual([
      boom,
      boom,
    ])
    const before = value.get()
    await delay(1)
    value.reset()
    expect([await value.get(), await before, await value.get()]).toEqual([3, 2, 3])
  }, few))

test('reset cancels a load that nobody waits for, and a failure that nobody hears is a warning', () =>
  explore(async () => {
    using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const value = lazy(() => delay(Infinity).finally(() => Promise.reject(boom)))
    await failure(withTimeout(1, value.get))
    value.reset()
    await delay(1)
    await new Promise((resolve) => process.nextTick(resolve))
    expect(warned.mock.calls).toEqual([[boom]])
  }, few))

test('a load that asks for itself is a deadlock', async () => {
  const value = lazy(() => value.get())
  await expect(value.get()).rejects.toThrow(DeadlockError)
})

test('abortable passes a result on, and leaves a promise that is late', async () => {
  expect([await abortable(Promise.resolve(1)), await abortable(() => 2)]).toEqual([1, 2])
  expect(await failure(abortable(Promise.reject(boom)))).toBe(boom)
  let reject
  const late = new Promise((_, fail) => (reject = fail))
  await expect(withTimeout(1, () => abortable(late))).rejects.toThrow('waiting for a promise')
  await expect(abortable(late, { signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
  reject(boom)
})

test('abortable aborts the signal of its function if, and only if, it is cancelled', () =>
  cancelAtEveryStep({ explore, go }, () => {
    let given
    const work = (signal) => {
      given = signal
      return delay(3_600_000).catch(() => Promise.reject(new Error('in its own words')))
    }
    return {
      body: () => abortable(work),
      check: ({ cancelled }) => expect(given.aborted).toBe(cancelled),
    }
  }))

test('readers share a lock, a writer has it alone, and all enter in order', () =>
  explore(async (clock) => {
    const lock = new RwLock()
    const enter = () => Promise.resolve(clock.now()).finally(() => delay(10))
    const [read, write] = [() => lock.withRead(enter), () => lock.withWrite(enter)]
    expect(await all([read, read, write, read, read, write])).toEqual([0, 0, 10, 20, 20, 30])
  }, few))

test('the readers behind a writer that gives up enter at once', () =>
  explore(async (clock) => {
    const lock = new RwLock()
    go(() => lock.withRead(() => delay(100)))
    go(() => failure(withTimeout(5, () => lock.withWrite(() => {}))))
    expect(await lock.withRead(() => clock.now())).toBe(5)
  }, few))

test('a read-write lock and a latch are whole after a cancellation at any step', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const [lock, latch] = [new RwLock(), new Latch()]
    const read = () => lock.withRead(() => latch.wait())
    const write = () => lock.withWrite(() => expect(latch.isOpen).toBe(true))
    return {
      body: () =>
        all([
          read,
          read,
          () =>
            delay(1)
              .then(() => latch.open())
              .then(write),
          read,
        ]),
      async check() {
        latch.open()
        await all([write, read])
        await expect(latch.wait({ signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
      },
    }
  }))

test('a load that was reset is cancelled when its last caller leaves', () =>
  explore(async (clock) => {
    const cancelledAt = []
    const value = lazy(() => delay(Infinity).catch(() => cancelledAt.push(clock.now())))
    for (const ms of [5, 9]) go(() => failure(withTimeout(ms, value.get)))
    value.reset()
    await delay(20)
    expect(cancelledAt).toEqual([9])
  }, few))
