import { checkDuration, checkWait } from '@x/internal'
import { currentScheduler } from './go.js'
import { suspend } from './suspend.js'
import type { WaitOptions } from './task.js'

/**
 * Waits for `ms` milliseconds; zero still yields. Cancelling clears the timer.
 *
 * @example
 * ```ts
 * import { delay } from '@x/scheduler'
 *
 * const signal = AbortSignal.timeout(5)
 * await delay(60_000, { signal }).catch((error) => console.log(error.name)) // => AbortError
 * ```
 */
export function delay(ms: number, options?: WaitOptions): Promise<void> {
  options = checkWait('delay', options)
  if (ms === 0) return yieldNow(options)
  return suspend(
    `a delay of ${ms} ms`,
    (waiter) => currentScheduler().setTimer(checkDuration('The delay', ms), () => waiter.resume()),
    options,
  )
}

/**
 * Lets other tasks, timers and I/O run. Rejects if the task is cancelled.
 *
 * @example
 * ```ts
 * import { yieldNow } from '@x/scheduler'
 *
 * // Timers, I/O and cancellation get a turn after every thousand steps.
 * for (let step = 0; step < 10_000; step++) if (step % 1000 === 0) await yieldNow()
 * ```
 */
export function yieldNow(options?: WaitOptions): Promise<void> {
  options = checkWait('yieldNow', options)
  return suspend('its turn', (waiter) => currentScheduler().yield(() => waiter.resume()), options)
}
