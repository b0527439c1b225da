// Invariants:
// - Idle, leased, opening (or being validated) and closing resources together never exceed size.
// - No more resources are being opened than callers waited when each began, and every failed open
//   fails one caller. So a failing `open` frees its place and is not retried without a request.
import { checkCount, checkDuration, checkFunction } from '../check.js'
import { combine, PoolClosedError } from '../errors.js'
import { currentScheduler, detach } from '../tasks/go.js'
import type { Scheduler } from '../tasks/scheduler.js'
import { isCancelled, proceed, suspend, type Waiter } from '../tasks/suspend.js'
import type { Task, WaitOptions } from '../tasks/task.js'
import { WaitList } from '../tasks/wait-list.js'

/** Options of `pool`. */
export interface PoolOptions<T> {
  /** The most resources that exist at once. */
  size: number
  /** Milliseconds after which an unused resource is closed. Default 60,000. */
  maxIdle?: number | undefined
  /** Runs in a task of the pool's own, which `close` cancels. */
  open(): T | PromiseLike<T>
  close?(resource: T): unknown
  /** Asked before each reuse. On false or an error, the resource is closed and another is tried. */
  validate?(resource: T): boolean | PromiseLike<boolean>
  /** Gets errors that no caller waits for, such as a failed close. Default: a process warning. */
  onError?(error: unknown): void
}

/** The use of one resource. The first `release` or `discard` ends it; `using` releases. */
export interface Lease<T> extends Disposable {
  readonly value: T
  /** Gives the resource back for reuse. */
  release(): void
  /** Closes the resource, and frees its place for a new one. */
  discard(): void
}

/** How many resources of a pool are in each state, and how many callers wait. */
export interface PoolStats {
  size: number
  idle: number
  leased: number
  opening: number
  closing: number
  waiting: number
}

/** A bounded set of reusable resources, handed out first come, first served. */
export interface Pool<T> extends AsyncDisposable {
  /** Waits for a resource, and throws what `open` throws. A cancelled call took nothing. */
  acquire(options?: WaitOptions): Promise<Lease<T>>
  /** Runs `fn` with a resource, and releases it however `fn` ends. */
  withLease<R>(fn: (resource: T) => R | PromiseLike<R>, options?: WaitOptions): Promise<R>
  stats(): PoolStats
  /**
   * Rejects waiting callers with `PoolClosedError`, waits for open leases and closes everything.
   * Only the signal ends that wait, not the task's cancellation.
   */
  close(options?: WaitOptions): Promise<void>
}

class PoolLease<T> implements Lease<T> {
  readonly value: T
  #pool: ResourcePool<T> | undefined

  constructor(pool: ResourcePool<T>, value: T) {
    this.#pool = pool
    this.value = value
  }

  release(): void {
    this.#end(true)
  }

  discard(): void {
    this.#end(false)
  }

  [Symbol.dispose](): void {
    this.#end(true)
  }

  #end(reuse: boolean): void {
    const pool = this.#pool
    this.#pool = undefined
    pool?.takeBack(this.value, reuse)
  }
}

function warn(error: unknown): void {
  process.emitWarning(error instanceof Error ? error : String(error))
}

class ResourcePool<T> implements Pool<T> {
  readonly #options: PoolOptions<T>
  readonly #maxIdle: number
  /** Oldest first. The newest is reused, so that a surplus can expire. */
  readonly #idle: { value: T; since: number }[] = []
  readonly #opening = new Set<Task>()
  readonly #waiters = new WaitList<Waiter<Lease<T>>>()
  readonly #closers = new WaitList<Waiter<void>>()
  readonly #closeErrors: unknown[] = []
  #leased = 0
  #closing = 0
  #closed = false
  #clearTimer: (() => void) | undefined

  constructor(options: PoolOptions<T>) {
    checkCount('size', options?.size, 1)
    checkFunction('open', options.open)
    for (const name of ['close', 'validate', 'onError'] as const) {
      if (options[name] !== undefined) checkFunction(name, options[name])
    }
    this.#maxIdle = checkDuration('maxIdle', options.maxIdle ?? 60_000)
    this.#options = options
  }

  acquire(options?: WaitOptions): Promise<Lease<T>> {
    if (this.#idle.length > 0 && !this.#options.validate && !isCancelled(options)) {
      return proceed(this.#lease(this.#idle.pop()?.value as T))
    }
    return suspend('a pooled resource', this.#enqueue, options)
  }

  async withLease<R>(fn: (resource: T) => R | PromiseLike<R>, options?: WaitOptions): Promise<R> {
    const lease = await this.acquire(options)
    try {
      return await fn(lease.value)
    } finally {
      lease.release()
    }
  }

  stats(): PoolStats {
    return {
      size: this.#options.size,
      idle: this.#idle.length,
      leased: this.#leased,
      opening: this.#opening.size,
      closing: this.#closing,
      waiting: this.#waiters.length,
    }
  }

  async close(options?: WaitOptions): Promise<void> {
    this.#closed = true
    this.#clearTimer?.()
    const error = new PoolClosedError('Cannot acquire a resource: the pool was closed')
    for (const waiter of this.#waiters.drain()) waiter.fail(error)
    for (const task of this.#opening) task.cancel(error)
    for (const { value } of this.#idle.splice(0)) this.#destroy(value)
    if (this.#total > 0) {
      const register = (waiter: Waiter<void>): (() => void) => this.#closers.add(waiter)
      await suspend('a pool to close', register, { signal: options?.signal, shielded: true })
    }
    if (this.#closeErrors.length > 0) throw combine(this.#closeErrors.splice(0), 'closing a pool')
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  takeBack(value: T, reuse: boolean): void {
    this.#leased--
    if (reuse) this.#offer(value, !this.#options.validate)
    else this.#destroy(value)
  }

  get #total(): number {
    return this.#idle.length + this.#leased + this.#opening.size + this.#closing
  }

  readonly #enqueue = (waiter: Waiter<Lease<T>>): (() => void) => {
    if (this.#closed) throw new PoolClosedError('Cannot acquire a resource: the pool is closed')
    const leave = this.#waiters.add(waiter)
    this.#supply()
    return leave
  }

  #lease(value: T): Lease<T> {
    this.#leased++
    return new PoolLease(this, value)
  }

  #offer(value: T, trusted: boolean): void {
    if (this.#closed) {
      this.#destroy(value)
    } else if (trusted && this.#waiters.length > 0) {
      this.#waiters.shift()?.resume(this.#lease(value))
    } else {
      this.#idle.push({ value, since: currentScheduler().now() })
      this.#supply()
      if (!this.#clearTimer) this.#armTimer()
    }
  }

  /** Starts what the waiters need, and tells `close` when nothing is left. */
  #supply(): void {
    while (this.#waiters.length > this.#opening.size) {
      const idle = this.#idle.pop()
      if (!idle && this.#total >= this.#options.size) break
      detach('pool open', (task) => this.#prepare(task, idle))
    }
    if (this.#closed && this.#total === 0)
      for (const waiter of this.#closers.drain()) waiter.resume()
  }

  async #prepare(task: Task, used: { value: T } | undefined): Promise<void> {
    this.#opening.add(task)
    let ready: { value: T } | undefined
    try {
      // Not within the caller's frame: an `open` that throws at once would recurse through supply.
      await undefined
      if (!used) ready = { value: await this.#options.open() }
      else if (await this.#options.validate?.(used.value)) ready = used
    } catch (error) {
      const waiter = used ? undefined : this.#waiters.shift()
      if (waiter) waiter.fail(error)
      else if (!task.cancelRequested) this.#report(error)
    }
    this.#opening.delete(task)
    if (ready) this.#offer(ready.value, true)
    else if (used) this.#destroy(used.value)
    this.#supply()
  }

  #destroy(value: T, scheduler?: Scheduler): void {
    this.#closing++
    const close = async (): Promise<void> => {
      try {
        await this.#options.close?.(value)
      } catch (error) {
        if (this.#closed) this.#closeErrors.push(error)
        else this.#report(error)
      }
      this.#closing--
      this.#supply()
    }
    detach('pool close', close, undefined, scheduler)
  }

  /** On its own microtask, so that a handler that throws cannot upset the counts. */
  #report(error: unknown): void {
    queueMicrotask(() => (this.#options.onError ?? warn)(error))
  }

  #armTimer(scheduler = currentScheduler()): void {
    this.#clearTimer = undefined
    const oldest = this.#idle[0]
    if (!oldest || this.#maxIdle === Infinity) return
    const expire = (): void => {
      const fresh = this.#idle.findIndex(({ since }) => scheduler.now() - since < this.#maxIdle)
      const expired = this.#idle.splice(0, fresh < 0 ? this.#idle.length : fresh)
      for (const { value } of expired) this.#destroy(value, scheduler)
      this.#armTimer(scheduler)
    }
    const left = Math.max(0, oldest.since + this.#maxIdle - scheduler.now())
    this.#clearTimer = scheduler.setTimer(left, expire, { background: true })
  }
}

/** Creates a pool. Resources are opened on demand. */
export function pool<T>(options: PoolOptions<T>): Pool<T> {
  return new ResourcePool(options)
}
