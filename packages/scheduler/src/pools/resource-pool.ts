import { inspect } from 'node:util'
import {
  checkCount,
  checkDuration,
  checkFunction,
  checkKeys,
  checkWait,
  summary,
} from '@x/internal'
import { combine, PoolClosedError, TaskQueueFullError } from '../errors.js'
import { POOL } from '../options.js'
import { wasCutShort } from '../tasks/cancellation.js'
import { isCancelled, proceed, waitIn, waitingTask } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { Caller } from './callers.js'
import type { Lease, Pool, PoolOptions, PoolStats } from './resource-types.js'
import { Stock } from './stock.js'

/** What the users of a pool call. Its `Stock` does the work. */
class ResourcePool<T> implements Pool<T> {
  readonly #stock: Stock<T>
  readonly #maxWaiting: number

  constructor(options: PoolOptions<T>) {
    checkKeys('pool', options, POOL)
    checkCount('size', options?.size, 1)
    checkFunction('open', options.open)
    for (const name of ['close', 'validate', 'onError'] as const) {
      if (options[name] !== undefined) checkFunction(name, options[name])
    }
    const maxIdle = checkDuration('maxIdle', options.maxIdle ?? 60_000)
    this.#maxWaiting = checkCount('maxWaiting', options.maxWaiting ?? Infinity, 0)
    const openTimeout = checkDuration('openTimeout', options.openTimeout ?? Infinity)
    const closeTimeout = checkDuration('closeTimeout', options.closeTimeout ?? 5000)
    this.#stock = new Stock(options, { maxIdle, openTimeout, closeTimeout })
  }

  acquire(options?: WaitOptions): Promise<Lease<T>> {
    const lease = this.#leaseAtOnce(options)
    return lease === undefined ? this.#waitForLease('Pool.acquire', options) : proceed(lease)
  }

  // An async function, since the stack of an error shows only the callers that `await` links to it.
  async withLease<R>(
    fn: (resource: T, lease: Lease<T>) => R | PromiseLike<R>,
    options?: WaitOptions,
  ): Promise<R> {
    let lease = this.#leaseAtOnce(options)
    if (lease === undefined) lease = await this.#waitForLease('Pool.withLease', options)
    else await proceed(undefined)
    try {
      return await fn(lease.value, lease)
    } catch (error) {
      if (isCancelled(options) || wasCutShort(error)) lease.discard()
      throw error
    } finally {
      lease.release()
    }
  }

  #leaseAtOnce(options: WaitOptions | undefined): Lease<T> | undefined {
    return this.#stock.hasReady && !isCancelled(options) ? this.#stock.leaseReady() : undefined
  }

  #waitForLease(call: string, options: WaitOptions | undefined): Promise<Lease<T>> {
    checkWait(call, options)
    const stock = this.#stock
    const { callers } = stock
    try {
      const task = waitingTask(options)
      if (stock.closed) {
        throw new PoolClosedError(`Cannot acquire a resource: the ${stock.name} is closed`)
      }
      const excess = callers.length - this.#maxWaiting
      if (excess >= 0 && !stock.hasPlaceBeyond(excess)) {
        throw new TaskQueueFullError(`for ${callers.what}`, this.#maxWaiting, 'maxWaiting')
      }
      const caller = new Caller<Lease<T>>(task, callers, options)
      callers.add(caller)
      stock.supply(caller)
      return caller.begin()
    } catch (error) {
      return Promise.reject(error)
    }
  }

  stats(): PoolStats {
    return this.#stock.stats()
  }

  async close(options?: WaitOptions): Promise<void> {
    options = checkWait('Pool.close', options)
    const stock = this.#stock
    stock.close(new PoolClosedError(`Cannot acquire a resource: the ${stock.name} was closed`))
    const mayWait = !options?.signal?.aborted
    try {
      if (!stock.isEmpty) await waitIn(stock.closers, { signal: options?.signal, shielded: true })
    } catch (reason) {
      // A `close` that has had no time at all is not known to hang.
      if (mayWait) stock.cancelCloses(reason)
      throw reason
    }
    if (stock.closeErrors.length > 0) throw combine(stock.closeErrors.splice(0), 'closing a pool')
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Pool', { ...this.stats(), closed: this.#stock.closed })
  }
}

/**
 * Creates a pool. Resources are opened on demand, on the scheduler under which it is created.
 *
 * @example
 * ```ts
 * import { pool } from '@x/scheduler'
 *
 * await using connections = pool({ size: 4, open: () => ({ query: () => 'row' }) })
 * console.log(await connections.withLease((connection) => connection.query())) // => row
 * ```
 */
export function pool<T>(options: PoolOptions<T>): Pool<T> {
  return new ResourcePool(options)
}
