// Every wait of these packages is one kind of object, which `suspend` makes for other packages. So
// cancellation, the task tree, the event loop's budget and the test scheduler work for every
// primitive, users' own included.
//
// A wait names its target, so that a deadlock check can follow it, and carries its own links. So
// joining a task or queueing for a lock allocates no list entry and no label.
//
// Invariants:
// - A wait ends once. Whichever of `resume`, `fail` and `abort` comes first decides how.
// - While it is pending, its task lists it, and so does its target unless that is a label.
// - It has left both lists and run its clean-up before its promise settles.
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

/** The mode of a wait that the cancellation of its task does not end. */
export const SHIELDED: WaitMode = { shielded: true }

/** The mode in which a caller waits for its own scope. */
export const FOR_SCOPE: WaitMode = { shielded: true }

/**
 * When a wait began. Every wait notes that, so that `top` can tell its length. It stays a rough
 * time, for which busy tasks share a reading of the clock, until somebody wants a `WaitInfo`.
 */
type Beginning = number | WaitInfo

function ignore(): void {}

/** Whether `task` may go on now. If not, its scheduler or the event loop must have a turn first. */
export function runsAtOnce(task: TaskNode | undefined): boolean {
  return (task === undefined || task.scheduler === eventLoopScheduler) && withinBudget()
}

/** Calls `settle` with `value` when the scheduler of `task` lets that task go on. */
export function wakeLater<T>(
  task: TaskNode | undefined,
  settle: (value: T) => void,
  value: T,
): void {
  const scheduler = task?.scheduler ?? eventLoopScheduler
  scheduler.wake(task, () => settle(value))
}

/** One suspension. A copy of version 0.2 in this process uses these fields too: see context.ts. */
export class Wait<T = unknown> implements Waiter<T>, Linked<Wait> {
  /** Its neighbours among the waits of its task: `previous` is newer, and `next` is older. */
  previous: Wait | undefined = undefined
  next: Wait | undefined = undefined
  /** Its neighbours among the waits for its target, which sets them: `ahead` is older. */
  ahead: Wait | undefined = undefined
  behind: Wait | undefined = undefined
  /** Set by whoever made the wait. It runs once, however the wait ends. */
  cleanUp: (() => void) | undefined = undefined
  readonly promise: Promise<T>
  resolve!: (value: never) => void
  /** Unset once the wait is over. */
  reject: ((error: unknown) => void) | undefined
  /** The task that waits, if any. A cancelled scope unsets it in its caller's ended wait. */
  task: TaskNode | undefined
  readonly target: WaitTarget
  readonly mode: WaitMode | undefined
  /** Set by `begin`, unless the wait was over by then. */
  begun: Beginning | undefined = undefined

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
    // These are ours and never change, and `FOR_SCOPE` is known by its identity.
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

  /**
   * Fails with an error whose stack shows the async functions that await this wait. That is how a
   * `TimeoutError` gets its stack: recording one at each call would cost several times the call.
   */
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

  /** Its task was cancelled, or its signal has aborted. */
  abort(error: CancelledError): void {
    // A task may hold a wait that it had not come to await yet. Cancelling that is no fault.
    this.promise.catch(ignore)
    this.fail(error)
  }

  /** Takes it off every list, cleans up, and then settles the promise, now or in its task's turn. */
  end(settle: (value: never) => void, value: unknown): void {
    if (!this.pending) return
    this.reject = undefined
    const { task, target, previous, next } = this
    // Leave the task.
    if (previous !== undefined) previous.next = next
    else if (task !== undefined) task.waits = next
    if (next !== undefined) next.previous = previous
    this.previous = this.next = undefined
    // Leave whatever else could have ended it.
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
