// Invariants:
// - A job holds a worker from its start until its function has returned, cancelled or not.
// - Queued jobs start by priority, then in order. Callers wait for room only while there is none.
import { AsyncResource } from 'node:async_hooks'
import { checkCount } from '@x/internal'
import { PoolClosedError } from '../errors.js'
import { waitingTask } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { ErrorHandler, TaskNode } from '../tasks/task-node.js'
import { runsAtOnce, Wait, WaitQueue, wakeLater } from '../tasks/wait.js'
import { DeadlockWatch } from './deadlock-watch.js'
import type { JobNode } from './job-node.js'
import { JobQueue } from './job-queue.js'

/** The limits of a task pool, or of one of its specialized pools. */
export interface TaskPoolLimits {
  /** The most jobs that run at once. Default 64. */
  workers?: number | undefined
  /** The most jobs that wait for a worker. Default 65,536. */
  queueLimit?: number | undefined
}

function start(job: JobNode): void {
  job.startInContext()
}

/** A set of workers with its queue. */
export class Lane {
  workers: number
  paused = false
  readonly queueLimit: number
  readonly onError: ErrorHandler | undefined
  readonly running: JobNode[] = []
  readonly queue = new JobQueue()
  /** The callers of `submit` who wait for room. */
  readonly submitters: WaitQueue
  readonly label: string
  /** Completes "waiting for …" for its queued jobs. */
  readonly forWorker: string
  /** Called when a job begins to wait for other tasks. */
  readonly suspectDeadlock = (): void => this.#watch.suspect()
  readonly #admissions = new Map<Wait, () => void>()
  readonly #watch = new DeadlockWatch(this)
  readonly #onIdle: () => void
  /** Jobs whose function has returned while tasks that it started run on. */
  readonly #lingering = new Set<JobNode>()
  #live = 0
  #closed = false

  constructor(
    name: string | undefined,
    limits: TaskPoolLimits,
    onIdle: () => void,
    onError: ErrorHandler | undefined,
  ) {
    this.label = name === undefined ? 'a task pool' : `task pool "${name}"`
    this.forWorker = `a free worker of ${this.label}`
    this.#onIdle = onIdle
    this.onError = onError
    this.submitters = new WaitQueue(`room in ${this.label}`, () => this.running)
    this.workers = checkCount('workers', limits.workers ?? 64, 1)
    this.queueLimit = checkCount('queueLimit', limits.queueLimit ?? 65_536, 0)
  }

  get hasWorker(): boolean {
    return this.running.length < this.workers && !this.paused
  }

  get hasPlace(): boolean {
    return this.queue.length < this.queueLimit
  }

  get isIdle(): boolean {
    return this.#live === 0
  }

  /** The jobs on whose progress the others depend. */
  *movers(): Iterable<TaskNode> {
    yield* this.running
    yield* this.#lingering
    if (this.queue.first) yield this.queue.first
  }

  adopt(): void {
    this.#live++
  }

  forget(job: JobNode): void {
    if (this.#lingering.size > 0) this.#lingering.delete(job)
    if (--this.#live === 0) this.#onIdle()
  }

  checkOpen(): void {
    if (this.#closed) throw new PoolClosedError('Cannot add a job: the task pool is shut down')
  }

  startNow(job: JobNode): void {
    job.slot = this.running.push(job) - 1
    job.startInContext()
  }

  enqueue(job: JobNode): void {
    job.context = new AsyncResource('TaskPool')
    this.queue.push(job)
    job.publishQueued()
    if (this.hasWorker) job.scheduler.yield(() => this.#advance())
  }

  /** Calls `admit` in the caller's context, as soon as a worker or a place is free. */
  whenRoom<T>(admit: () => T, options: WaitOptions | undefined): Promise<T> {
    const task = waitingTask(options)
    this.checkOpen()
    const wait = new Wait<T>(task, this.submitters, options)
    const enter = (): void => {
      try {
        wait.resume(admit())
      } catch (error) {
        wait.fail(error)
      }
    }
    if (this.hasWorker || this.hasPlace) {
      enter()
    } else {
      this.submitters.push(wait)
      this.#admissions.set(wait, AsyncResource.bind(enter))
      wait.cleanUp = () => this.#admissions.delete(wait)
      wait.begin()
      task?.onBlock?.()
    }
    return wait.promise
  }

  finish(job: JobNode): void {
    if (job.lastChild !== undefined) this.#lingering.add(job)
    if (job.slot < 0) {
      this.queue.remove(job)
    } else {
      const last = this.running.pop() as JobNode
      if (last !== job) {
        this.running[job.slot] = last
        last.slot = job.slot
      }
      // After a shrink no job takes its place, so those that are left may all be stuck.
      if (this.running.length >= this.workers) this.suspectDeadlock()
    }
    this.#advance()
    this.#watch.jobReturned()
  }

  setPaused(paused: boolean): void {
    this.paused = paused
    this.#advance()
    this.suspectDeadlock()
  }

  resize(workers: number): void {
    this.workers = checkCount('workers', workers, 1)
    this.#advance()
    this.suspectDeadlock()
  }

  shutDown(error: PoolClosedError): void {
    this.#closed = true
    this.submitters.failAll(error)
    const queued: JobNode[] = []
    for (let job = this.queue.shift(); job; job = this.queue.shift()) queued.push(job)
    for (const job of [...queued, ...this.running, ...this.#lingering]) job.cancel(error)
  }

  #advance(): void {
    while (this.hasWorker && this.queue.length > 0) {
      const job = this.queue.shift() as JobNode
      // Its scope is being cancelled, and the job's own turn in that is still to come.
      if (job.cancellation !== undefined) continue
      job.slot = this.running.push(job) - 1
      if (runsAtOnce(job)) start(job)
      else wakeLater(job, start, job)
    }
    while (this.submitters.length > 0 && (this.hasWorker || this.hasPlace)) {
      this.#admissions.get(this.submitters.shift() as Wait)?.()
    }
  }
}
