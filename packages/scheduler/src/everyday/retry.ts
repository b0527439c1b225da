import {
  checkCount,
  checkDuration,
  checkFunction,
  checkKeys,
  checkOptions,
  show,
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
export async function retry<T>(
  fn: (attempt: number) => T | PromiseLike<T>,
  options?: RetryOptions,
): Promise<T> {
  checkFunction('What to retry', fn)
  const plan = options === undefined ? DEFAULT_PLAN : readPlan(options)
  const { attempts, when, onRetry, signal } = plan
  for (let attempt = 1; ; attempt++) {
    throwIfCancelled(options)
    try {
      const name = attempt === 1 ? 'attempt 1' : `attempt ${attempt}`
      return await new ScopeNode<T>(name, 'scope').enter(() => fn(attempt), signal)
    } catch (error) {
      if (wasAborted(error, options) || attempt >= attempts) throw error
      if (when && !(await when(error, attempt))) throw error
      // A failure that would have been retried is no reason to fail a task that is stopping.
      throwIfCancelled(options)
      const pause = (await exactPause(plan, error, attempt)) ?? backOff(plan, attempt)
      await onRetry?.(error, attempt, pause)
      await delay(pause, { signal })
    }
  }
}

/** The options, checked and with their defaults. */
interface Plan extends Pick<RetryOptions, 'when' | 'onRetry' | 'signal'> {
  readonly attempts: number
  readonly firstDelay: number
  readonly maxDelay: number
  readonly pauseFor: ((error: unknown, attempt: number) => unknown) | undefined
}

const DEFAULT_PLAN = /* @__PURE__ */ readPlan({})

function readPlan(options: RetryOptions): Plan {
  checkOptions(options, '{ attempts: 3 }')
  checkKeys('retry', options, RETRY)
  const { when, onRetry, signal } = options
  if (when !== undefined) checkFunction('when', when)
  if (onRetry !== undefined) checkFunction('onRetry', onRetry)
  const given = options.delay ?? 100
  return {
    attempts: checkCount('attempts', options.attempts ?? 5, 1),
    maxDelay: checkDuration('maxDelay', options.maxDelay ?? 30_000),
    firstDelay: typeof given === 'function' ? 100 : checkDuration('delay', given),
    pauseFor: typeof given === 'function' ? given : undefined,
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

async function exactPause(
  plan: Plan,
  error: unknown,
  attempt: number,
): Promise<number | undefined> {
  const pause = (await plan.pauseFor?.(error, attempt)) ?? undefined
  if (pause === undefined || (typeof pause === 'number' && pause >= 0)) return pause
  const Refusal = typeof pause === 'number' ? RangeError : TypeError
  throw new Refusal(`delay must give 0 or more milliseconds, or undefined, got ${show(pause)}`, {
    cause: error,
  })
}

function backOff({ firstDelay, maxDelay }: Plan, attempt: number): number {
  // A higher power is Infinity, and 0 times that is NaN.
  const longest = Math.min(firstDelay * 2 ** Math.min(attempt - 1, 1023), maxDelay)
  return longest * (1 - currentScheduler().random() / 2)
}
