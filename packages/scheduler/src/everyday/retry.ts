import {
  type BackOff,
  checkCount,
  checkFunction,
  checkKeys,
  checkOptions,
  exactPause,
  readBackOff,
  usualPause,
} from '@x/internal'
import { RETRY } from '../options.js'
import { causes } from '../tasks/cancellation.js'
import { currentScheduler } from '../tasks/go.js'
import { ScopeNode } from '../tasks/scope-node.js'
import { isCancelled, throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { delay } from '../tasks/time.js'

/** Options of `retry`. */
export interface RetryOptions extends WaitOptions {
  /** The most calls, the first included. Default 5. */
  attempts?: number | undefined
  /**
   * The first pause, in milliseconds. Each next one is twice as long. Default 100.
   *
   * A function gives the exact pause after a failure, such as the one that a server asked for, and
   * `maxDelay` does not cut that. Where it gives `undefined`, the usual back-off holds.
   */
  delay?: number | ((error: unknown, attempt: number) => number | undefined) | undefined
  /** The longest pause of the back-off. Default 30,000. */
  maxDelay?: number | undefined
  /** Whether this failure is worth another attempt. By default every one is. */
  when?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined
  /** Called before each pause, with the attempt that failed and the length of the pause. */
  onRetry?: ((error: unknown, attempt: number, pause: number) => unknown) | undefined
}

/**
 * Calls `fn` until it succeeds, and throws the last error if it never does. Attempts count from 1,
 * and each is a scope. Chance shortens each pause by up to half, so that callers who failed together
 * do not return together. A cancellation ends the attempt or the pause, and is never retried. An
 * attempt that its own `AbortSignal.timeout` ends has failed, and is retried.
 *
 * @example
 * ```ts
 * import { retry } from '@x/scheduler'
 *
 * const flaky = (attempt: number) => (attempt < 3 ? Promise.reject(new Error('busy')) : 'done')
 * console.log(await retry(flaky, { attempts: 5, delay: 1 })) // => done
 * ```
 */
export function retry<T>(
  fn: (attempt: number) => T | PromiseLike<T>,
  options?: RetryOptions,
): Promise<T> {
  try {
    checkFunction('What to retry', fn)
    const plan = options === undefined ? DEFAULT_PLAN : readPlan(options)
    throwIfCancelled(options)
    return attempt(fn, 1, plan).catch((error: unknown) => tryAgain(fn, plan, error))
  } catch (error) {
    return Promise.reject(error)
  }
}

function attempt<T>(
  fn: (attempt: number) => T | PromiseLike<T>,
  number: number,
  plan: Plan,
): Promise<T> {
  const name = number === 1 ? 'attempt 1' : `attempt ${number}`
  return new ScopeNode<T>(name, 'scope').enter(() => fn(number), plan.signal)
}

/** Goes on after the first attempt has failed with `error`. */
async function tryAgain<T>(
  fn: (attempt: number) => T | PromiseLike<T>,
  plan: Plan,
  error: unknown,
): Promise<T> {
  const { attempts, when, onRetry, signal } = plan
  for (let failed = 1; ; failed++) {
    if (wasAborted(error, plan) || failed >= attempts) throw error
    if (when && !(await when(error, failed))) throw error
    // A failure that would have been retried is no reason to fail a task that is stopping.
    throwIfCancelled(plan)
    const pause =
      exactPause(await plan.pauseFor?.(error, failed), error) ??
      usualPause(plan, failed, currentScheduler().random())
    await onRetry?.(error, failed, pause)
    await delay(pause, { signal })
    throwIfCancelled(plan)
    try {
      return await attempt(fn, failed + 1, plan)
    } catch (next) {
      error = next
    }
  }
}

/** The options, checked and with their defaults. */
interface Plan extends BackOff, Pick<RetryOptions, 'when' | 'onRetry' | 'signal'> {
  readonly attempts: number
}

const DEFAULT_PLAN = /* @__PURE__ */ readPlan({})

function readPlan(options: RetryOptions): Plan {
  checkOptions(options, '{ attempts: 3 }')
  checkKeys('retry', options, RETRY)
  const { when, onRetry, signal } = options
  if (when !== undefined) checkFunction('when', when)
  if (onRetry !== undefined) checkFunction('onRetry', onRetry)
  return {
    attempts: checkCount('attempts', options.attempts ?? 5, 1),
    ...readBackOff(options, 100, 30_000),
    when,
    onRetry,
    signal,
  }
}

/** Whether somebody asked the attempt to stop. A time limit of its own asks nothing of the kind. */
function wasAborted(error: unknown, options: WaitOptions | undefined): boolean {
  if ((error as Error | undefined)?.name !== 'AbortError') return false
  return isCancelled(options) || !causes(error).some(isSignalTimeout)
}

/** The reason that `AbortSignal.timeout` gives: a `DOMException`, which has a numeric code. */
function isSignalTimeout(reason: unknown): boolean {
  const { name, code } = reason as DOMException
  return name === 'TimeoutError' && typeof code === 'number'
}
