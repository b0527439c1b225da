import { checkDuration, checkKeys } from '@x/internal'
import { TimeoutError } from '../errors.js'
import { SUSPEND } from '../options.js'
import { cancellationIn, isCancelledIn } from './cancellation.js'
import { currentNode, hints, live, storage } from './context.js'
import { eventLoopScheduler } from './scheduler.js'
import { abortError } from './signals.js'
import type { WaitOptions } from './task.js'
import type { TaskNode } from './task-node.js'
import { runsAtOnce, Wait, type Waiter, type WaitMode, type WaitQueue, wakeLater } from './wait.js'

/** Options of `suspend`. */
export interface SuspendOptions extends WaitOptions {
  /** The wait ends through I/O or another thread, so a test scheduler sees no deadlock in it. */
  external?: boolean | undefined
  /** Cancelling the task does not end the wait; only `signal` does. For closing and clean-up. */
  shielded?: boolean | undefined
  /** Fails the wait with a `TimeoutError` after these milliseconds on the task's scheduler. */
  timeout?: number | undefined
}

const RESOLVED: Promise<unknown> = Promise.resolve()

function check(node: TaskNode | undefined, options: WaitOptions | undefined): void {
  if (options && 'aborted' in options) throw new TypeError('Pass a signal as { signal }')
  const error = cancellationIn(node) ?? (options?.signal && abortError(options.signal))
  if (error) throw error
}

/** The task, if any, of a wait that is about to begin. Throws if that wait is cancelled already. */
export function waitingTask(mode: WaitMode | undefined): TaskNode | undefined {
  const node = storage.getStore()
  check(mode?.shielded ? undefined : node, mode)
  return live(node)
}

/**
 * Suspends the caller until `register`'s waiter is resumed or failed, or the wait is cancelled.
 * `register` runs at once, unless the caller is cancelled already. The function that it returns
 * runs synchronously when the wait ends, whichever way: unregister there.
 *
 * @param what Completes "waiting for …" in the task tree and in a `TimeoutError`.
 *
 * @example
 * ```ts
 * import { suspend } from '@x/scheduler'
 *
 * const answer = await suspend<string>('an answer', (waiter) => {
 *   const timer = setTimeout(() => waiter.resume('yes'), 5)
 *   return () => clearTimeout(timer)
 * })
 * console.log(answer) // => yes
 * ```
 */
export function suspend<T = void>(
  what: string,
  // biome-ignore lint/suspicious/noConfusingVoidType: a callback with nothing to undo returns nothing
  register: (waiter: Waiter<T>) => (() => void) | void,
  options?: SuspendOptions,
): Promise<T> {
  let wait: Wait<T> | undefined
  try {
    const timeout = options?.timeout
    if (timeout !== undefined) checkDuration('timeout', timeout)
    wait = new Wait<T>(waitingTask(options), what, options)
    checkKeys('suspend', options, SUSPEND)
    const cleanUp = register(wait)
    if (typeof cleanUp === 'function') {
      if (wait.pending) wait.cleanUp = cleanUp
      else cleanUp()
    }
    if (timeout !== undefined && wait.pending) limit(wait, timeout)
  } catch (error) {
    if (wait === undefined) return Promise.reject(error)
    wait.fail(error)
  }
  return wait.begin()
}

function limit(wait: Wait, ms: number): void {
  const { cleanUp, task } = wait
  const clear = (task?.scheduler ?? eventLoopScheduler).setTimer(ms, () =>
    wait.failInCaller(new TimeoutError(ms, `Timed out after ${ms} ms, waiting for ${wait.what}`)),
  )
  wait.cleanUp = () => {
    clear()
    cleanUp?.()
  }
}

/** As `suspend`, at the end of a queue. */
export function waitIn<T = void>(queue: WaitQueue, mode: WaitMode | undefined): Promise<T> {
  try {
    const wait = new Wait<T>(waitingTask(mode), queue, mode)
    queue.push(wait)
    return wait.begin()
  } catch (error) {
    return Promise.reject(error)
  }
}

/**
 * Throws `CancelledError` if the current task is cancelled or the signal is aborted.
 *
 * @example
 * ```ts
 * import { delay, go, throwIfCancelled } from '@x/scheduler'
 *
 * const task = go(async () => {
 *   for (;;) {
 *     // Without this, a loop that catches every error would never end.
 *     await delay(1000).catch(() => throwIfCancelled())
 *   }
 * })
 * await task.stop()
 * ```
 */
export function throwIfCancelled(options?: WaitOptions): void {
  check(hints.cancellation ? storage.getStore() : undefined, options)
}

/**
 * Whether a wait that begins now would be cancelled. For fast paths that must not throw.
 *
 * @example
 * ```ts
 * import { delay, go, isCancelled } from '@x/scheduler'
 *
 * const task = go(() => delay(60_000).finally(() => console.log(isCancelled()))) // => true
 * await task.stop()
 * ```
 */
export function isCancelled(options?: WaitOptions): boolean {
  const signal = options?.signal
  if (signal && signal.aborted !== false) return true
  return hints.cancellation && isCancelledIn(storage.getStore())
}

/**
 * The result of a call that did not have to wait. Unlike `Promise.resolve`, it gives the event
 * loop a turn now and then, and lets a test scheduler switch tasks. It is never cancelled.
 *
 * @example
 * ```ts
 * import { proceed } from '@x/scheduler'
 *
 * const cache = new Map([['a', 1]])
 * const get = (key: string) => proceed(cache.get(key))
 * console.log(await get('a')) // => 1
 * ```
 */
export function proceed<T>(value: T): Promise<T> {
  if (!runsAtOnce(hints.customScheduler ? currentNode() : undefined)) return proceedLater(value)
  return value === undefined ? (RESOLVED as Promise<T>) : Promise.resolve(value)
}

function proceedLater<T>(value: T): Promise<T> {
  return new Promise((resolve) => wakeLater(currentNode(), resolve, value))
}
