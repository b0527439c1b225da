import { inspect } from 'node:util'
import {
  checkDuration,
  checkFunction,
  checkKeys,
  checkOptions,
  checkWait,
  handOn,
  summary,
  warnOnce,
} from '@x/internal'
import { DeadlockError, PoolClosedError, TaskQueueFullError, TimeoutError } from '../errors.js'
import { JOB, TASK_POOL, TASK_POOL_LIMITS } from '../options.js'
import { currentNode } from '../tasks/context.js'
import { creatorsScheduler, taskName } from '../tasks/go.js'
import { proceed, throwIfCancelled, waitIn } from '../tasks/suspend.js'
import type { Task, TaskFunction, TaskOptions, WaitOptions } from '../tasks/task.js'
import { withTimeout } from '../tasks/timeout.js'
import { type WaitMode, WaitQueue } from '../tasks/wait.js'
import { isJob, JobNode } from './job-node.js'
import { Lane, type TaskPoolLimits } from './lane.js'

/** A function, or an object. `recycle` is called once for every job that the pool accepted. */
export type Job<T> = TaskFunction<T> | { run(): T | PromiseLike<T>; recycle?(): void }

/** Options of one job. */
export interface JobOptions extends TaskOptions {
  /** The name of a specialized pool. */
  pool?: string | undefined
  /** Of the queued jobs, those with a higher one start first. Default 0. */
  priority?: number | undefined
}

/** Options of a `TaskPool`. */
export interface TaskPoolOptions extends TaskPoolLimits {
  /** Tells this pool from others in the task tree and in traces. */
  name?: string | undefined
  /** Specialized pools by name, each with workers and a queue of its own. */
  pools?: Record<string, TaskPoolLimits> | undefined
  /** Gets the failures that nobody joins, which would otherwise fail the job's parent task. */
  onError?: ((error: unknown, task: Task) => void) | undefined
  /** Gets a job that finds the queue full, in place of the throw. Its task ends as cancelled. */
  onQueueFull?: ((job: Job<unknown>) => void) | undefined
}

/** The load of a task pool, or of one of its specialized pools. */
export interface TaskPoolStats {
  /** The jobs that are running. */
  busy: number
  /** The most jobs that run at once. */
  workers: number
  /** The jobs that wait for a worker. */
  queued: number
  /** The most jobs that may wait. */
  queueLimit: number
}

/** What `awaitOrTimeout` saw. After a timeout the task is still queued or running. */
export type TimedResult<T> = { timedOut: false; value: T } | { timedOut: true; task: Task<T> }

/**
 * Runs jobs as tasks, a limited number at a time. A job is a child of the task that adds it, and
 * sees that task's async context. One that is added outside any task is a root, on the scheduler
 * under which the pool was made.
 *
 * @example
 * ```ts
 * import { TaskPool } from '@x/scheduler'
 *
 * await using tasks = new TaskPool({ workers: 2 })
 * console.log(await tasks.schedule(() => 6 * 7)) // => 42
 * ```
 */
export class TaskPool implements AsyncDisposable {
  #onQueueFull: TaskPoolOptions['onQueueFull']
  readonly #main: Lane
  readonly #lanes = new Map<string | undefined, Lane>()
  readonly #scheduler = creatorsScheduler()
  readonly #idlers: WaitQueue

  constructor(options: TaskPoolOptions = {}) {
    checkOptions(options, '{ workers: 4 }')
    checkKeys('TaskPool', options, TASK_POOL)
    if (options.onError !== undefined) checkFunction('onError', options.onError)
    this.onQueueFull = options.onQueueFull
    const onIdle = (): void => {
      if (this.#idlers.length > 0 && this.#isIdle) this.#idlers.resumeAll()
    }
    this.#main = new Lane(options.name, options, onIdle, options.onError)
    this.#idlers = new WaitQueue(`${this.#main.label} to be idle`, () =>
      [...this.#lanes.values()].flatMap((lane) => [...lane.movers()]),
    )
    this.#lanes.set(undefined, this.#main)
    for (const [name, limits] of Object.entries(options.pools ?? {})) {
      checkKeys('A specialized pool of a TaskPool', limits, TASK_POOL_LIMITS)
      this.#lanes.set(name, new Lane(name, limits, onIdle, options.onError))
    }
  }

  /** Gets a job that finds the queue full. Without one, adding such a job throws. */
  get onQueueFull(): TaskPoolOptions['onQueueFull'] {
    return this.#onQueueFull
  }

  set onQueueFull(callback: TaskPoolOptions['onQueueFull']) {
    if (callback !== undefined) checkFunction('onQueueFull', callback)
    this.#onQueueFull = callback
  }

  /** Starts `job` at once if a worker is free, or else queues it. Throws `TaskQueueFullError`. */
  schedule<T>(job: Job<T>, options?: JobOptions): Task<T> {
    checkKeys('TaskPool.schedule', options, JOB)
    return this.#add(job, options, true)
  }

  /** Queues `job`, to start on a later turn at the earliest. Throws `TaskQueueFullError`. */
  queue<T>(job: Job<T>, options?: JobOptions): Task<T> {
    checkKeys('TaskPool.queue', options, JOB)
    return this.#add(job, options, false)
  }

  /**
   * Waits until there is room, then schedules `job`. The task comes wrapped, since a promise of a
   * task would wait for its end. A cancelled call added nothing.
   */
  async submit<T>(job: Job<T>, options?: JobOptions): Promise<{ task: Task<T> }> {
    checkKeys('TaskPool.submit', options, JOB)
    options = handOn(options)
    const lane = this.#lane(options?.pool)
    return await lane.whenRoom(() => ({ task: this.schedule(job, options) }), options)
  }

  /** Schedules `job` and waits at most `ms` for it. Neither timeout nor signal stops the job. */
  async awaitOrTimeout<T>(job: Job<T>, ms: number, options?: JobOptions): Promise<TimedResult<T>> {
    checkKeys('TaskPool.awaitOrTimeout', options, JOB)
    options = handOn(options)
    checkDuration('The timeout', ms)
    throwIfCancelled(options)
    const task = this.schedule(job, { ...options, signal: undefined })
    let joined = false
    const join = (): Promise<T> =>
      task.join().finally(() => {
        joined = !currentNode()?.cancellation
      })
    try {
      return { timedOut: false, value: await withTimeout(ms, join, { signal: options?.signal }) }
    } catch (error) {
      if (!joined && error instanceof TimeoutError) return { timedOut: true, task }
      throw error
    }
  }

  /** Starts no more jobs, in any of its pools, until `resume`. Those that run go on. */
  pause(): void {
    for (const lane of this.#lanes.values()) lane.setPaused(true)
  }

  /** Starts jobs again after `pause`. */
  resume(): void {
    for (const lane of this.#lanes.values()) lane.setPaused(false)
  }

  /** Sets the workers of the main pool, or of a specialized one. Shrinking stops no job. */
  resize(workers: number, pool?: string): void {
    this.#lane(pool).resize(workers)
  }

  /** The load of the main pool, or of the specialized pool with this name. */
  stats(pool?: string): TaskPoolStats {
    const { running, workers, queue, queueLimit } = this.#lane(pool)
    return { busy: running.length, workers, queued: queue.length, queueLimit }
  }

  /** Waits until every job of all the pools has ended. Cancelling affects no job. */
  async idle(options?: WaitOptions): Promise<void> {
    options = checkWait('TaskPool.idle', options)
    if (this.#insideJob) throw new DeadlockError('Cannot wait for a task pool inside its own job')
    throwIfCancelled(options)
    await this.#untilIdle(options)
  }

  /**
   * Refuses new jobs, cancels those that are queued or running, and waits for their clean-up.
   * Only the signal ends that wait, not the task's cancellation.
   */
  async shutdown(options?: WaitOptions): Promise<void> {
    options = checkWait('TaskPool.shutdown', options)
    const shielded = !this.#insideJob
    const error = new PoolClosedError('the task pool was shut down')
    for (const lane of this.#lanes.values()) lane.shutDown(error)
    await this.#untilIdle({ signal: options?.signal, shielded })
  }

  /** The same as `shutdown()`, which cancels the jobs that have not ended. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown()
  }

  get #isIdle(): boolean {
    return [...this.#lanes.values()].every((lane) => lane.isIdle)
  }

  get #insideJob(): boolean {
    const lanes = [...this.#lanes.values()]
    for (let node = currentNode(); node; node = node.parent) {
      if (isJob(node) && lanes.includes(node.lane)) return true
    }
    return false
  }

  #untilIdle(mode: WaitMode | undefined): Promise<void> {
    return this.#isIdle ? proceed(undefined) : waitIn(this.#idlers, mode)
  }

  #lane(name: string | undefined): Lane {
    const lane = name === undefined ? this.#main : this.#lanes.get(name)
    if (lane) return lane
    const known = [...this.#lanes.keys()].slice(1).join(', ')
    const hint = known
      ? `the pools are ${known}`
      : 'declare it in the option "pools" of this TaskPool'
    throw new RangeError(`Cannot find the specialized pool "${name}": ${hint}`)
  }

  #add<T>(job: Job<T>, options: JobOptions | undefined, eager: boolean): Task<T> {
    const lane = this.#lane(options?.pool)
    lane.checkOpen()
    const fn = typeof job === 'object' && typeof job?.run === 'function' ? adapt(job) : job
    const name = taskName(fn as TaskFunction<T>, options)
    const priority = priorityOf(options)
    const startsNow = eager && lane.hasWorker
    let refusal: Error | undefined
    if (!startsNow && !lane.hasPlace) {
      refusal = new TaskQueueFullError(`job "${name}"`, lane.queueLimit)
      if (!this.#onQueueFull) throw refusal
      this.#onQueueFull(job)
    }
    const parent = currentNode()
    const scheduler = parent?.scheduler ?? this.#scheduler()
    const node = new JobNode<T>(name, parent, scheduler, lane, fn as TaskFunction<T>)
    node.priority = priority
    if (typeof job === 'object' && !refusal) node.unstarted = job
    if (refusal || node.cancellation) node.cancel(refusal ?? node.cancellation)
    else node.follow(options?.signal)
    if (node.phase !== 'queued') return node
    if (startsNow) lane.startNow(node)
    else lane.enqueue(node)
    return node
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('TaskPool', this.stats())
  }
}

function priorityOf(options: JobOptions | undefined): number {
  const priority = options?.priority ?? 0
  if (typeof priority === 'number' && !Number.isNaN(priority)) return priority
  warnOnce('X_OPTION_VALUE', 'A task pool ignores a priority that is not a number')
  return 0
}

function adapt<T>(job: Exclude<Job<T>, TaskFunction<T>>): TaskFunction<T> {
  return async function poolJob() {
    try {
      return await job.run()
    } finally {
      job.recycle?.()
    }
  }
}
