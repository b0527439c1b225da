import { checkDuration } from '../check.js'
import { currentScheduler } from './go.js'
import { suspend } from './suspend.js'
import type { WaitOptions } from './task.js'

/** Waits for `ms` milliseconds; zero still yields. Cancelling clears the timer. */
export function delay(ms: number, options?: WaitOptions): Promise<void> {
  if (ms === 0) return yieldNow(options)
  return suspend(
    `a delay of ${ms} ms`,
    (waiter) => currentScheduler().setTimer(checkDuration('The delay', ms), () => waiter.resume()),
    options,
  )
}

/** Lets other tasks, timers and I/O run. Rejects if the task is cancelled. */
export function yieldNow(options?: WaitOptions): Promise<void> {
  return suspend('its turn', (waiter) => currentScheduler().yield(() => waiter.resume()), options)
}
