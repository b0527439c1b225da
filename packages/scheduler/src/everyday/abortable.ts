import { AsyncResource } from 'node:async_hooks'
import { inspect } from 'node:util'
import { checkFunction, checkKeys, handOn, warnOfFailure } from '@x/internal'
import { ABORTABLE } from '../options.js'
import { creatorsScheduler } from '../tasks/go.js'
import { OwnedNode } from '../tasks/owner.js'
import { isCancelled, suspend, throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { TaskNode } from '../tasks/task-node.js'
import { A_PROMISE, SHIELDED, type Waiter } from '../tasks/wait.js'
import { isRunning, observeQuietly } from './running-promise.js'

/** Options of `abortable`. */
export interface AbortableOptions<T> extends WaitOptions {
  /**
   * Gets the value if it comes after the wait was cancelled. Release it here. It runs in a task of
   * its own, whose failure becomes a process warning.
   */
  onDiscard?: ((value: T) => unknown) | undefined
}

/** A promise cannot forget a callback, so all who wait for one share a single pair. */
interface Watch {
  readonly waiters: Set<Waiter<unknown>>
  /** Takes a value that no waiter is left for. There is one, so that nothing is released twice. */
  discard: ((value: unknown) => void) | undefined
}

const watches = /* @__PURE__ */ new WeakMap<object, Watch>()

function watch(promise: PromiseLike<unknown>): Watch {
  const known = watches.get(promise)
  if (known) return known
  const fresh: Watch = { waiters: new Set(), discard: undefined }
  watches.set(promise, fresh)
  Promise.resolve(promise).then(
    (value) => {
      watches.delete(promise)
      if (fresh.waiters.size === 0) fresh.discard?.(value)
      for (const waiter of fresh.waiters) waiter.resume(value)
    },
    (error) => {
      watches.delete(promise)
      for (const waiter of fresh.waiters) waiter.fail(error)
    },
  )
  return fresh
}

/** Binds `onDiscard` to the caller's async stores and clock, but not to its task, which will be gone. */
function discarder<T>(onDiscard: (value: T) => unknown): (value: unknown) => void {
  const context = new AsyncResource('abortable')
  const scheduler = creatorsScheduler()
  return (value) => {
    const task = new OwnedNode('onDiscard', undefined, scheduler(), { onError: warnOfFailure })
    task.start(() => onDiscard(value as T), context)
  }
}

function waitFor<T>(promise: PromiseLike<T>, options: AbortableOptions<T> | undefined): Promise<T> {
  const watched = watch(promise)
  if (options?.onDiscard) watched.discard = discarder(options.onDiscard)
  const register = (waiter: Waiter<T>): (() => void) => {
    watched.waiters.add(waiter as Waiter<unknown>)
    return () => watched.waiters.delete(waiter as Waiter<unknown>)
  }
  return suspend(A_PROMISE, register, handOn(options))
}

/**
 * Waits for a promise from elsewhere, and stops waiting when cancelled. A value that comes after
 * that goes to `onDiscard`, and an error is ignored. A function gets a signal that aborts then, to
 * stop the work too. A caller that is cancelled already calls no function, and starts no query
 * that runs only when it is awaited.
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
  options?: AbortableOptions<T>,
): Promise<T> {
  checkKeys('abortable', options, ABORTABLE)
  if (options?.onDiscard !== undefined) checkFunction('onDiscard', options.onDiscard)
  if (typeof work !== 'function') {
    if (typeof work?.then !== 'function') {
      throw new TypeError(`abortable takes a promise or a function, got ${inspect(work)}`)
    }
    if (options?.onDiscard && work instanceof TaskNode) {
      // Awaiting a task is a wait that the cancellation would end, so its value would never be seen.
      return await waitFor<T>(work.joinAs(SHIELDED), options)
    }
    if (isCancelled(options) && !watches.has(work) && !isRunning(work)) {
      observeQuietly(work, options?.onDiscard && discarder(options.onDiscard))
      throwIfCancelled(options)
    }
    return await waitFor(work, options)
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
