// Invariants:
// - A task ends once its function has returned and it has no child left.
// - A cancelled task has only shielded waits, and only cancelled or shielded children.
// - Every error goes to the joiners, else to a handler, else to the parent, else to the process.
// - Nothing here recurses over the tree, so its depth is not bounded by the stack.

import type { AsyncResource } from 'node:async_hooks'
import { inspect } from 'node:util'
import { checkWait, nextTick, summary } from '@x/internal'
import { CancelledError, combine, DeadlockError, toCancelled } from '../errors.js'
import { stemsFromCancellation } from './cancellation.js'
import { freeConnections } from './connections.js'
import { currentNode, hints, loose, roots, storage } from './context.js'
import { enter } from './enter.js'
import {
  publishTaskEnd,
  publishTaskStart,
  type TaskInfo,
  taskEnds,
  taskStarts,
  type WaitInfo,
} from './events.js'
import { eventLoopScheduler, type Scheduler } from './scheduler.js'
import { abortError, unwatchSignal, watchSignal } from './signals.js'
import { waitingTask } from './suspend.js'
import type { Task, TaskFunction, TaskState, WaitOptions } from './task.js'
import type { Link } from './task-storage.js'
import { Wait, type WaitMode } from './wait.js'

export type ErrorHandler = (error: unknown, task: Task) => void

/**
 * What made a task. `go` makes a plain node; a `TaskPool` a `JobNode`; an object that works for
 * many callers an `OwnedNode`; and the other four, whose caller waits for them, a `ScopeNode`.
 */
export type Role = 'go' | 'job' | 'owned' | 'run' | 'scope' | 'shield' | 'timeout'

/** What few tasks need, kept apart so that the others stay small. */
interface Extras {
  errors?: Set<unknown>
  /** Set if cancellation cut some of the work short. Without that, a returned value stands. */
  interruption?: CancelledError | undefined
  controller?: AbortController | undefined
  outerSignal?: AbortSignal | undefined
  onBlock?: (() => void) | undefined
  /** When its owner will cancel it, on its scheduler's clock. */
  deadline?: number | undefined
  /** Set once a `RecursiveMutex` knows it, since code that outlives it may still unlock for it. */
  staysKnown?: boolean
}

export class TaskNode<T = unknown> implements Task<T> {
  readonly name: string
  readonly scheduler: Scheduler
  readonly createdAt: number
  phase: 'queued' | 'running' | 'returned' = 'queued'
  outcome: 'completed' | 'failed' | 'cancelled' | undefined = undefined
  /** The value, or from the end on the error, that joiners get. */
  result: unknown = undefined
  cancellation: CancelledError | undefined = undefined
  parent: TaskNode | undefined = undefined
  lastChild: TaskNode | undefined = undefined
  previous: TaskNode | undefined = undefined
  next: TaskNode | undefined = undefined
  /** Its own newest wait. */
  waits: Wait | undefined = undefined
  /** The newest wait for its end. */
  joiner: Wait | undefined = undefined
  extras: Extras | undefined = undefined
  /** What async contexts hold in its place. The storage makes it. */
  link: Link | undefined = undefined
  /** What messages say of it, once one has. */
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
    return this.waits || (this.lastChild && this.phase === 'returned') ? 'waiting' : 'running'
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

  start(fn: TaskFunction<T>, context?: AsyncResource): void {
    if (this.scheduler === eventLoopScheduler) this.begin(fn, context)
    else if (this.phase === 'queued') this.spawn(fn, context)
  }

  spawn(fn: TaskFunction<T>, context: AsyncResource | undefined): void {
    this.scheduler.spawn(this, () => this.begin(fn, context))
  }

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
    wait.ahead = this.joiner
    if (this.joiner !== undefined) this.joiner.behind = wait
    this.joiner = wait
    wait.begin()
    task?.onBlock?.()
    return wait
  }

  /** Takes a joiner whose wait is over off the list. */
  remove(wait: Wait): void {
    const { ahead, behind } = wait
    if (ahead !== undefined) ahead.behind = behind
    if (behind !== undefined) behind.ahead = ahead
    else this.joiner = ahead
    wait.ahead = wait.behind = undefined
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
    if (!this.outcome && (!this.cancellation || this.phase === 'queued')) {
      this.abort(toCancelled(reason))
    }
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

  contains(node: TaskNode | undefined): boolean {
    while (node && node !== this) node = node.parent
    return node !== undefined
  }

  abort(error: CancelledError): void {
    hints.cancellation = true
    // Mark the whole subtree first: the callbacks that run below then find it cancelled.
    const nodes: TaskNode[] = [this]
    for (const node of nodes) {
      node.cancellation ??= error
      for (let child = node.lastChild; child; child = child.previous) {
        if (!child.cancellation && child.role !== 'shield') nodes.push(child)
      }
    }
    for (const node of nodes) {
      const waits: Wait[] = []
      for (let wait = node.waits; wait; wait = wait.next) if (!wait.mode?.shielded) waits.push(wait)
      for (const wait of waits) wait.abort(error)
    }
    for (const node of nodes) {
      node.extras?.controller?.abort(error)
      if (node.phase === 'queued') node.threw(error)
    }
  }

  fail(error: unknown): void {
    const extras = this.ensureExtras()
    extras.errors ??= new Set()
    extras.errors.add(error)
    const busy = this.phase === 'running' || this.lastChild || this.waits || extras.controller
    if (busy && !this.cancellation) this.abort(new CancelledError(error))
  }

  threw(error: unknown): void {
    this.phase = 'returned'
    if (!stemsFromCancellation(this, error)) this.fail(error)
    // A wait may say more than the task's own error does, such as what it left unsent.
    else if (error instanceof CancelledError && error.cause === this.cancellation?.cause)
      this.ensureExtras().interruption = error
    else this.ensureExtras().interruption = this.cancellation
    this.returned(undefined)
  }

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

/** Ends `node` if it is done, then each ancestor that waited only for it. */
function endUpwards(node: TaskNode | undefined, lastCall: boolean): void {
  for (; node?.phase === 'returned' && !node.lastChild && !node.outcome; lastCall = false) {
    if (node.extras?.errors && !node.joiner && !lastCall) {
      // `await go(fails)` joins a few microtasks after the failure. Give it the time.
      nextTick(endUpwards.bind(undefined, node, true))
      return
    }
    const { parent } = node
    decideOutcome(node)
    if (taskEnds.hasSubscribers) publishTaskEnd(node)
    leaveTree(node)
    node.onEnd()
    tellJoiners(node)
    leaveContexts(node)
    node = parent
  }
}

function decideOutcome(node: TaskNode): void {
  const { parent, joiner, extras } = node
  if (extras?.errors) {
    node.outcome = 'failed'
    node.result = combine([...extras.errors], `task "${node.name}"`)
    if (!joiner) report(node)
  } else if (extras?.interruption) {
    node.outcome = 'cancelled'
    node.result = extras.interruption
    if (parent && parent.cancellation === node.cancellation && !joiner) {
      parent.ensureExtras().interruption ??= parent.cancellation
    }
  } else {
    node.outcome = 'completed'
  }
}

function leaveTree(node: TaskNode): void {
  const { parent, previous, next } = node
  if (node.extras?.outerSignal) unwatchSignal(node.extras.outerSignal, node)
  if (parent === undefined) {
    roots.delete(node)
    if (loose.tasks.delete(node) && loose.tasks.size === 0) loose.waiters.resumeAll()
    return
  }
  if (previous !== undefined) previous.next = next
  if (next !== undefined) next.previous = previous
  else parent.lastChild = previous
  node.parent = node.previous = node.next = undefined
}

/** Whatever the task began, such as a connection, keeps its async context for as long as it lasts. */
function leaveContexts(node: TaskNode): void {
  if (node.link === undefined) return
  if (node.outcome === 'cancelled') freeConnections()
  if (storage.servesOlderCopy || node.staysKnown) return
  if (node.outcome === 'cancelled') node.lighten()
  else node.link.node = undefined
}

function tellJoiners(node: TaskNode): void {
  let joiner = node.joiner
  while (joiner?.ahead !== undefined) joiner = joiner.ahead
  while (joiner !== undefined) {
    const { behind } = joiner
    if (node.outcome === 'completed') joiner.resume(node.result)
    else joiner.fail(node.result)
    joiner = behind
  }
}

/** Hands on a failure that nobody joins. */
function report(node: TaskNode): void {
  const { parent } = node
  let error = node.result
  const handler = node.errorHandler()
  if (handler) {
    try {
      storage.run(parent, handler, error, node)
      return
    } catch (thrown) {
      error = thrown
    }
  }
  if (parent) parent.fail(error)
  else void Promise.reject(error)
}
