import {
  all,
  CancelledError,
  currentScheduler,
  currentTask,
  delay,
  go,
  RateLimiter,
  retry,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test, vi } from 'vitest'
import { cancelAtEveryStep, failure, range } from '#test-support'

const few = { seeds: 10 }

test('retry backs off with jitter up to maxDelay, and throws the last error', () =>
  explore(async (clock) => {
    const pauses = []
    const onRetry = (_error, _attempt, pause) => pauses.push(pause)
    const options = { attempts: 5, delay: 100, maxDelay: 300, onRetry }
    expect(await failure(retry((attempt) => Promise.reject(attempt), options))).toBe(5)
    const shares = [100, 200, 300, 300].map((longest, i) => pauses[i] / longest)
    expect(shares.filter((share) => share >= 0.5 && share <= 1)).toHaveLength(4)
    expect(new Set(shares).size).toBe(4)
    expect(clock.now()).toBeCloseTo(pauses.reduce((a, b) => a + b))
  }, few))

test('retry repeats a timeout, and neither a cancellation nor what `when` refuses', () =>
  explore(async () => {
    expect(await retry((n) => withTimeout(5, () => delay(n < 3 ? 9 : 1).then(() => n)))).toBe(3)
    const aborted = vi.fn(() => delay(1, { signal: AbortSignal.abort() }))
    await expect(retry(aborted)).rejects.toThrow(CancelledError)
    expect(aborted).toHaveBeenCalledTimes(1)
    expect(await failure(retry((n) => Promise.reject(n), { when: async (n) => n < 2 }))).toBe(2)
  }, few))

test('retry, cancelled at any step, makes no further attempt', () =>
  cancelAtEveryStep({ explore, go }, () => {
    let late = 0
    const attempt = async (n) => {
      if (currentTask().cancelRequested) late++
      await delay(1)
      if (n < 3) throw new Error('again')
    }
    return { body: () => retry(attempt), check: () => expect(late).toBe(0) }
  }))

test('a rate limiter serves in order, and never more than its limit in any window', () => {
  const limiter = new RateLimiter({ limit: 3, interval: 1000 })
  return explore(async (clock) => {
    const [asked, served, times] = [[], [], []]
    const caller = (id) => async () => {
      await delay(Math.floor(clock.random() * 4000))
      asked.push(id)
      await limiter.acquire()
      served.push(id)
      times.push(clock.now())
    }
    await all(range(20).map(caller))
    expect(served).toEqual(asked)
    expect(times.slice(3).filter((time, i) => time - times[i] < 1000)).toEqual([])
    expect(times.at(-1)).toBeLessThan(11_000)
  }, few)
})

test('tryAcquire does not jump the queue, and bad options are named', () =>
  explore(async () => {
    const limiter = new RateLimiter({ limit: 1, interval: 10 })
    expect([limiter.tryAcquire(), limiter.tryAcquire()]).toEqual([true, false])
    go(() => limiter.acquire())
    await delay(10)
    expect(limiter.tryAcquire()).toBe(false)
    expect(() => new RateLimiter({ limit: 1 })).toThrow('interval must be')
  }, few))

test('an acquire that is cancelled at any step took no permit', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const limiter = new RateLimiter({ limit: 1, interval: 10 })
    let taken = 0
    return {
      body: () => all(range(3).map(() => () => limiter.acquire().then(() => taken++))),
      async check() {
        await limiter.acquire()
        expect(currentScheduler().now()).toBe(taken * 10)
      },
    }
  }))
