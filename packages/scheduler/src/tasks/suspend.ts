import type { CancelledError } from '../errors.js'
import { currentNode, hints } from './context.js'
import { eventLoopScheduler, withinBudget } from './scheduler.js'
import { abortError, unwatchSignal, watchSignal } from './signals.js'
import type { WaitOptions } from './task.js'
import type { TaskNode } from './task-node.js'

/** The handle that ends a suspension. The first of resume, fail and cancellation wins. */
export interface Waiter<T> {
  /** False once the wait is over. Hand nothing to such a waiter: it would be lost. */
  readonly pending: boolean
  resume(value: T): void
  fail(error: unknown): void
}

/** Options of `suspend`. */
export interface SuspendOptions extends WaitOptions {
  /** The wait ends through I/O or another thread, so a test scheduler sees no deadlock in it. */
  external?: boolean | undefined
  /** Cancelling the task does not end the wait; only `signal` does. For closing and clean-up. */
  shielded?: boolean | undefined
}

const RESOLVED: Promise<unknown> = Promise.resolve()

function ignore(): void {}

function runsAtOnce(task: TaskNode | undefined): boolean {
  return (task === undefined || task.scheduler === eventLoopScheduler) && withinBudget()
}

function wakeLater<T>(task: TaskNode | undefined, settle: (value: T) => void, value: T): void {
  const scheduler = task?.scheduler ?? eventLoopScheduler
  scheduler.wake(task, () => settle(value))
}

/** One suspension, linked into its task's list of waits for as long as it is pending. */
export class Wait<T = unknown> implements Waiter<T> {
  pending = true
  previous: Wait | undefined
  next: Wait | undefined
  /** The task or the pool queue that is waited for, which deadlock detection follows. */
  target: object | undefined
  cleanUp: (() => void) | undefined
  resolve!: (value: never) => void
  reject!: (error: unknown) => void
  readonly promise: Promise<T>
  readonly task: TaskNode | undefined
  readonly what: string
  readonly signal: AbortSignal | undefined
  readonly external: boolean
  readonly shielded: boolean

  constructor(task: TaskNode | undefined, what: string, options: SuspendOptions | undefined) {
    this.task = task
    this.what = what
    this.signal = options?.signal
    this.external = options?.external === true
    this.shielded = options?.shielded === true
    this.promise = new Promise<T>((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
    if (task !== undefined) {
      this.next = task.waits
      if (task.waits) task.waits.previous = this
      task.waits = this
    }
    if (this.signal) watchSignal(this.signal, this)
  }

  resume(value: T): void {
    this.end(this.resolve, value)
  }

  fail(error: unknown): void {
    this.end(this.reject, error)
  }

  abort(error: CancelledError): void {
    // A task may hold a wait that it had not come to await yet. Cancelling that is no fault.
    this.promise.catch(ignore)
    this.fail(error)
  }

  end(settle: (value: never) => void, value: unknown): void {
    if (!this.pending) return
    this.pending = false
    const { task, previous, next } = this
    if (previous) previous.next = next
    else if (task) task.waits = next
    if (next) next.previous = previous
    this.previous = this.next = undefined
    if (this.signal) unwatchSignal(this.signal, this)
    this.cleanUp?.()
    if (runsAtOnce(task)) settle(value as never)
    else wakeLater(task, settle, value as never)
  }
}

/**
 * Suspends the caller until `register`'s waiter is resumed or failed, or the wait is cancelled.
 * `register` runs at once, unless the caller is cancelled already. The function that it returns
 * runs synchronously when the wait ends, whichever way: unregister there.
 *
 * @param what Completes "waiting for …" in the task tree.
 */
export function suspend<T = void>(
  what: string,
  // biome-ignore lint/suspicious/noConfusingVoidType: a callback with nothing to undo returns nothing
  register: (waiter: Waiter<T>) => (() => void) | void,
  options?: SuspendOptions,
): Promise<T> {
  const task = currentNode()
  let wait: Wait<T> | undefined
  try {
    check(options?.shielded ? undefined : task, options)
    wait = new Wait<T>(task, what, options)
    const cleanUp = register(wait)
    if (typeof cleanUp === 'function') {
      if (wait.pending) wait.cleanUp = cleanUp
      else cleanUp()
    }
  } catch (error) {
    if (wait === undefined) return Promise.reject(error)
    wait.fail(error)
  }
  return wait.promise
}

function check(task: TaskNode | undefined, options: WaitOptions | undefined): void {
  if (options && 'aborted' in options) throw new TypeError('Pass a signal as { signal }')
  const error = task?.cancellation ?? (options?.signal && abortError(options.signal))
  if (error) throw error
}

/** Throws `CancelledError` if the current task is cancelled or the signal is aborted. */
export function throwIfCancelled(options?: WaitOptions): void {
  check(currentNode(), options)
}

/** Whether a wait that begins now would be cancelled. For fast paths that must not throw. */
export function isCancelled(options?: WaitOptions): boolean {
  const signal = options?.signal
  if (signal && signal.aborted !== false) return true
  return hints.cancelledTasks > 0 && currentNode()?.cancellation !== undefined
}

/**
 * The result of a call that did not have to wait. Unlike `Promise.resolve`, it gives the event
 * loop a turn now and then, and lets a test scheduler switch tasks. It is never cancelled.
 */
export function proceed<T>(value: T): Promise<T> {
  if (!runsAtOnce(hints.customScheduler ? currentNode() : undefined)) return proceedLater(value)
  return value === undefined ? (RESOLVED as Promise<T>) : Promise.resolve(value)
}

function proceedLater<T>(value: T): Promise<T> {
  return new Promise((resolve) => wakeLater(currentNode(), resolve, value))
}
