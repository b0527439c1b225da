import { checkCount, checkDuration, checkFunction, checkKeys, checkOptions } from '@x/internal'
import { RETRY } from '../options.js'
import { currentScheduler, scope } from '../tasks/go.js'
import { throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { delay } from '../tasks/time.js'

/** Options of `retry`. */
export interface RetryOptions extends WaitOptions {
  /** The most calls, the first included. Default 5. */
  attempts?: number | undefined
  /** The first pause, in milliseconds. Each next one is twice as long. Default 100. */
  delay?: number | undefined
  /** The longest pause. Default 30,000. */
  maxDelay?: number | undefined
  /** Whether this failure is worth another attempt. By default every one is. */
  when?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined
  /** Called before each pause, with the attempt that failed and the length of the pause. */
  onRetry?: ((error: unknown, attempt: number, pause: number) => unknown) | undefined
}

/**
 * Calls `fn` until it succeeds, and throws the last error if it never does. Attempts count from 1,
 * and each is a scope. Chance shortens each pause by up to half, so that callers who failed together
 * do not return together. A cancellation ends the attempt or the pause, and is never retried.
 *
 * @example
 * ```ts
 * import { retry } from '@x/scheduler'
 *
 * const flaky = (attempt: number) => (attempt < 3 ? Promise.reject(new Error('busy')) : 'done')
 * console.log(await retry(flaky, { attempts: 5, delay: 1 })) // => done
 * ```
 */
export async function retry<T>(
  fn: (attempt: number) => T | PromiseLike<T>,
  options: RetryOptions = {},
): Promise<T> {
  checkFunction('What to retry', fn)
  checkOptions(options, '{ attempts: 3 }')
  checkKeys('retry', options, RETRY)
  const { when, onRetry, signal } = options
  if (when !== undefined) checkFunction('when', when)
  if (onRetry !== undefined) checkFunction('onRetry', onRetry)
  const attempts = checkCount('attempts', options.attempts ?? 5, 1)
  const maxDelay = checkDuration('maxDelay', options.maxDelay ?? 30_000)
  let longest = Math.min(checkDuration('delay', options.delay ?? 100), maxDelay)
  for (let attempt = 1; ; attempt++) {
    throwIfCancelled(options)
    try {
      return await scope(() => fn(attempt), { name: `attempt ${attempt}`, signal })
    } catch (error) {
      const aborted = (error as Error | undefined)?.name === 'AbortError'
      if (aborted || attempt >= attempts || (when && !(await when(error, attempt)))) throw error
      // A failure that would have been retried is no reason to fail a task that is stopping.
      throwIfCancelled(options)
      const pause = longest * (1 - currentScheduler().random() / 2)
      await onRetry?.(error, attempt, pause)
      await delay(pause, { signal })
      longest = Math.min(longest * 2, maxDelay)
    }
  }
}
