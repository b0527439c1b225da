import type { WaitOptions } from '../tasks/task.js'

/** Options of `pool`. */
export interface PoolOptions<T> {
  /** The most resources that exist at once. */
  size: number
  /** Milliseconds after which an unused resource is closed. Default 60,000. */
  maxIdle?: number | undefined
  /**
   * Milliseconds after which an `open` is cancelled and fails a caller with `TimeoutError`. A
   * `validate` that takes as long counts as false. Default: no limit.
   */
  openTimeout?: number | undefined
  /**
   * Milliseconds after which a resource that is still closing loses its place to the next, and
   * `onError` gets a `TimeoutError`. Default 5,000. It does not limit the pool's own `close`.
   */
  closeTimeout?: number | undefined
  /**
   * The most callers that wait while no place is free. One more gets `TaskQueueFullError`.
   * Default: no limit.
   */
  maxWaiting?: number | undefined
  /** Tells this pool from others in the task tree and in errors. */
  name?: string | undefined
  /**
   * Runs in a task of the pool's own. Tasks that it starts run on until their resource is closed,
   * and their failures go to `onError`.
   */
  open(): T | PromiseLike<T>
  /** Frees a resource that has expired or was discarded, and each one when the pool closes. */
  close?(resource: T): unknown
  /** Asked before each reuse. On false or an error, the resource is closed and another is tried. */
  validate?(resource: T): boolean | PromiseLike<boolean>
  /** Gets errors that no caller waits for, such as a failed close. Default: a process warning. */
  onError?(error: unknown): void
}

/** The use of one resource. The first `release` or `discard` ends it; `using` releases. */
export interface Lease<T> extends Disposable {
  /** The resource. Do not use it after the lease has ended. */
  readonly value: T
  /** Gives the resource back for reuse. */
  release(): void
  /** Closes the resource, and frees its place for a new one. */
  discard(): void
}

/** How many resources of a pool are in each state, and how many callers wait. */
export interface PoolStats {
  /** The most resources that the pool may have. */
  size: number
  /** The resources that are open and unused. */
  idle: number
  /** The resources that callers hold. */
  leased: number
  /** Being opened or validated. */
  opening: number
  /** The resources whose `close` is running. */
  closing: number
  /** The callers who have no resource yet. */
  waiting: number
}

/** A bounded set of reusable resources, handed out first come, first served. */
export interface Pool<T> extends AsyncDisposable {
  /** Waits for a resource, and throws what `open` throws. A cancelled call took nothing. */
  acquire(options?: WaitOptions): Promise<Lease<T>>
  /**
   * Runs `fn` with a resource, and releases it afterwards. If `fn` ends by a cancellation or a
   * timeout, the resource is discarded instead, since it may be in the middle of an exchange.
   */
  withLease<R>(
    fn: (resource: T, lease: Lease<T>) => R | PromiseLike<R>,
    options?: WaitOptions,
  ): Promise<R>
  /** How many resources are in each state now, and how many callers wait. */
  stats(): PoolStats
  /**
   * Rejects waiting callers with `PoolClosedError`, waits for open leases and closes everything.
   * Only the signal ends that wait, not the task's cancellation. It also cancels a hung `close`.
   */
  close(options?: WaitOptions): Promise<void>
}
