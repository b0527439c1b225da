import { inspect } from 'node:util'
import { checkCount, checkDuration, checkKeys, summary } from '@x/internal'
import { label } from '../locks/lock.js'
import { WeightedQueue, type WeightOptions, weightOf } from '../locks/weighted-queue.js'
import { RATE_LIMITER } from '../options.js'
import { currentScheduler } from '../tasks/go.js'
import { eventLoopScheduler, type Scheduler } from '../tasks/scheduler.js'
import { isCancelled, proceed } from '../tasks/suspend.js'
import type { Wait } from '../tasks/wait.js'
import { RateWindow } from './rate-window.js'

/** Options of a `RateLimiter`. */
export interface RateLimiterOptions {
  /** The most permits in any stretch of `interval`. */
  limit: number
  /** In milliseconds. */
  interval: number
  /** Tells this limit from others in the task tree and in traces. */
  name?: string | undefined
}

/**
 * Gives out at most `limit` permits in any window of `interval`, to its callers in order. A
 * call takes one permit, or as many as its `weight`.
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
  readonly #waiters: WeightedQueue
  /** One for each clock, since times on two clocks cannot be compared. */
  readonly #windows = new WeakMap<Scheduler, RateWindow>()
  /** Calls off the timer, which runs only while somebody waits. */
  #clearTimer: (() => void) | undefined

  constructor(options: RateLimiterOptions) {
    checkKeys('RateLimiter', options, RATE_LIMITER)
    this.#limit = checkCount('limit', options?.limit, 1)
    this.#interval = checkDuration('interval', options?.interval)
    this.#waiters = new WeightedQueue(label('rate limit', options), {
      grant: (wait, weight) => this.#grantOrSetTimer(wait, weight),
      onEmpty: () => this.#stopTimer(),
    })
  }

  /** Takes the permits if that needs no wait, and gives whether it did. It overtakes no waiter. */
  tryAcquire(options?: Pick<WeightOptions, 'weight'>): boolean {
    return this.#tryTake(options ? weightOf('RateLimiter.tryAcquire', options, this.#limit) : 1)
  }

  /** Waits for the permits. A cancelled call took none. */
  acquire(options?: WeightOptions): Promise<void> {
    try {
      const weight = options ? weightOf('RateLimiter.acquire', options, this.#limit) : 1
      if (!isCancelled(options) && this.#tryTake(weight)) return proceed(undefined)
      const turn = this.#waiters.join<void>(weight, options)
      // This also replaces a timer that a test's fake clock has dropped.
      this.#waiters.serve()
      return turn
    } catch (error) {
      return Promise.reject(error)
    }
  }

  #tryTake(weight: number): boolean {
    return this.#waiters.length === 0 && this.#take(currentScheduler(), weight) === 0
  }

  #grantOrSetTimer(wait: Wait, weight: number): boolean {
    const scheduler = wait.task?.scheduler ?? eventLoopScheduler
    const ms = this.#take(scheduler, weight)
    if (ms === 0) {
      wait.resume(undefined)
      return true
    }
    this.#stopTimer()
    this.#clearTimer = scheduler.setTimer(ms, () => {
      this.#clearTimer = undefined
      this.#waiters.serve()
    })
    return false
  }

  #stopTimer(): void {
    this.#clearTimer?.()
    this.#clearTimer = undefined
  }

  /** Takes the permits and gives 0, or gives the milliseconds until it is worth trying again. */
  #take(scheduler: Scheduler, weight: number): number {
    const clock = scheduler.now === eventLoopScheduler.now ? eventLoopScheduler : scheduler
    let window = this.#windows.get(clock)
    if (window === undefined) {
      window = new RateWindow(this.#limit, this.#interval)
      this.#windows.set(clock, window)
    }
    return window.take(weight, clock.now())
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('RateLimiter', {
      limit: this.#limit,
      interval: this.#interval,
      waiting: this.#waiters.length,
    })
  }
}
