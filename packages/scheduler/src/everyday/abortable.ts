import { inspect } from 'node:util'
import { checkWait } from '@x/internal'
import { isCancelled, suspend, throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { A_PROMISE, type Waiter } from '../tasks/wait.js'

/** A promise cannot forget a callback, so all who wait for one share a single pair. */
const waitersOf = /* @__PURE__ */ new WeakMap<object, Set<Waiter<unknown>>>()

function watch(promise: PromiseLike<unknown>): Set<Waiter<unknown>> {
  const known = waitersOf.get(promise)
  if (known) return known
  const waiters = new Set<Waiter<unknown>>()
  const tell = (end: (waiter: Waiter<unknown>) => void): void => {
    waitersOf.delete(promise)
    for (const waiter of waiters) end(waiter)
  }
  waitersOf.set(promise, waiters)
  Promise.resolve(promise).then(
    (value) => tell((waiter) => waiter.resume(value)),
    (error) => tell((waiter) => waiter.fail(error)),
  )
  return waiters
}

function waitFor<T>(promise: PromiseLike<T>, options: WaitOptions | undefined): Promise<T> {
  const waiters = watch(promise)
  const register = (waiter: Waiter<T>): (() => void) => {
    waiters.add(waiter as Waiter<unknown>)
    return () => waiters.delete(waiter as Waiter<unknown>)
  }
  return suspend(A_PROMISE, register, options)
}

/**
 * Waits for a promise from elsewhere, and stops waiting when cancelled. What the promise gives or
 * throws after that is ignored. A function gets a signal that aborts then, to stop the work too.
 *
 * @example
 * ```ts
 * import { abortable, withTimeout } from '@x/scheduler'
 *
 * const never = new Promise(() => {})
 * await withTimeout(5, () => abortable(never)).catch((error) => console.log(error.code))
 * // => ERR_TIMEOUT
 * ```
 */
export async function abortable<T>(
  work: PromiseLike<T> | ((signal: AbortSignal) => T | PromiseLike<T>),
  options?: WaitOptions,
): Promise<T> {
  options = checkWait('abortable', options)
  if (typeof work !== 'function') {
    if (typeof work?.then === 'function') return await waitFor(work, options)
    throw new TypeError(`abortable takes a promise or a function, got ${inspect(work)}`)
  }
  throwIfCancelled(options)
  // A signal for this call alone, so that listeners which the work leaves on it do not pile up.
  const stop = new AbortController()
  try {
    return await waitFor(Promise.resolve(work(stop.signal)), options)
  } catch (error) {
    if (isCancelled(options)) stop.abort(error)
    throw error
  }
}
