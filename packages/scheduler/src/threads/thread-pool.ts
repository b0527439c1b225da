import { availableParallelism } from 'node:os'
import { isAbsolute } from 'node:path'
import { pathToFileURL } from 'node:url'
import { inspect } from 'node:util'
import type { ResourceLimits, Transferable } from 'node:worker_threads'
import {
  checkCount,
  checkDuration,
  checkFunction,
  checkKeys,
  checkWait,
  summary,
  warnOfFailure,
} from '@x/internal'
import { PoolClosedError, TaskQueueFullError } from '../errors.js'
import { label } from '../locks/lock.js'
import { OFFLOAD, RESOURCE_LIMITS, THREAD_POOL } from '../options.js'
import { withoutStores } from '../pools/no-stores.js'
import { suspend } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import type { Offload, ThreadHost } from './offload.js'
import type { Transfer } from './protocol.js'
import { Thread } from './thread.js'

/** Options of `threadPool`. */
export interface ThreadPoolOptions {
  /** Tells this pool from others in the task tree and in traces. */
  name?: string | undefined
  /** The most threads. Default: the machine's cores. */
  size?: number | undefined
  /** The most calls that are accepted beyond one for each thread. Default 65,536. */
  queueLimit?: number | undefined
  /** Milliseconds that a cancelled call gets to stop before its thread is ended. Default 1,000. */
  killAfter?: number | undefined
  /** Memory limits of each thread, as for Node's `Worker`. */
  resourceLimits?: ResourceLimits | undefined
  /**
   * Gets the failures that belong to no call: of a task that the module started as it loaded, and
   * of a thread between calls. Default: a process warning.
   */
  onError?: ((error: unknown) => void) | undefined
}

/** Options of `offload`. */
export interface OffloadOptions extends WaitOptions {
  /** Buffers and ports in the arguments to move instead of copy. */
  transferList?: readonly Transferable[] | undefined
}

/** The names of a module's functions. */
export type FunctionName<M> = {
  [K in keyof M]: M[K] extends (...args: never) => unknown ? K : never
}[keyof M] &
  string

/** The arguments of a module's function. */
export type OffloadArguments<F> = F extends (...args: infer A) => unknown ? A : never

/** What the caller gets from a module's function. */
export type OffloadResult<F> = F extends (...args: never) => infer R
  ? Awaited<R> extends Transfer<infer T>
    ? T
    : Awaited<R>
  : never

/** The load of a thread pool. */
export interface ThreadPoolStats {
  /** The most threads that it may have. */
  size: number
  /** The threads that exist now. */
  threads: number
  /** The calls that were accepted and have not settled. */
  pending: number
}

/** Runs the functions of module `M` on worker threads, one call at a time on each. */
export interface ThreadPool<M> extends AsyncDisposable {
  /**
   * Calls a function on a thread. Arguments are cloned when the call is sent, so leave them
   * unchanged until it settles. Cancelled before it starts, the call never runs. Cancelled later,
   * it rejects at once and its task on the thread is cancelled; what it did so far stands.
   */
  offload<K extends FunctionName<M>>(
    name: K,
    args: OffloadArguments<M[K]>,
    options?: OffloadOptions,
  ): Promise<OffloadResult<M[K]>>
  /** How many threads exist now, and how many calls have not settled. */
  stats(): ThreadPoolStats
  /**
   * Refuses new calls, lets the accepted ones finish, cancels the module's tasks and ends the threads.
   * Only the signal ends that wait, not the task's cancellation.
   */
  close(options?: WaitOptions): Promise<void>
}

function moduleUrl(module: URL | string): string {
  if (typeof module === 'string' && isAbsolute(module)) return pathToFileURL(module).href
  if (URL.canParse(String(module))) return String(module)
  throw new TypeError(`The module must be a URL or an absolute path, got "${module}"`)
}

class WorkerPool<M> implements ThreadPool<M>, ThreadHost {
  readonly module: string
  readonly killAfter: number
  readonly resourceLimits: ResourceLimits | undefined
  readonly #onError: (error: unknown) => void
  readonly #size: number
  readonly #label: string
  /** Where a call waits. */
  readonly #place: string
  readonly #queueLimit: number
  readonly #threads = new Set<Thread>()
  readonly #queue = new WaitList<Offload>()
  /** Calls that a thread gave back. They are older than those in the queue. */
  readonly #returned = new WaitList<Offload>()
  readonly #closers = new WaitList<Waiter<void>>()
  pending = 0
  loadPatience: number
  #closed = false

  constructor(module: URL | string, options: ThreadPoolOptions) {
    checkKeys('threadPool', options, THREAD_POOL)
    checkKeys('The resourceLimits of threadPool', options.resourceLimits, RESOURCE_LIMITS)
    this.module = moduleUrl(module)
    this.#label = label('thread pool', options)
    this.#place = options.name === undefined ? 'a thread' : this.#label
    this.killAfter = checkDuration('killAfter', options.killAfter ?? 1000)
    this.loadPatience = Math.max(this.killAfter, 1000)
    this.resourceLimits = options.resourceLimits
    this.#onError = options.onError ?? warnOfFailure
    checkFunction('onError', this.#onError)
    this.#size = checkCount('size', options.size ?? availableParallelism(), 1)
    this.#queueLimit = checkCount('queueLimit', options.queueLimit ?? 65_536, 0)
  }

  offload<R>(name: string, args: unknown, options?: OffloadOptions): Promise<R> {
    checkKeys('ThreadPool.offload', options, OFFLOAD)
    const register = (waiter: Waiter<R>): (() => void) => {
      if (typeof name === 'function') {
        throw new TypeError(
          "Cannot offload a function, since threads share no heap: export it from the pool's module, and pass its name",
        )
      }
      if (!Array.isArray(args)) {
        throw new TypeError(`The arguments of "${name}" must be an array, got ${typeof args}`)
      }
      if (this.#closed) throw new PoolClosedError(`Cannot offload "${name}": the pool is closed`)
      if (this.pending >= this.#size + this.#queueLimit) {
        throw new TaskQueueFullError(`a call of "${name}"`, this.#queueLimit)
      }
      const transferList = options?.transferList?.length ? options.transferList : undefined
      const call: Offload = { name, args, transferList, waiter, withdraw: undefined }
      call.withdraw = this.#queue.add(call)
      if (this.pending++ === 0) this.#updateHolds()
      this.onChange()
      return () => {
        this.pending--
        call.withdraw?.()
        if (this.pending === 0) this.#updateHolds()
        if (this.#closed) void Promise.resolve().then(() => this.onChange())
      }
    }
    return suspend(`"${name}" on ${this.#place}`, register, {
      signal: options?.signal,
      external: true,
    })
  }

  stats(): ThreadPoolStats {
    return { size: this.#size, threads: this.#threads.size, pending: this.pending }
  }

  close(options?: WaitOptions): Promise<void> {
    checkWait('ThreadPool.close', options)
    this.#closed = true
    this.onChange()
    return suspend(
      `${this.#label} to close`,
      (waiter) => (this.#threads.size === 0 ? waiter.resume() : this.#closers.add(waiter)),
      { signal: options?.signal, external: true, shielded: true },
    )
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  onChange(returned?: Offload[]): void {
    if (returned) for (const call of returned) call.withdraw = this.#returned.add(call)
    this.#dispatch(this.#returned)
    if (this.#returned.length === 0) this.#dispatch(this.#queue)
    if (!this.#closed) return
    for (const thread of this.#threads) if (!thread.isNeeded) thread.stop()
    if (this.#threads.size === 0) for (const waiter of this.#closers.drain()) waiter.resume()
  }

  report(error: unknown): void {
    withoutStores(() => queueMicrotask(() => this.#onError(error)))
  }

  onExit(thread: Thread): void {
    this.#threads.delete(thread)
  }

  #updateHolds(): void {
    for (const thread of this.#threads) thread.updateHold()
  }

  #dispatch(queue: WaitList<Offload>): void {
    for (let call = queue.peek(); call; call = queue.peek()) {
      try {
        const thread = this.#leastLoaded()
        if (!thread.accepts(call)) return
        queue.shift()
        thread.send(call)
      } catch (error) {
        queue.shift()
        call.waiter.fail(error)
      }
    }
  }

  #leastLoaded(): Thread {
    let best: Thread | undefined
    for (const thread of this.#threads) if (!best || thread.load < best.load) best = thread
    if (best && (best.load === 0 || this.#threads.size >= this.#size)) return best
    // It serves every caller, so its events must not run in the async context of this one.
    const thread = withoutStores(() => new Thread(this))
    this.#threads.add(thread)
    return thread
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('ThreadPool', { ...this.stats(), closed: this.#closed })
  }
}

/**
 * Creates a pool over a JavaScript module, given by URL or absolute path. Threads start on demand,
 * and idle ones do not hold the process open.
 *
 * @example
 * ```ts
 * import { threadPool } from '@x/scheduler'
 *
 * // Give the URL of a module of your own, such as new URL('./work.js', import.meta.url).
 * await using work = threadPool<{ basename(path: string): string }>('node:path')
 * console.log(await work.offload('basename', ['/var/log'])) // => log
 * ```
 */
export function threadPool<M = Record<string, (...args: unknown[]) => unknown>>(
  module: URL | string,
  options: ThreadPoolOptions = {},
): ThreadPool<M> {
  return new WorkerPool<M>(module, options)
}
