import { inspect } from 'node:util'
import { checkCount, checkDuration, checkKeys, checkWait, summary } from '@x/internal'
import { Mutex } from '../locks/semaphore.js'
import { RATE_LIMITER } from '../options.js'
import { currentScheduler } from '../tasks/go.js'
import { eventLoopScheduler, type Scheduler } from '../tasks/scheduler.js'
import { isCancelled, proceed } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { delay } from '../tasks/time.js'
import { WaitList } from '../tasks/wait-list.js'

/** Options of a `RateLimiter`. */
export interface RateLimiterOptions {
  /** The most permits in any stretch of `interval`. */
  limit: number
  /** In milliseconds. */
  interval: number
}

/**
 * Gives out at most `limit` permits in any window of `interval`, to its callers in order.
 *
 * @example
 * ```ts
 * import { RateLimiter } from '@x/scheduler'
 *
 * const limiter = new RateLimiter({ limit: 1, interval: 60_000 })
 * await limiter.acquire()
 * console.log(limiter.tryAcquire()) // => false
 * ```
 */
export class RateLimiter {
  readonly #limit: number
  readonly #interval: number
  /** The first waiter holds this, and is the only one with a timer. */
  readonly #turn = new Mutex({ name: 'rate limit' })
  /** When each permit in the window expires, by clock: times on two clocks cannot be compared. */
  readonly #expiries = new WeakMap<Scheduler, WaitList<number>>()

  constructor(options: RateLimiterOptions) {
    checkKeys('RateLimiter', options, RATE_LIMITER)
    this.#limit = checkCount('limit', options?.limit, 1)
    this.#interval = checkDuration('interval', options?.interval)
  }

  /** Takes a permit if that needs no wait. */
  tryAcquire(): boolean {
    return !this.#turn.locked && this.#take() === 0
  }

  /** Waits for a permit. A cancelled call took none. */
  acquire(options?: WaitOptions): Promise<void> {
    if (!isCancelled(options) && this.tryAcquire()) return proceed(undefined)
    options = checkWait('RateLimiter.acquire', options)
    return this.#turn.withLock(async () => {
      for (let ms = this.#take(); ms > 0; ms = this.#take()) await delay(ms, options)
    }, options)
  }

  /** Takes a permit and gives 0, or gives the milliseconds until the next one is free. */
  #take(): number {
    const scheduler = currentScheduler()
    const clock = scheduler.now === eventLoopScheduler.now ? eventLoopScheduler : scheduler
    const expiries = this.#expiries.get(clock) ?? new WaitList<number>()
    this.#expiries.set(clock, expiries)
    const now = clock.now()
    while ((expiries.peek() ?? Infinity) <= now) expiries.shift()
    if (expiries.length >= this.#limit) return (expiries.peek() as number) - now
    expiries.add(now + this.#interval)
    return 0
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('RateLimiter', {
      limit: this.#limit,
      interval: this.#interval,
      waiting: this.#turn.waiting + Number(this.#turn.locked),
    })
  }
}
