import { inspect } from 'node:util'
import { summary } from '@x/internal'
import type { CancelledError } from '../errors.js'
import { Chain, type Linked } from './chain.js'
import { eventLoopScheduler, withinBudget } from './scheduler.js'
import { unwatchSignal, watchSignal } from './signals.js'
import type { WaitOptions } from './task.js'
import type { TaskNode } from './task-node.js'

/** The handle that ends a suspension. The first of resume, fail and cancellation wins. */
export interface Waiter<T> {
  /** False once the wait is over. Hand nothing to such a waiter: it would be lost. */
  readonly pending: boolean
  /** Ends the wait with a value. It does nothing once the wait has ended. */
  resume(value: T): void
  /** Ends the wait with an error. It does nothing once the wait has ended. */
  fail(error: unknown): void
}

/** How a wait relates to cancellation and to a test scheduler. */
export interface WaitMode extends WaitOptions {
  /** The wait ends through I/O or another thread, so a test scheduler sees no deadlock in it. */
  external?: boolean | undefined
  /** Cancelling the task does not end the wait; only `signal` does. For closing and clean-up. */
  shielded?: boolean | undefined
}

/** A wait is for a task's end, for its turn in a queue, or for something that only has a label. */
export type WaitTarget = TaskNode | WaitQueue | string

/** The target of a wait that stands for a plain `await` of a promise from elsewhere. */
export const A_PROMISE = 'a promise'

export const SHIELDED: WaitMode = { shielded: true }

function ignore(): void {}

export function runsAtOnce(task: TaskNode | undefined): boolean {
  return (task === undefined || task.scheduler === eventLoopScheduler) && withinBudget()
}

export function wakeLater<T>(
  task: TaskNode | undefined,
  settle: (value: T) => void,
  value: T,
): void {
  const scheduler = task?.scheduler ?? eventLoopScheduler
  scheduler.wake(task, () => settle(value))
}

/** One suspension. While it is pending, both its task and its target list it. */
export class Wait<T = unknown> implements Waiter<T>, Linked<Wait> {
  /** Its neighbours among the waits of its task. */
  previous: Wait | undefined = undefined
  next: Wait | undefined = undefined
  /** Its neighbours among the waits for its target. */
  ahead: Wait | undefined = undefined
  behind: Wait | undefined = undefined
  cleanUp: (() => void) | undefined = undefined
  readonly promise: Promise<T>
  resolve!: (value: never) => void
  /** Unset once the wait is over. */
  reject: ((error: unknown) => void) | undefined
  task: TaskNode | undefined
  readonly target: WaitTarget
  readonly mode: WaitMode | undefined

  /** The caller adds it to its target. */
  constructor(task: TaskNode | undefined, target: WaitTarget, mode: WaitMode | undefined) {
    this.promise = new Promise<T>((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
    this.task = task
    this.target = target
    if (task !== undefined) {
      this.next = task.waits
      if (task.waits !== undefined) task.waits.previous = this
      task.waits = this
    }
    this.mode = mode
    if (mode === undefined || mode === SHIELDED) return
    // A copy, since the caller may change its options while this waits.
    const { signal, external, shielded } = mode
    this.mode = { signal, external, shielded }
    if (signal) watchSignal(signal, this)
  }

  get pending(): boolean {
    return this.reject !== undefined
  }

  /** Completes "waiting for …". */
  get what(): string {
    const { target } = this
    if (typeof target === 'string') return target
    return target.kind === 'task' ? `task "${target.name}"` : target.what
  }

  resume(value: T): void {
    this.end(this.resolve, value)
  }

  fail(error: unknown): void {
    if (this.reject !== undefined) this.end(this.reject, error)
  }

  /** Fails with an error whose stack shows the async functions that await this wait. */
  failInCaller(error: Error): void {
    // V8 finds those functions by following promises, and links these two over the next two ticks.
    const throwInCaller = async (): Promise<never> => {
      await null
      await null
      Error.captureStackTrace(error, throwInCaller)
      throw error
    }
    this.end(() => this.resolve(throwInCaller() as never), undefined)
  }

  abort(error: CancelledError): void {
    // A task may hold a wait that it had not come to await yet. Cancelling that is no fault.
    this.promise.catch(ignore)
    this.fail(error)
  }

  end(settle: (value: never) => void, value: unknown): void {
    if (!this.pending) return
    this.reject = undefined
    const { task, target, previous, next } = this
    if (previous !== undefined) previous.next = next
    else if (task !== undefined) task.waits = next
    if (next !== undefined) next.previous = previous
    this.previous = this.next = undefined
    if (this.mode?.signal) unwatchSignal(this.mode.signal, this)
    if (typeof target !== 'string') target.remove(this)
    this.cleanUp?.()
    if (runsAtOnce(task)) settle(value as never)
    else wakeLater(task, settle, value as never)
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Waiter', { what: this.what, pending: this.pending })
  }
}

/** The waits for a lock or a pool, oldest first. A wait leaves it by itself when it ends. */
export class WaitQueue extends Chain<Wait> {
  readonly kind = 'queue'
  /** Completes "waiting for …". */
  readonly what: string
  /** The tasks that move the queue on, where those are known. */
  readonly movers: () => Iterable<TaskNode>

  constructor(what: string, movers: () => Iterable<TaskNode> = () => []) {
    super()
    this.what = what
    this.movers = movers
  }

  resumeAll(): void {
    while (this.first !== undefined) this.first.resume(undefined)
  }

  failAll(error: unknown): void {
    while (this.first !== undefined) this.first.fail(error)
  }
}
