// Invariants:
// - Slots that are not `gone` never exceed the size, and a leased one has one lease.
// - A caller waits without a slot of its own only while none is idle and no place is free.
// - Every failed `open` fails one caller, if one counts on it. So it is not retried unasked.
// - An `open` or `validate` that nobody counts on, and a hung `close`, lose their place in the end.

import { inspect } from 'node:util'
import {
  checkCount,
  checkDuration,
  checkFunction,
  checkKeys,
  checkWait,
  summary,
  warnOfFailure,
} from '@x/internal'
import { combine, PoolClosedError, TaskQueueFullError, TimeoutError } from '../errors.js'
import { POOL } from '../options.js'
import { stemsFromCancellation, wasCutShort } from '../tasks/cancellation.js'
import { creatorsScheduler, outsideTask } from '../tasks/go.js'
import { type Settled, TaskOwner } from '../tasks/owner.js'
import { isCancelled, proceed, waitIn, waitingTask } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { TaskNode } from '../tasks/task-node.js'
import { WaitQueue } from '../tasks/wait.js'
import { Caller, Callers } from './callers.js'
import { IdleSlots } from './idle-slots.js'
import type { Lease, Pool, PoolOptions, PoolStats } from './resource-types.js'
import { type Lender, Slot, SlotLease, type SlotState } from './slot.js'

/** How long a cancelled `open` or `validate` gets to end: for a caller, and for a closing pool. */
const STOP_FOR_CALLER_MS = 20
const STOP_FOR_CLOSE_MS = 1000

class ResourcePool<T> implements Pool<T>, Lender<T> {
  readonly #options: PoolOptions<T>
  readonly #name: string
  readonly #maxWaiting: number
  readonly #openTimeout: number
  readonly #closeTimeout: number
  readonly #tasks: TaskOwner
  readonly #callers: Callers<T>
  readonly #closers: WaitQueue
  readonly #idle: IdleSlots<T>
  /** The slots that hold a place. */
  readonly #slots = new Set<Slot<T>>()
  readonly #closeErrors: unknown[] = []
  #stopping = 0
  #closed = false

  constructor(options: PoolOptions<T>) {
    checkKeys('pool', options, POOL)
    checkCount('size', options?.size, 1)
    checkFunction('open', options.open)
    for (const name of ['close', 'validate', 'onError'] as const) {
      if (options[name] !== undefined) checkFunction(name, options[name])
    }
    const maxIdle = checkDuration('maxIdle', options.maxIdle ?? 60_000)
    this.#maxWaiting = checkCount('maxWaiting', options.maxWaiting ?? Infinity, 0)
    this.#openTimeout = checkDuration('openTimeout', options.openTimeout ?? Infinity)
    this.#closeTimeout = checkDuration('closeTimeout', options.closeTimeout ?? 5000)
    this.#options = options
    this.#name = options.name === undefined ? 'pool' : `pool "${options.name}"`

    const scheduler = creatorsScheduler()
    const supply = (): void => this.#supply()
    const movers = (): Iterable<TaskNode> => this.#tasks.awaited
    const isNamed = options.name !== undefined
    this.#tasks = new TaskOwner(this.#name, scheduler, (error) => this.#report(error), supply)
    this.#callers = new Callers(
      isNamed ? `a resource of ${this.#name}` : 'a pooled resource',
      movers,
      supply,
    )
    this.#closers = new WaitQueue(`${isNamed ? this.#name : 'a pool'} to close`, movers)
    this.#idle = new IdleSlots(scheduler, maxIdle, (slot) => this.#destroy(slot))
  }

  acquire(options?: WaitOptions): Promise<Lease<T>> {
    return this.#acquire('Pool.acquire', options)
  }

  #acquire(call: string, options: WaitOptions | undefined): Promise<Lease<T>> {
    if (this.#idle.length > 0 && !this.#options.validate && !isCancelled(options)) {
      return proceed(this.#lease(this.#idle.takeNewest()))
    }
    checkWait(call, options)
    try {
      const task = waitingTask(options)
      if (this.#closed)
        throw new PoolClosedError(`Cannot acquire a resource: the ${this.#name} is closed`)
      if (this.#callers.length >= this.#maxWaiting && !this.#canSupply) {
        throw new TaskQueueFullError(`for ${this.#callers.what}`, this.#maxWaiting, 'maxWaiting')
      }
      const caller = new Caller<Lease<T>>(task, this.#callers, options)
      this.#callers.add(caller)
      this.#supply()
      return caller.promise
    } catch (error) {
      return Promise.reject(error)
    }
  }

  async withLease<R>(
    fn: (resource: T, lease: Lease<T>) => R | PromiseLike<R>,
    options?: WaitOptions,
  ): Promise<R> {
    const lease = await this.#acquire('Pool.withLease', options)
    try {
      return await fn(lease.value, lease)
    } catch (error) {
      if (isCancelled(options) || wasCutShort(error)) lease.discard()
      throw error
    } finally {
      lease.release()
    }
  }

  stats(): PoolStats {
    const count = (...states: SlotState[]): number =>
      [...this.#slots].filter(({ state }) => states.includes(state)).length
    return {
      size: this.#options.size,
      idle: this.#idle.length,
      leased: count('leased'),
      opening: count('opening', 'validating'),
      closing: count('stopping', 'closing'),
      waiting: this.#callers.total,
    }
  }

  async close(options?: WaitOptions): Promise<void> {
    options = checkWait('Pool.close', options)
    this.#closed = true
    const error = new PoolClosedError(`Cannot acquire a resource: the ${this.#name} was closed`)
    while (this.#callers.total > 0) this.#callers.takeOldest()?.fail(error)
    for (const slot of this.#slots) {
      if (slot.isPreparing) this.#stop(slot, error, STOP_FOR_CLOSE_MS)
      // Nobody needs its place any more, and the limit would hold the process open.
      else if (slot.state === 'closing') slot.clearTimer?.()
    }
    for (const slot of this.#idle.takeAll()) this.#destroy(slot)
    const mayWait = !options?.signal?.aborted
    try {
      if (!this.#isEmpty) await waitIn(this.#closers, { signal: options?.signal, shielded: true })
    } catch (reason) {
      // A `close` that has had no time at all is not known to hang.
      const hung = mayWait ? [...this.#tasks.awaited].filter(({ name }) => name === 'close') : []
      for (const task of hung) task.cancel(reason)
      throw reason
    }
    if (this.#closeErrors.length > 0) throw combine(this.#closeErrors.splice(0), 'closing a pool')
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  takeBack(slot: Slot<T>, reuse: boolean): void {
    if (!reuse || this.#closed) {
      this.#destroy(slot)
    } else if (!this.#options.validate) {
      this.#offer(slot)
    } else {
      // A caller whose own slot is slow to get ready must not wait beside an idle one.
      if (this.#callers.length === 0) this.#callers.spareOldestSlot()
      this.#park(slot)
    }
    this.#supply()
  }

  get #isEmpty(): boolean {
    return this.#slots.size === 0 && this.#tasks.awaited.size === 0
  }

  get #canSupply(): boolean {
    return (
      this.#idle.length > 0 ||
      this.#slots.size < this.#options.size ||
      this.#callers.abandonedSlot() !== undefined
    )
  }

  /** Finds a slot for each caller who has none, and tells `close` when nothing is left. */
  #supply(): void {
    const callers = this.#callers
    while (callers.length > 0 && this.#canSupply) {
      if (this.#idle.length > 0) this.#validate(this.#idle.takeNewest())
      else if (this.#slots.size < this.#options.size) this.#open()
      else if (callers.length <= this.#stopping) break
      else
        this.#stop(callers.abandonedSlot() as Slot<T>, 'every caller gave up', STOP_FOR_CALLER_MS)
    }
    if (this.#closed && this.#isEmpty) this.#closers.resumeAll()
  }

  /** Moves a slot on, and calls off the time limit of its last state. */
  #enter(slot: Slot<T>, state: SlotState, limit = Infinity, onLimit?: () => void): void {
    slot.clearTimer?.()
    slot.clearTimer =
      onLimit && limit < Infinity ? this.#tasks.scheduler().setTimer(limit, onLimit) : undefined
    if (slot.state === 'stopping') this.#stopping--
    if (state === 'stopping') this.#stopping++
    slot.state = state
    if (state === 'gone') this.#slots.delete(slot)
  }

  #lease(slot: Slot<T>): Lease<T> {
    slot.state = 'leased'
    return new SlotLease(this, slot)
  }

  #park(slot: Slot<T>): void {
    slot.state = 'idle'
    this.#idle.add(slot)
  }

  #offer(slot: Slot<T>, caller = this.#callers.takeOldest()): void {
    if (caller === undefined) this.#park(slot)
    else caller.resume(this.#lease(slot))
  }

  #open(): void {
    const slot = new Slot<T>()
    this.#slots.add(slot)
    slot.opener = this.#prepare(slot, 'opening', async () => {
      slot.value = await this.#options.open()
      slot.hasResource = true
      return true
    })
  }

  #validate(slot: Slot<T>): void {
    this.#prepare(slot, 'validating', () => this.#options.validate?.(slot.value))
  }

  /** Makes a slot ready for the first caller who has none. `work` gives whether it is. */
  #prepare(slot: Slot<T>, state: 'opening' | 'validating', work: () => unknown): TaskNode {
    const name = state === 'opening' ? 'open' : 'validate'
    this.#enter(slot, state, this.#openTimeout, () => {
      const ms = this.#openTimeout
      const error = new TimeoutError(
        ms,
        `Cannot ${name} a resource of the ${this.#name}: it exceeds openTimeout (${ms} ms)`,
      )
      this.#fail(slot, error)
      this.#stop(slot, error, STOP_FOR_CALLER_MS)
      this.#supply()
    })
    slot.since = this.#tasks.scheduler().now()
    this.#callers.pair(slot)
    // Not within the caller's frame: an `open` that throws at once would recurse through supply.
    const later = (): Promise<unknown> => Promise.resolve().then(work)
    slot.preparer = this.#tasks.call(name, later, (result, task) => {
      this.#prepared(slot, result, task)
      this.#supply()
    })
    return slot.preparer
  }

  #prepared(slot: Slot<T>, result: Settled, task: TaskNode): void {
    if ('error' in result) {
      if (slot.isPreparing) this.#fail(slot, result.error)
      else if (!stemsFromCancellation(task, result.error)) this.#report(result.error)
    } else if (result.value && slot.isPreparing) {
      this.#enter(slot, 'idle')
      this.#offer(slot, this.#callers.takeOldestFor(slot))
      return
    }
    this.#callers.unpair(slot)
    this.#destroy(slot)
  }

  /** A failed `validate` fails no caller, since another resource can be tried. */
  #fail(slot: Slot<T>, error: unknown): void {
    const caller = slot.state === 'opening' ? this.#callers.takeOldestFor(slot) : undefined
    if (caller) caller.fail(error)
    else this.#report(error)
  }

  /** Cancels an `open` or `validate`. If it has not ended after `ms`, the pool goes on without it. */
  #stop(slot: Slot<T>, reason: unknown, ms: number): void {
    const task = slot.preparer as TaskNode
    this.#callers.unpair(slot)
    this.#enter(slot, 'stopping', ms, () => {
      this.#tasks.awaited.delete(task)
      this.#destroy(slot)
      this.#supply()
    })
    task.cancel(reason)
  }

  /** Closes the slot's resource, if it has one, and frees its place, if it has one. */
  #destroy(slot: Slot<T>): void {
    if (!slot.hasResource) {
      if (slot.state !== 'closing') this.#free(slot)
      return
    }
    slot.hasResource = false
    const ms = this.#closeTimeout
    this.#enter(slot, 'closing', this.#closed ? Infinity : ms, () => {
      this.#report(
        new TimeoutError(
          ms,
          `A resource of the ${this.#name} has not closed after ${ms} ms, and loses its place`,
        ),
      )
      this.#enter(slot, 'gone')
      this.#supply()
    })
    this.#tasks.call(
      'close',
      () => this.#options.close?.(slot.value),
      (result, task) => {
        if ('error' in result) {
          if (this.#closed && !task.cancelRequested) this.#closeErrors.push(result.error)
          else this.#report(result.error)
        }
        this.#free(slot)
        this.#supply()
      },
    )
  }

  #free(slot: Slot<T>): void {
    this.#enter(slot, 'gone')
    for (const task of [slot.opener, slot.preparer]) task?.cancel('its resource was closed')
  }

  /** On its own microtask, so that a handler that throws cannot upset the slots. */
  #report(error: unknown): void {
    outsideTask(() => queueMicrotask(() => (this.#options.onError ?? warnOfFailure)(error)))
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Pool', { ...this.stats(), closed: this.#closed })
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
