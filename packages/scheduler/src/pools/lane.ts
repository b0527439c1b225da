// Invariants:
// - A job holds a worker from its start until its function has returned, cancelled or not.
// - Queued jobs start in order. Callers wait for room only while there is none.
import { AsyncResource } from 'node:async_hooks'
import { setImmediate } from 'node:timers'
import { checkCount } from '../check.js'
import { DeadlockError, PoolClosedError } from '../errors.js'
import { currentNode } from '../tasks/context.js'
import { suspend, type Wait, type Waiter } from '../tasks/suspend.js'
import type { TaskFunction, WaitOptions } from '../tasks/task.js'
import { createTask, type ErrorHandler, type Hooks, type TaskNode } from '../tasks/task-node.js'
import { WaitList } from '../tasks/wait-list.js'
import { findDeadlock } from './deadlock.js'

/** The limits of a task pool, or of one of its specialized pools. */
export interface TaskPoolLimits {
  /** The most jobs that run at once. Default 64. */
  workers?: number | undefined
  /** The most jobs that wait for a worker. Default 65,536. */
  queueLimit?: number | undefined
}

/** One job's place in a lane, from the queue to the return of its function. */
export class Entry implements Hooks {
  readonly lane: Lane
  readonly node: TaskNode
  readonly onError: ErrorHandler | undefined
  fn: TaskFunction<unknown> | undefined
  /** Recycles a job that never got to run. */
  discard: (() => void) | undefined
  /** The submitter's async context. */
  context: AsyncResource | undefined
  leaveQueue: (() => void) | undefined
  /** Its index in the lane's list of running jobs. */
  slot = -1

  constructor(lane: Lane, name: string, fn: TaskFunction<unknown>, onError?: ErrorHandler) {
    this.lane = lane
    this.fn = fn
    this.onError = onError
    this.node = createTask(name, this)
    lane.adopt(this)
  }

  start(): void {
    const { fn, context } = this
    this.fn = this.context = this.discard = undefined
    if (!fn) return
    if (context) context.runInAsyncScope(this.node.start, this.node, fn)
    else this.node.start(fn)
  }

  onReturn(): void {
    const { discard } = this
    this.fn = this.context = this.discard = undefined
    this.lane.finish(this)
    try {
      discard?.()
    } catch (error) {
      this.node.fail(error)
    }
  }

  onEnd(): void {
    this.lane.forget(this)
  }
}

/** A set of workers with its queue. */
export class Lane {
  readonly workers: number
  readonly queueLimit: number
  readonly running: Entry[] = []
  readonly queue = new WaitList<Entry>()
  readonly #label: string
  readonly #onIdle: () => void
  readonly #submitters = new WaitList<{ waiter: Waiter<unknown>; admit(): void }>()
  /** Jobs whose function has returned while tasks that it started run on. */
  readonly #lingering = new Set<Entry>()
  #live = 0
  #closed = false
  #checkDue = false

  constructor(name: string | undefined, limits: TaskPoolLimits, onIdle: () => void) {
    this.#label = name === undefined ? 'a task pool' : `task pool "${name}"`
    this.#onIdle = onIdle
    this.workers = checkCount('workers', limits.workers ?? 64, 1)
    this.queueLimit = checkCount('queueLimit', limits.queueLimit ?? 65_536, 0)
  }

  get hasWorker(): boolean {
    return this.running.length < this.workers
  }

  get hasPlace(): boolean {
    return this.queue.length < this.queueLimit
  }

  get isIdle(): boolean {
    return this.#live === 0
  }

  adopt(entry: Entry): void {
    this.#live++
    entry.node.onBlock = this.#suspectDeadlock
  }

  forget(entry: Entry): void {
    if (this.#lingering.size > 0) this.#lingering.delete(entry)
    if (--this.#live === 0) this.#onIdle()
  }

  checkOpen(): void {
    if (this.#closed) throw new PoolClosedError('Cannot add a job: the task pool is shut down')
  }

  startNow(entry: Entry): void {
    entry.slot = this.running.push(entry) - 1
    entry.start()
  }

  enqueue(entry: Entry): void {
    entry.context = new AsyncResource('TaskPool')
    entry.leaveQueue = this.queue.add(entry)
    if (this.hasWorker) entry.node.scheduler.yield(() => this.#advance())
  }

  /** Calls `admit` in the caller's context, as soon as a worker or a place is free. */
  whenRoom<T>(admit: () => T, options: WaitOptions | undefined): Promise<T> {
    const register = (waiter: Waiter<T>): (() => void) | undefined => {
      this.checkOpen()
      const enter = (): void => {
        try {
          waiter.resume(admit())
        } catch (error) {
          waiter.fail(error)
        }
      }
      if (this.hasWorker || this.hasPlace) return void enter()
      ;(waiter as Wait).target = this
      currentNode()?.onBlock?.()
      return this.#submitters.add({ waiter, admit: AsyncResource.bind(enter) })
    }
    return suspend(`room in ${this.#label}`, register, options)
  }

  finish(entry: Entry): void {
    entry.leaveQueue?.()
    if (entry.node.lastChild) this.#lingering.add(entry)
    if (entry.slot >= 0) {
      const last = this.running.pop() as Entry
      if (last !== entry) {
        this.running[entry.slot] = last
        last.slot = entry.slot
      }
    }
    this.#advance()
  }

  shutDown(error: PoolClosedError): void {
    this.#closed = true
    for (const { waiter } of this.#submitters.drain()) waiter.fail(error)
    const entries = [...this.queue.drain(), ...this.running, ...this.#lingering]
    for (const { node } of entries) node.cancel(error)
  }

  #advance(): void {
    while (this.hasWorker && this.queue.length > 0) {
      const entry = this.queue.shift() as Entry
      const { node } = entry
      // Its scope is being cancelled, and the job's own turn in that is still to come.
      if (node.cancellation) continue
      entry.slot = this.running.push(entry) - 1
      node.scheduler.wake(node, () => entry.start())
    }
    while (this.#submitters.length > 0 && (this.hasWorker || this.hasPlace)) {
      this.#submitters.shift()?.admit()
    }
  }

  /** Called when a job begins to wait for other tasks. Looks once things have come to rest. */
  readonly #suspectDeadlock = (): void => {
    if (this.#checkDue || this.hasWorker) return
    this.#checkDue = true
    setImmediate(() => {
      this.#checkDue = false
      const fail = findDeadlock(this)
      if (!fail) return
      const cause = `all ${this.workers} workers of ${this.#label} wait for that same pool`
      fail(new DeadlockError(`Cannot run a job: ${cause}. Give inner jobs a pool of their own`))
      this.#suspectDeadlock()
    })
  }
}
