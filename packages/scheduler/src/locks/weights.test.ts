import {
  all,
  delay,
  formatTaskTree,
  go,
  LockNotHeldError,
  Mutex,
  RateLimiter,
  Semaphore,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { cancelAtEveryStep, failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const few = { seeds: 10 }
const draw = (clock, below) => Math.floor(clock.random() * below)

describe('a semaphore with weights', () => {
  test('serves in order, and never lends more than it has, whoever leaves', () =>
    explore(async (clock) => {
      const semaphore = new Semaphore(5)
      const served = []
      let held = 0
      const caller = (id) => async () => {
        // Apart in time, since callers who are let in together may resume in any order.
        await delay(id)
        const weight = draw(clock, 6)
        const hold = async () => {
          held += weight
          expect(held).toBeLessThanOrEqual(5)
          served[id] = clock.now()
          await delay(draw(clock, 9)).finally(() => (held -= weight))
        }
        await withTimeout(draw(clock, 40), () => semaphore.withLock(hold, { weight })).catch(
          (error) => expect(error.code).toBe('ERR_TIMEOUT'),
        )
      }
      await all(range(40).map(caller))
      const times = served.flat()
      expect(times).toEqual(times.toSorted((a, b) => a - b))
      expect(times.length).toBeGreaterThan(5)
      expect([semaphore.available, semaphore.waiting]).toEqual([5, 0])
    }, few))

  test('a heavy waiter keeps light ones out, and lets them in when it leaves', async () => {
    const semaphore = new Semaphore(3, { name: 'memory' })
    await semaphore.lock()
    const heavy = go(() => semaphore.lock({ weight: 3 }))
    const light = [semaphore.lock(), semaphore.lock(), semaphore.lock()]
    expect([semaphore.tryLock(), semaphore.waiting]).toEqual([false, 4])
    expect(formatTaskTree()).toContain('waiting for semaphore "memory"')
    await heavy.stop()
    expect([semaphore.available, semaphore.waiting]).toEqual([0, 1])
    semaphore.unlock({ weight: 3 })
    await Promise.all(light)
    expect(semaphore.available).toBe(2)
  })

  test.each(['a task', 'a signal'])('waiters that %s cancels together take nothing', async (by) => {
    const semaphore = new Semaphore(2)
    await semaphore.lock()
    const controller = new AbortController()
    const { signal } = controller
    const ask = (weight) => failure(semaphore.lock({ weight, signal }))
    // A task's own waits are cancelled before those of its children.
    const task = go(() => Promise.all([ask(2), go(() => ask(1))]))
    if (by === 'a signal') controller.abort()
    await task.stop()
    expect([semaphore.available, semaphore.waiting]).toEqual([1, 0])
  })

  test('a guard gives back its weight once, and unlock no more than is held', async () => {
    const semaphore = new Semaphore(4)
    const guard = await semaphore.lock({ weight: 3 })
    expect([semaphore.tryLock({ weight: 2 }), semaphore.tryLock()]).toEqual([false, true])
    guard[Symbol.dispose]()
    guard[Symbol.dispose]()
    expect(() => semaphore.unlock({ weight: 2 })).toThrow(LockNotHeldError)
    expect(semaphore.available).toBe(3)
    await Promise.resolve('a value').then(semaphore.unlock.bind(semaphore))
    expect(semaphore.available).toBe(4)
  })

  test('cancelled at any step, it has every permit back', () =>
    cancelAtEveryStep({ explore, go }, () => {
      const semaphore = new Semaphore(3)
      const use = (weight) => () => semaphore.withLock(() => delay(1), { weight })
      return {
        body: () => all([2, 3, 1, 1].map(use)),
        check: () => expect([semaphore.available, semaphore.waiting]).toEqual([3, 0]),
      }
    }))
})

describe('a rate limiter with weights', () => {
  test('serves in order, and no window holds more than the limit', () =>
    explore(async (clock) => {
      const limiter = new RateLimiter({ limit: 10, interval: 100 })
      const grants = []
      const caller = (id) => async () => {
        await delay(id)
        const weight = draw(clock, 11)
        await limiter.acquire({ weight })
        grants[id] = { weight, at: clock.now() }
      }
      await all(range(30).map(caller))
      const usedBefore = (id, at) =>
        grants.slice(0, id).reduce((sum, one) => sum + (one.at > at - 100 ? one.weight : 0), 0)
      grants.forEach(({ weight, at }, id) => {
        const earliest = Math.max(id, grants[id - 1]?.at ?? 0)
        expect(at).toBeGreaterThanOrEqual(earliest)
        expect(usedBefore(id, at) + weight).toBeLessThanOrEqual(10)
        if (at > earliest) expect(usedBefore(id, at - 1) + weight).toBeGreaterThan(10)
      })
    }, few))

  test('a heavy waiter that leaves lets a light one in at once', () =>
    explore(async (clock) => {
      const limiter = new RateLimiter({ limit: 10, interval: 1000 })
      expect(limiter.tryAcquire({ weight: 6 })).toBe(true)
      go(() => failure(withTimeout(50, () => limiter.acquire({ weight: 10 }))))
      await delay(1)
      expect(formatTaskTree()).toContain('waiting for a rate limit')
      expect(limiter.tryAcquire()).toBe(false)
      await limiter.acquire({ weight: 4 })
      expect([clock.now(), limiter.tryAcquire()]).toEqual([50, false])
    }, few))

  test('leaves no timer when its last waiter has left', async () => {
    vi.useFakeTimers()
    onTestFinished(() => vi.useRealTimers())
    const limiter = new RateLimiter({ limit: 1, interval: 1000 })
    await limiter.acquire()
    const waiters = range(2).map(() => go(() => limiter.acquire()))
    expect(vi.getTimerCount()).toBe(1)
    await Promise.all(waiters.map((task) => task.stop()))
    expect(vi.getTimerCount()).toBe(0)
  })

  test.each([0, 600_000])('goes on after a fake clock at %d ms was started afresh', async (ms) => {
    onTestFinished(() => vi.useRealTimers())
    const limiter = new RateLimiter({ limit: 1, interval: 1000 })
    vi.useFakeTimers()
    vi.advanceTimersByTime(ms)
    await limiter.acquire()
    void limiter.acquire()
    vi.useRealTimers().useFakeTimers()
    const granted = vi.fn()
    limiter.acquire().then(granted)
    await vi.advanceTimersByTimeAsync(2000)
    expect(granted).toHaveBeenCalled()
  })
})

test.each([
  ['Semaphore.lock', (options) => new Semaphore(2).lock(options)],
  ['Semaphore.withLock', (options) => new Semaphore(2).withLock(() => {}, options)],
  ['Semaphore.tryLock', async (options) => new Semaphore(2).tryLock(options)],
  ['RateLimiter.acquire', (options) => new RateLimiter({ limit: 2, interval: 1 }).acquire(options)],
  ['RateLimiter.tryAcquire', async (o) => new RateLimiter({ limit: 2, interval: 1 }).tryAcquire(o)],
])('%s names a weight that it cannot take', async (call, take) => {
  for (const weight of [0, 2]) await take({ weight })
  for (const weight of [3, -1, 1.5, Number.NaN]) {
    const error = await failure(take({ weight }))
    expect(error).toBeInstanceOf(RangeError)
    expect(error.message).toBe(`weight must be an integer from 0 to 2, got ${weight}`)
  }
  const warnings = watchWarnings()
  await take({ weight: 'heavy' })
  expect(warnings[0].message).toContain(`${call} ignores a weight`)
})

test('a mutex has one permit', () =>
  expect(new Mutex().lock({ weight: 2 })).rejects.toThrow(RangeError))

test('a long row of waiters that one signal cancels does not overflow the stack', async () => {
  const semaphore = new Semaphore(1)
  await semaphore.lock()
  const stop = new AbortController()
  const waits = range(10_000).map(() => semaphore.lock({ signal: stop.signal }).catch(() => 'left'))
  stop.abort()
  expect([new Set(await Promise.all(waits)), semaphore.waiting]).toEqual([new Set(['left']), 0])
})
