import { inspect } from 'node:util'
import { summary } from '@x/internal'
import type { CancelledError } from '../errors.js'
import { Chain, type Linked } from './chain.js'
import { newWaitInfo, type WaitInfo, type WaitMessage, waitEnds, waitStarts } from './events.js'
import { eventLoopScheduler, roughNow, type Scheduler, withinBudget } from './scheduler.js'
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

/** The mode in which a caller waits for its own scope. */
export const FOR_SCOPE: WaitMode = { shielded: true }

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
  /** From `begin` on: about when that was, until somebody asks for its `info`. */
  begun: number | WaitInfo | undefined = undefined

  /** The caller adds it to its target, and then calls `begin`. */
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
    if (mode === undefined || mode === FOR_SCOPE || mode === SHIELDED) return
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

  get scheduler(): Scheduler {
    return this.task?.scheduler ?? eventLoopScheduler
  }

  /** What messages say of it. A wait that was over at once has none. */
  get info(): WaitInfo | undefined {
    if (typeof this.begun === 'number')
      this.begun = newWaitInfo(this.task, this.what, this.mode === FOR_SCOPE, this.begun)
    return this.begun
  }

  /** Notes that it really waits, unless it is over already. Gives its promise. */
  begin(): Promise<T> {
    if (!this.pending) return this.promise
    if (waitStarts.hasSubscribers) this.publishStart()
    else this.begun = roughNow(this.scheduler)
    return this.promise
  }

  publishStart(): void {
    const time = this.scheduler.now()
    const wait = newWaitInfo(this.task, this.what, this.mode === FOR_SCOPE, time)
    this.begun = wait
    waitStarts.publish({ wait, time } satisfies WaitMessage)
  }

  publishEnd(): void {
    const wait = this.info
    if (wait) waitEnds.publish({ wait, time: this.scheduler.now() } satisfies WaitMessage)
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
    if (waitEnds.hasSubscribers) this.publishEnd()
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
