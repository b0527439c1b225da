// One task, and its place in the tree. cancel-tree.ts cancels it, and task-end.ts ends it.
//
// Invariants:
// - A task ends once its function has returned and it has no child left.
// - A cancelled task has only shielded waits, and only cancelled or shielded children.
// - Every error goes to the joiners, else to a handler, else to the parent, else to the process.
// - Nothing here recurses over the tree, so its depth is not bounded by the stack.
//
// A copy of version 0.2 in this process uses these fields and methods too: see context.ts.

import type { AsyncResource } from 'node:async_hooks'
import { inspect } from 'node:util'
import { checkWait, summary } from '@x/internal'
import { CancelledError, DeadlockError, toCancelled } from '../errors.js'
import { cancelTree } from './cancel-tree.js'
import { stemsFromCancellation } from './cancellation.js'
import { currentNode, loose, roots } from './context.js'
import { enter } from './enter.js'
import { publishTaskStart, type TaskInfo, taskStarts, type WaitInfo } from './events.js'
import { linkJoiner, unlinkJoiner } from './joiners.js'
import { eventLoopScheduler, type Scheduler } from './scheduler.js'
import { abortError, watchSignal } from './signals.js'
import { waitingTask } from './suspend.js'
import type { Task, TaskFunction, TaskState, WaitOptions } from './task.js'
import { endUpwards } from './task-end.js'
import type { Extras } from './task-extras.js'
import type { Link } from './task-storage.js'
import { Wait, type WaitMode } from './wait.js'

export type ErrorHandler = (error: unknown, task: Task) => void

/**
 * What made a task. `go` makes a plain node; a `TaskPool` a `JobNode`; an object that works for
 * many callers an `OwnedNode`; and the other four, whose caller waits for them, a `ScopeNode`.
 */
export type Role = 'go' | 'job' | 'owned' | 'run' | 'scope' | 'shield' | 'timeout'

export class TaskNode<T = unknown> implements Task<T> {
  readonly name: string
  readonly scheduler: Scheduler
  /** In whole milliseconds, on its scheduler's clock. */
  readonly createdAt: number
  /** How far its function is. `begin` moves it on, and then `returned` or `threw`. */
  phase: 'queued' | 'running' | 'returned' = 'queued'
  /** Set once, when the task ends. */
  outcome: 'completed' | 'failed' | 'cancelled' | undefined = undefined
  /** The value, or from the end on the error, that joiners get. */
  result: unknown = undefined
  /** Why it was asked to stop. It is set by `abort` or inherited, and never taken back. */
  cancellation: CancelledError | undefined = undefined
  /** Unset for a root, and from the end on. */
  parent: TaskNode | undefined = undefined
  /** Its newest live child. Children enter the list when they are made, and leave at their end. */
  lastChild: TaskNode | undefined = undefined
  /** Its next older and next newer sibling. */
  previous: TaskNode | undefined = undefined
  next: TaskNode | undefined = undefined
  /** Its own newest wait. Waits enter and leave this list by themselves. */
  waits: Wait | undefined = undefined
  /** The newest wait for its end. joiners.ts keeps that list. */
  joiner: Wait | undefined = undefined
  /** Made by `ensureExtras`, at the first need. */
  extras: Extras | undefined = undefined
  /** What async contexts hold in its place. The storage makes it. */
  link: Link | undefined = undefined
  /** What diagnostics messages say of it. events.ts makes it for the first of them. */
  info: TaskInfo | undefined = undefined

  constructor(
    name: string,
    role: Role,
    parent: TaskNode | undefined,
    scheduler: Scheduler,
    now = scheduler.now(),
  ) {
    this.name = name
    this.scheduler = scheduler
    // A whole number is stored in the task, and a fraction beside it.
    this.createdAt = Math.floor(now)
    if (taskStarts.hasSubscribers) publishTaskStart(this, role, parent)
    if (parent === undefined) {
      roots.add(this)
      if (role === 'go' || role === 'job') loose.tasks.add(this)
      return
    }
    this.parent = parent
    const { onBlock } = parent
    if (onBlock !== undefined) this.extras = { onBlock }
    if (role !== 'shield') this.cancellation = parent.cancellation
    this.previous = parent.lastChild
    if (parent.lastChild !== undefined) parent.lastChild.next = this
    parent.lastChild = this
  }

  get role(): Role {
    return 'go'
  }

  /** Inherited from a job. Told when the task starts to wait for other tasks. */
  get onBlock(): (() => void) | undefined {
    return this.extras?.onBlock
  }

  /** Whether code that outlives it must still find all of it. */
  get staysKnown(): boolean {
    return this.extras?.staysKnown === true
  }

  /** Set for a job that stands in the queue of its pool. */
  get waitForWorker(): WaitInfo | undefined {
    return undefined
  }

  /** Its tag as the target of a wait. */
  get kind(): 'task' {
    return 'task'
  }

  get state(): TaskState {
    if (this.outcome) return this.outcome
    if (this.phase === 'queued') return 'queued'
    const waitsForChildren = this.phase === 'returned' && this.lastChild !== undefined
    return this.waits || waitsForChildren ? 'waiting' : 'running'
  }

  get cancelRequested(): boolean {
    return this.cancellation !== undefined
  }

  get signal(): AbortSignal {
    const extras = this.ensureExtras()
    extras.controller ??= new AbortController()
    if (this.cancellation) extras.controller.abort(this.cancellation)
    return extras.controller.signal
  }

  ensureExtras(): Extras {
    this.extras ??= {}
    return this.extras
  }

  /** The tasks that bring its end nearer. */
  movers(): Iterable<TaskNode> {
    return [this]
  }

  /** What takes its failure, in place of its parent, if nobody joins it. */
  errorHandler(): ErrorHandler | undefined {
    return this.parent?.childErrorHandler()
  }

  childErrorHandler(): ErrorHandler | undefined {
    return undefined
  }

  /** Its function has returned, or will never start. */
  onReturn(): void {}

  /** It has ended, and its joiners are about to learn that. */
  onEnd(): void {}

  /** It has ended as cancelled, and so stays in async contexts: drops what it no longer needs. */
  lighten(): void {
    const extras = this.ensureExtras()
    extras.onBlock = extras.controller = extras.outerSignal = undefined
  }

  /** Ties a task that has not begun to an outside signal. */
  follow(signal: AbortSignal | undefined): void {
    if (!signal) return
    const error = abortError(signal)
    if (error) {
      this.abort(error)
    } else {
      this.ensureExtras().outerSignal = signal
      watchSignal(signal, this)
    }
  }

  /** Has the scheduler begin it. `context` holds other libraries' stores, if not the caller's. */
  start(fn: TaskFunction<T>, context?: AsyncResource): void {
    if (this.scheduler === eventLoopScheduler) this.begin(fn, context)
    else if (this.phase === 'queued') this.spawn(fn, context)
  }

  /** Apart from `start`, which would otherwise allocate this closure's scope for every task. */
  spawn(fn: TaskFunction<T>, context: AsyncResource | undefined): void {
    this.scheduler.spawn(this, () => this.begin(fn, context))
  }

  /** Calls its function, unless it was cancelled while it was queued. */
  begin(fn: TaskFunction<T>, context: AsyncResource | undefined): void {
    if (this.phase !== 'queued') return
    this.phase = 'running'
    enter(this, fn, context)
  }

  join(options?: WaitOptions): Promise<T> {
    return this.joinAs(checkWait('Task.join', options))
  }

  joinAs(mode: WaitMode | undefined): Promise<T> {
    if (this.outcome === 'completed') return Promise.resolve(this.result as T)
    if (this.outcome !== undefined) return Promise.reject(this.result)
    try {
      const task = waitingTask(mode)
      if (task === this || (this.lastChild !== undefined && this.contains(task))) {
        throw new DeadlockError(`Cannot join task "${this.name}" from within itself`)
      }
      return this.addJoiner(task, mode).promise
    } catch (error) {
      return Promise.reject(error)
    }
  }

  addJoiner(task: TaskNode | undefined, mode: WaitMode | undefined): Wait<T> {
    const wait = new Wait<T>(task, this, mode)
    linkJoiner(this, wait)
    wait.begin()
    task?.onBlock?.()
    return wait
  }

  /** Takes a joiner whose wait is over off the list. */
  remove(wait: Wait): void {
    unlinkJoiner(this, wait)
  }

  // biome-ignore lint/suspicious/noThenProperty: awaiting a task joins it
  then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.join().then(onValue, onError)
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.join().catch(onError)
  }

  finally(onEnd?: (() => void) | null): Promise<T> {
    return this.join().finally(onEnd)
  }

  cancel(reason?: unknown): void {
    if (this.outcome) return
    // A queued task can have inherited a cancellation, and still has to leave its queue.
    if (!this.cancellation || this.phase === 'queued') this.abort(toCancelled(reason))
  }

  async stop(reason?: unknown): Promise<void> {
    this.cancel(reason)
    if (this.outcome) return
    // A task cannot wait for its own end, so from inside this is an ordinary, cancelled wait.
    await this.joinAs({ shielded: !this.contains(currentNode()) }).catch((error: unknown) => {
      if (this.outcome !== 'cancelled') throw error
    })
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop()
  }

  /** Whether `node` is this task or one of its descendants. */
  contains(node: TaskNode | undefined): boolean {
    while (node && node !== this) node = node.parent
    return node !== undefined
  }

  abort(error: CancelledError): void {
    cancelTree(this, error)
  }

  /** Notes a failure, its own or a child's, and cancels whatever of the task still goes on. */
  fail(error: unknown): void {
    const extras = this.ensureExtras()
    extras.errors ??= new Set()
    extras.errors.add(error)
    const busy = this.phase === 'running' || this.lastChild || this.waits || extras.controller
    if (busy && !this.cancellation) this.abort(new CancelledError(error))
  }

  /** Its function has thrown, or it was cancelled before that began. */
  threw(error: unknown): void {
    this.phase = 'returned'
    if (stemsFromCancellation(this, error)) {
      // A wait may say more than the task's own error does, such as what it left unsent.
      const isOurs = error instanceof CancelledError && error.cause === this.cancellation?.cause
      this.ensureExtras().interruption = isOurs ? error : this.cancellation
    } else {
      this.fail(error)
    }
    this.returned(undefined)
  }

  /** Its function is over. The task ends now, or else with its last child. */
  returned(value: unknown): void {
    this.phase = 'returned'
    this.result = value
    this.onReturn()
    if (this.lastChild !== undefined) this.onBlock?.()
    endUpwards(this, false)
  }

  /** Its links to other tasks form cycles, which `JSON.stringify` refuses. */
  toJSON(): object {
    return { name: this.name, state: this.state, cancelRequested: this.cancelRequested }
  }

  [inspect.custom](): string {
    return summary('Task', this.toJSON())
  }
}
