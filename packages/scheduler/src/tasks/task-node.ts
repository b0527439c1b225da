// Invariants:
// - A task ends once its function has returned and it has no child left.
// - A cancelled task has only shielded waits, and only cancelled or shielded children.
// - Every error goes to the joiners, else to a handler, else to the parent, else to the process.
// - Nothing here recurses over the tree, so its depth is not bounded by the stack.
import { CancelledError, combine, DeadlockError, toCancelled } from '../errors.js'
import { currentNode, hints, loose, roots, storage } from './context.js'
import { eventLoopScheduler, type Scheduler } from './scheduler.js'
import { abortError, unwatchSignal, watchSignal } from './signals.js'
import { type SuspendOptions, suspend, type Wait } from './suspend.js'
import type { Task, TaskFunction, TaskState } from './task.js'
import { WaitList } from './wait-list.js'

export type ErrorHandler = (error: unknown, task: Task) => void

/** What the few tasks that are more than a plain `go` add, kept apart so that tasks stay small. */
export interface Hooks {
  shielded?: boolean
  /** A time limit will end it, so it is part of no deadlock. */
  timed?: boolean
  /** The task that holds recursive locks for it: a scope acts for its caller. */
  owner?: TaskNode | undefined
  /** Takes the failures of its children. */
  onChildError?: ErrorHandler | undefined
  /** Takes its own failure in place of the parent. */
  onError?: ErrorHandler | undefined
  /** Its function has returned, or will never start. */
  onReturn?(node: TaskNode): void
  onEnd?(): void
  /** A root that `runScheduler` waits for. */
  loose?: boolean
}

export class TaskNode<T = unknown> implements Task<T> {
  readonly name: string
  readonly scheduler: Scheduler
  readonly createdAt: number
  phase: 'queued' | 'running' | 'returned' = 'queued'
  outcome: 'completed' | 'failed' | 'cancelled' | undefined
  /** The value, or from the end on the error, that joiners get. */
  result: unknown
  errors: Set<unknown> | undefined
  cancellation: CancelledError | undefined
  /** Set if cancellation cut some of the work short. Without that, a returned value stands. */
  interruption: CancelledError | undefined
  parent: TaskNode | undefined
  lastChild: TaskNode | undefined
  previous: TaskNode | undefined
  next: TaskNode | undefined
  waits: Wait | undefined
  joiners: WaitList<Wait> | undefined
  controller: AbortController | undefined
  outerSignal: AbortSignal | undefined
  hooks: Hooks | undefined
  /** Inherited. Told when the task starts to wait for other tasks. */
  onBlock: (() => void) | undefined

  constructor(name: string, parent: TaskNode | undefined, hooks?: Hooks, scheduler?: Scheduler) {
    this.name = name
    this.hooks = hooks
    this.scheduler = scheduler ?? parent?.scheduler ?? eventLoopScheduler
    // A whole number is stored in the task, and a fraction beside it.
    this.createdAt = Math.floor(this.scheduler.now())
    if (parent === undefined) return
    this.parent = parent
    this.onBlock = parent.onBlock
    if (parent.cancellation && !hooks?.shielded) this.mark(parent.cancellation)
    this.previous = parent.lastChild
    if (parent.lastChild) parent.lastChild.next = this
    parent.lastChild = this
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
    this.controller ??= new AbortController()
    if (this.cancellation) this.controller.abort(this.cancellation)
    return this.controller.signal
  }

  /** Ties a task that has not begun to an outside signal. */
  follow(signal: AbortSignal | undefined): void {
    if (!signal) return
    const error = abortError(signal)
    if (error) {
      this.abort(error)
    } else {
      this.outerSignal = signal
      watchSignal(signal, this)
    }
  }

  start(fn: TaskFunction<T>): void {
    if (this.scheduler === eventLoopScheduler) this.begin(fn)
    else if (this.phase === 'queued') this.scheduler.spawn(this, () => this.begin(fn))
  }

  begin(fn: TaskFunction<T>): void {
    if (this.phase !== 'queued') return
    this.phase = 'running'
    storage.run(this, callBody, this, fn)
  }

  join(options?: SuspendOptions): Promise<T> {
    if (this.outcome === 'completed') return Promise.resolve(this.result as T)
    if (this.outcome) return Promise.reject(this.result)
    return suspend<T>(
      `task "${this.name}"`,
      (waiter) => {
        const wait = waiter as Wait
        if (wait.task === this || (this.lastChild && this.contains(wait.task))) {
          throw new DeadlockError(`Cannot join task "${this.name}" from within itself`)
        }
        wait.target = this
        wait.task?.onBlock?.()
        this.joiners ??= new WaitList()
        return this.joiners.add(wait)
      },
      options,
    )
  }

  // biome-ignore lint/suspicious/noThenProperty: awaiting a task joins it
  then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.join().then(onValue, onError)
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
    await this.join({ shielded: !this.contains(currentNode()) }).catch((error: unknown) => {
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

  mark(error: CancelledError): void {
    if (this.cancellation) return
    this.cancellation = error
    hints.cancelledTasks++
  }

  abort(error: CancelledError): void {
    // Mark the whole subtree first: the callbacks that run below then find it cancelled.
    const nodes: TaskNode[] = [this]
    for (const node of nodes) {
      node.mark(error)
      for (let child = node.lastChild; child; child = child.previous) {
        if (!child.cancellation && !child.hooks?.shielded) nodes.push(child)
      }
    }
    for (const node of nodes) {
      const waits: Wait[] = []
      for (let wait = node.waits; wait; wait = wait.next) if (!wait.shielded) waits.push(wait)
      for (const wait of waits) wait.abort(error)
    }
    for (const node of nodes) {
      node.controller?.abort(error)
      if (node.phase === 'queued') node.threw(error)
    }
  }

  fail(error: unknown): void {
    this.errors ??= new Set()
    this.errors.add(error)
    const busy = this.phase === 'running' || this.lastChild || this.waits || this.controller
    if (busy && !this.cancellation) this.abort(new CancelledError(error))
  }

  threw(error: unknown): void {
    this.phase = 'returned'
    const { cancellation } = this
    if (!cancellation || !stemsFrom(cancellation, error)) this.fail(error)
    // A wait may say more than the task's own error does, such as what it left unsent.
    else if (error instanceof CancelledError && error.cause === cancellation.cause)
      this.interruption = error
    else this.interruption = cancellation
    this.returned(undefined)
  }

  returned(value: unknown): void {
    this.phase = 'returned'
    this.result = value
    this.hooks?.onReturn?.(this)
    if (this.lastChild) this.onBlock?.()
    endUpwards(this, false)
  }
}

/** Whether `error` says no more than that the task was cancelled. */
function stemsFrom(cancellation: CancelledError, error: unknown): boolean {
  if (error === undefined || error === null) return false
  const { name, error: inDispose, suppressed } = error as SuppressedError
  if (name === 'AbortError' || error === cancellation.cause) return true
  // `await using` throws this when its body and its disposal were both cancelled.
  const both = name === 'SuppressedError' ? [inDispose, suppressed] : undefined
  return both?.every((part) => stemsFrom(cancellation, part)) ?? false
}

function callBody<T>(node: TaskNode<T>, fn: TaskFunction<T>): void {
  let result: Promise<T>
  try {
    result = Promise.resolve(fn())
  } catch (error) {
    result = Promise.reject(error)
  }
  result.then(node.returned.bind(node), node.threw.bind(node))
}

/** Ends `node` if it is done, then each ancestor that waited only for it. */
function endUpwards(node: TaskNode | undefined, lastCall: boolean): void {
  for (; node?.phase === 'returned' && !node.lastChild && !node.outcome; lastCall = false) {
    if (node.errors && !node.joiners?.length && !lastCall) {
      // `await go(fails)` joins a few microtasks after the failure. Give it the time.
      process.nextTick(endUpwards, node, true)
      return
    }
    node = end(node)
  }
}

function end(node: TaskNode): TaskNode | undefined {
  const { parent, joiners } = node
  if (node.errors) {
    node.outcome = 'failed'
    node.result = combine([...node.errors], `task "${node.name}"`)
    if (!joiners?.length) report(node)
  } else if (node.interruption) {
    node.outcome = 'cancelled'
    node.result = node.interruption
    if (parent && parent.cancellation === node.cancellation && !joiners?.length) {
      parent.interruption ??= parent.cancellation
    }
  } else {
    node.outcome = 'completed'
  }
  if (node.cancellation) hints.cancelledTasks--
  if (node.outerSignal) unwatchSignal(node.outerSignal, node)
  if (parent) {
    if (node.previous) node.previous.next = node.next
    if (node.next) node.next.previous = node.previous
    else parent.lastChild = node.previous
    node.parent = node.previous = node.next = undefined
  } else {
    roots.delete(node)
    if (node.hooks?.loose && --loose.count === 0) {
      for (const waiter of loose.waiters.drain()) waiter.resume(undefined)
    }
  }
  node.hooks?.onEnd?.()
  for (let joiner = joiners?.shift(); joiner; joiner = joiners?.shift()) {
    if (node.outcome === 'completed') joiner.resume(node.result)
    else joiner.fail(node.result)
  }
  return parent
}

/** Hands on a failure that nobody joins. */
function report(node: TaskNode): void {
  const { parent } = node
  let error = node.result
  const handler = node.hooks?.onError ?? parent?.hooks?.onChildError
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

/** A child of the current task, or else a root that `runScheduler` waits for. */
export function createTask<T>(name: string, hooks?: Hooks): TaskNode<T> {
  const parent = currentNode()
  if (parent) return new TaskNode<T>(name, parent, hooks)
  hooks ??= {}
  hooks.loose = true
  const node = new TaskNode<T>(name, undefined, hooks)
  roots.add(node)
  loose.count++
  return node
}
