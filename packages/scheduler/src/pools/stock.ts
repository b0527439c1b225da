// Invariants:
// - Slots that are not `gone` never exceed the size, and a leased one has one lease.
// - A caller waits without a slot of its own only while none is idle and no place is free.
// - Every failed `open` fails one caller, if one counts on it. So it is not retried unasked.
// - An `open` or `validate` that nobody counts on, and a hung `close`, lose their place in the end.
// - A callback sees the async stores of the caller for whom it is called at once, or none.

import { warnOfFailure } from '@x/internal'
import { TimeoutError } from '../errors.js'
import { stemsFromCancellation } from '../tasks/cancellation.js'
import { creatorsScheduler } from '../tasks/go.js'
import { type Settled, TaskOwner } from '../tasks/owner.js'
import type { TaskNode } from '../tasks/task-node.js'
import { WaitQueue } from '../tasks/wait.js'
import { type Caller, Callers } from './callers.js'
import { poolClock } from './clock.js'
import { IdleSlots } from './idle-slots.js'
import { withoutStores } from './no-stores.js'
import { Reclaimer } from './reclaimer.js'
import type { Lease, PoolOptions, PoolStats } from './resource-types.js'
import { type Lender, Slot, SlotLease, type SlotState } from './slot.js'

/** How long a cancelled `open` or `validate` gets to end: for a caller, and for a closing pool. */
const STOP_FOR_CALLER_MS = 20
const STOP_FOR_CLOSE_MS = 1000

type TimeLimits = Readonly<Record<'maxIdle' | 'openTimeout' | 'closeTimeout', number>>

/** The slots of a resource pool: it moves each through its states, as the callers need. */
export class Stock<T> implements Lender<T> {
  readonly name: string
  readonly callers: Callers<T>
  /** Who waits for the pool to be closed, and the failures that they will get. */
  readonly closers: WaitQueue
  readonly closeErrors: unknown[] = []
  closed = false
  readonly #options: PoolOptions<T>
  readonly #limits: TimeLimits
  readonly #scheduler = creatorsScheduler()
  readonly #clock = poolClock(this.#scheduler)
  readonly #tasks: TaskOwner
  readonly #idle: IdleSlots<T>
  readonly #reclaimer: Reclaimer<T>
  /** The slots that hold a place. */
  readonly #slots = new Set<Slot<T>>()
  #stopping = 0

  constructor(options: PoolOptions<T>, limits: TimeLimits) {
    this.#options = options
    this.#limits = limits
    const isNamed = options.name !== undefined
    this.name = isNamed ? `pool "${options.name}"` : 'pool'
    const supply = (): void => this.supply()
    const movers = (): Iterable<TaskNode> => this.#tasks.awaited
    this.#tasks = new TaskOwner(this.name, this.#scheduler, (error) => this.#report(error), supply)
    const what = isNamed ? `a resource of ${this.name}` : 'a pooled resource'
    this.callers = new Callers(what, movers, () => {
      this.#reclaimer.callerGaveUp()
      this.supply()
    })
    this.closers = new WaitQueue(`${isNamed ? this.name : 'a pool'} to close`, movers)
    this.#idle = new IdleSlots(this.#clock, limits.maxIdle, (slot) => this.#destroy(slot))
    this.#reclaimer = new Reclaimer(this.#clock, supply)
  }

  /** Whether a resource can be handed out as it is. */
  get hasReady(): boolean {
    return this.#idle.length > 0 && !this.#options.validate
  }

  get isEmpty(): boolean {
    return this.#slots.size === 0 && this.#tasks.awaited.size === 0
  }

  leaseReady(): Lease<T> {
    return this.#lease(this.#idle.takeNewest())
  }

  /** Whether there is a place, or one to reclaim, after `count` queued callers have had theirs. */
  hasPlaceBeyond(count: number): boolean {
    if (this.#hasPlace) return true
    const abandoned = this.callers.abandonedSlots().length
    return abandoned > 0 && abandoned + this.#stopping > count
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
      waiting: this.callers.total,
    }
  }

  /** Fails the callers with `error`, and begins to close whatever is not leased. */
  close(error: Error): void {
    this.closed = true
    while (this.callers.total > 0) this.callers.takeOldest()?.fail(error)
    for (const slot of this.#slots) {
      if (slot.isPreparing) this.#stop(slot, error, STOP_FOR_CLOSE_MS)
      // Nobody needs its place any more, and the limit would hold the process open.
      else if (slot.state === 'closing') slot.clearTimer?.()
    }
    for (const slot of this.#idle.takeAll()) this.#destroy(slot)
    this.#reclaimer.rest()
  }

  cancelCloses(reason: unknown): void {
    const closes = [...this.#tasks.awaited].filter(({ name }) => name === 'close')
    for (const task of closes) withoutStores(() => task.cancel(reason))
  }

  takeBack(slot: Slot<T>, reuse: boolean): void {
    if (!reuse || this.closed) {
      this.#destroy(slot)
    } else if (!this.#options.validate) {
      this.#offer(slot)
    } else {
      // A caller whose own slot is slow to get ready must not wait beside an idle one.
      if (this.callers.length === 0) this.callers.spareOldestSlot()
      this.#park(slot)
    }
    this.supply()
  }

  /**
   * Finds a slot for each caller who has none, and tells the closers when nothing is left.
   *
   * @param newcomer The caller in whose async context this runs, if any.
   */
  supply(newcomer?: Caller): void {
    const { callers } = this
    this.#reclaimer.rest()
    while (callers.length > 0) {
      if (!this.#hasPlace) {
        if (!callers.hasSpare || callers.length <= this.#stopping) break
        const slot = this.#reclaimer.pick(callers.abandonedSlots())
        if (slot === undefined) break
        this.#stop(slot, 'every caller gave up', STOP_FOR_CALLER_MS)
      } else if (callers.first === newcomer) {
        this.#prepareNext()
      } else {
        withoutStores(() => this.#prepareNext())
      }
    }
    if (this.closed && this.isEmpty) this.closers.resumeAll()
  }

  get #hasPlace(): boolean {
    return this.#idle.length > 0 || this.#slots.size < this.#options.size
  }

  /** Moves a slot on, and calls off the time limit of its last state. */
  #enter(slot: Slot<T>, state: SlotState, limit = Infinity, onLimit?: () => void): void {
    slot.clearTimer?.()
    slot.clearTimer = onLimit && limit < Infinity ? this.#clock.setTimer(limit, onLimit) : undefined
    if (slot.isPreparing) this.#reclaimer.ended(slot)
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

  #offer(slot: Slot<T>, caller = this.callers.takeOldest()): void {
    if (caller === undefined) this.#park(slot)
    else caller.resume(this.#lease(slot))
  }

  #prepareNext(): void {
    if (this.#idle.length > 0) this.#validate(this.#idle.takeNewest())
    else this.#open()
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
    this.#enter(slot, state, this.#limits.openTimeout, () => {
      const ms = this.#limits.openTimeout
      const error = new TimeoutError(
        ms,
        `Cannot ${name} a resource of the ${this.name}: it exceeds openTimeout (${ms} ms)`,
      )
      this.#fail(slot, error)
      this.#stop(slot, error, STOP_FOR_CALLER_MS)
      this.supply()
    })
    const deadline = this.#scheduler().now() + this.#limits.openTimeout
    this.#reclaimer.began(slot)
    this.callers.pair(slot)
    // Not within the caller's frame: an `open` that throws at once would recurse through supply.
    const later = (): Promise<unknown> => Promise.resolve().then(work)
    slot.preparer = this.#tasks.call(name, later, (result, task) => {
      this.#prepared(slot, result, task)
      this.supply()
    })
    slot.preparer.ensureExtras().deadline = deadline
    return slot.preparer
  }

  #prepared(slot: Slot<T>, result: Settled, task: TaskNode): void {
    // The limit was on the call, and not on the tasks that it started.
    task.ensureExtras().deadline = undefined
    if ('error' in result) {
      if (slot.isPreparing) this.#fail(slot, result.error)
      else if (!stemsFromCancellation(task, result.error)) this.#report(result.error)
    } else if (result.value && slot.isPreparing) {
      this.#reclaimer.succeeded(slot)
      this.#enter(slot, 'idle')
      this.#offer(slot, this.callers.takeOldestFor(slot))
      return
    }
    this.callers.unpair(slot)
    this.#destroy(slot)
  }

  /** A failed `validate` fails no caller, since another resource can be tried. */
  #fail(slot: Slot<T>, error: unknown): void {
    const caller = slot.state === 'opening' ? this.callers.takeOldestFor(slot) : undefined
    if (caller) caller.fail(error)
    else this.#report(error)
  }

  /** Cancels an `open` or `validate`. If it has not ended after `ms`, the pool goes on without it. */
  #stop(slot: Slot<T>, reason: unknown, ms: number): void {
    const task = slot.preparer as TaskNode
    this.callers.unpair(slot)
    this.#enter(slot, 'stopping', ms, () => {
      this.#tasks.awaited.delete(task)
      this.#destroy(slot)
      this.supply()
    })
    // The listeners of its signal run within this call.
    withoutStores(() => task.cancel(reason))
  }

  /** Closes the slot's resource, if it has one, and frees its place, if it has one. */
  #destroy(slot: Slot<T>): void {
    if (!slot.hasResource) {
      if (slot.state !== 'closing') this.#free(slot)
      return
    }
    slot.hasResource = false
    const ms = this.#limits.closeTimeout
    this.#enter(slot, 'closing', this.closed ? Infinity : ms, () => {
      this.#report(
        new TimeoutError(
          ms,
          `A resource of the ${this.name} has not closed after ${ms} ms, and loses its place`,
        ),
      )
      this.#enter(slot, 'gone')
      this.supply()
    })
    this.#tasks.call(
      'close',
      () => this.#options.close?.(slot.value),
      (result, task) => {
        if ('error' in result) {
          if (this.closed && !task.cancelRequested) this.closeErrors.push(result.error)
          else this.#report(result.error)
        }
        this.#free(slot)
        this.supply()
      },
    )
  }

  #free(slot: Slot<T>): void {
    this.#enter(slot, 'gone')
    withoutStores(() => {
      for (const task of [slot.opener, slot.preparer]) task?.cancel('its resource was closed')
    })
  }

  /** On its own microtask, so that a handler that throws cannot upset the slots. */
  #report(error: unknown): void {
    withoutStores(() => queueMicrotask(() => (this.#options.onError ?? warnOfFailure)(error)))
  }
}
