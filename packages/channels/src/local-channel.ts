// Invariants:
// - Receivers wait only while the buffer is empty, and senders only while it is full. Both wait at
//   once only as two cases of one select.
// - A value moves in the same tick in which its waiter is resumed, and a cancelled waiter leaves
//   its list in the tick of the cancellation. So none is lost or doubled.
// - A closed channel has no waiters.

import { inspect } from 'node:util'
import { RingQueue } from '@x/containers'
import { checkCount, checkKeys, checkWait, summary } from '@x/internal'
import {
  isCancelled,
  proceed,
  suspend,
  throwIfCancelled,
  type Waiter,
  WaitList,
  type WaitOptions,
} from '@x/scheduler'
import type { Channel, ChannelOptions } from './channel.js'
import { checkArray } from './check.js'
import { ChannelClosedError, endOf, withUnsent } from './errors.js'
import { atHandFirst, DONE, iterator, untilClosed } from './iterate.js'
import { batchTaker } from './linger.js'
import { BATCHES } from './options.js'
import { type Giver, giverFor, type Leave, PendingReads, type Read, type Taker } from './parties.js'
import { checkHandler, closedOutcome, type Outcome, type SelectCase } from './select.js'
import type { BatchOptions } from './types.js'

/** What `#take` gives when nothing is at hand, since `undefined` can be a value. */
const NONE: unique symbol = Symbol('none')
/** The buffer begins this small, and grows up to the capacity. */
const FIRST_SIZE = 16

export class LocalChannel<T> implements Channel<T> {
  readonly capacity: number
  readonly #buffer: RingQueue<T>
  /** The receives and the sends that wait, oldest first. */
  readonly #takers = new WaitList<Taker<T>>()
  readonly #givers = new WaitList<Giver<T>>()
  /** Each completes "waiting for …". */
  readonly #forValue: string
  readonly #forRoom: string
  readonly #onRoom: (() => void) | undefined
  /** Called whenever a receiver learns of the end. */
  protected onEndHeard?(): void
  /** Both are set by the first `close`. */
  #closed = false
  #error: unknown

  /** @param onRoom For a channel that only `trySend` fills: told after a take, and on close. */
  constructor(capacity: number, options: ChannelOptions | undefined, onRoom?: () => void) {
    this.#onRoom = onRoom
    this.capacity = checkCount('capacity', capacity, 0)
    this.#buffer = new RingQueue(Math.min(capacity, FIRST_SIZE), { maxCapacity: capacity })
    const label = options?.name === undefined ? 'a channel' : `channel "${options.name}"`
    this.#forValue = `a value from ${label}`
    this.#forRoom = `room in ${label}`
  }

  get length(): number {
    return this.#buffer.length
  }

  get closed(): boolean {
    return this.#closed
  }

  trySend(value: T): boolean {
    if (this.#closed) throw this.#refusal([value])
    return this.#put(value)
  }

  trySendMany(values: readonly T[]): number {
    checkArray(values)
    if (this.#closed) throw this.#refusal(values)
    let count = 0
    while (count < values.length && this.#takers.length > 0) this.#put(values[count++] as T)
    return count + this.#buffer.pushMany(values, count)
  }

  send(value: T, options?: WaitOptions): Promise<void> {
    if (!this.#closed && !isCancelled(options) && this.#put(value)) return proceed(undefined)
    options = checkWait('Channel.send', options)
    return suspend(this.#forRoom, (waiter) => this.#offer(giverFor([value], waiter)), options)
  }

  sendMany(values: readonly T[], options?: WaitOptions): Promise<void> {
    try {
      checkArray(values)
      throwIfCancelled(options)
      const sent = this.trySendMany(values)
      // A copy, since the caller may reuse its array while this waits.
      return sent < values.length ? this.#sendRest(values.slice(sent), options) : proceed(undefined)
    } catch (error) {
      return Promise.reject(withUnsent(error, values))
    }
  }

  onSend<R, C>(value: T, handler: () => R, onClosed?: (error: unknown) => C): SelectCase<R | C> {
    checkHandler(handler)
    return {
      what: this.#forRoom,
      attempt: (): Outcome<R | C> | undefined => {
        if (this.#closed) return closedOutcome(this.#refusal([value]), onClosed)
        return this.#put(value) ? handler : undefined
      },
      register: (waiter) =>
        this.#offer({
          values: [value],
          next: 0,
          done: () => waiter.resume(handler),
          refuse: (error) => waiter.resume(closedOutcome(error, onClosed)),
        }),
    }
  }

  peek(): { value: T } | undefined {
    if (this.#buffer.length > 0) return { value: this.#buffer.peek() as T }
    const giver = this.#givers.peek()
    return giver && { value: giver.values[giver.next] as T }
  }

  tryReceive(): { value: T } | undefined {
    const value = this.#take()
    if (value !== NONE) return { value }
    if (this.#closed) throw endOf(this.#tellEnd())
    return undefined
  }

  tryReceiveMany(max: number): T[] {
    const values = this.#takeUpTo(checkCount('max', max, 1))
    if (values.length === 0 && this.#closed) throw endOf(this.#tellEnd())
    return values
  }

  receive(options?: WaitOptions): Promise<T> {
    const value = isCancelled(options) ? NONE : this.#take()
    if (value !== NONE) return proceed(value)
    return suspend(this.#forValue, this.#awaitValue, checkWait('Channel.receive', options))
  }

  receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    try {
      checkCount('max', max, 1)
    } catch (error) {
      return Promise.reject(error)
    }
    const values = isCancelled(options) ? [] : this.#takeUpTo(max)
    return values.length > 0 ? proceed(values) : this.#awaitMany(max, options)
  }

  onReceive<R, C>(handler: (value: T) => R, onClosed?: (error: unknown) => C): SelectCase<R | C> {
    checkHandler(handler)
    return {
      what: this.#forValue,
      attempt: (): Outcome<R | C> | undefined => {
        const value = this.#take()
        if (value !== NONE) return () => handler(value)
        return this.#closed ? closedOutcome(endOf(this.#tellEnd()), onClosed) : undefined
      },
      register: (waiter) =>
        this.#ask({
          give: (value) => waiter.resume(() => handler(value)),
          end: (error) => waiter.resume(closedOutcome(endOf(error), onClosed)),
        }),
    }
  }

  values(options?: WaitOptions): AsyncIterableIterator<T> {
    options = checkWait('Channel.values', options)
    const reads = new PendingReads(this.#awaitStep)
    const next = (): Promise<IteratorResult<T, undefined>> => {
      const value = isCancelled(options) ? NONE : this.#take()
      return value === NONE
        ? suspend(this.#forValue, reads.register, options)
        : proceed({ done: false, value })
    }
    return iterator(next, () => reads.end())
  }

  batches(max: number, options?: BatchOptions): AsyncIterableIterator<T[]> {
    checkKeys('Channel.batches', options, BATCHES)
    const waiting = untilClosed(batchTaker(max, options, this.receiveMany.bind(this)), options)
    if (options?.linger) return waiting
    const atHand = (): T[] =>
      isCancelled(options) ? [] : this.#takeUpTo(checkCount('max', max, 1))
    return atHandFirst(atHand, waiting)
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    return this.values()
  }

  close(error?: unknown): void {
    if (this.#closed) return
    this.#closed = true
    this.#error = error
    for (const taker of this.#takers.drain()) taker.end(this.#tellEnd())
    for (const { values, next, refuse } of this.#givers.drain())
      refuse(this.#refusal(values.slice(next)))
    this.#onRoom?.()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Channel', {
      length: this.length,
      capacity: this.capacity,
      closed: this.closed,
      senders: this.#givers.length,
      receivers: this.#takers.length,
    })
  }

  [Symbol.dispose](): void {
    this.close()
  }

  async #sendRest(values: T[], options: WaitOptions | undefined): Promise<void> {
    let giver: Giver<T> | undefined
    const register = (waiter: Waiter<void>): Leave => {
      giver = giverFor(values, waiter)
      return this.#offer(giver)
    }
    try {
      await suspend(this.#forRoom, register, checkWait('Channel.sendMany', options))
    } catch (error) {
      throw withUnsent(error, values.slice(giver?.next))
    }
  }

  async #awaitMany(max: number, options: WaitOptions | undefined): Promise<T[]> {
    options = checkWait('Channel.receiveMany', options)
    const step = await suspend(this.#forValue, this.#awaitStep, options)
    if (step.done) throw endOf(undefined)
    const rest = this.#takeUpTo(max - 1)
    rest.unshift(step.value)
    return rest
  }

  /** Gives the value to a receive that waits, or else to the buffer. False if that is full. */
  #put(value: T): boolean {
    const taker = this.#takers.shift()
    if (taker === undefined) return this.#buffer.push(value)
    taker.give(value)
    return true
  }

  #take(): T | typeof NONE {
    const buffer = this.#buffer
    const giver = this.#givers.peek()
    if (giver === undefined) {
      if (buffer.length === 0) return NONE
      const value = buffer.pop() as T
      this.#onRoom?.()
      return value
    }
    // A send waits. Its value goes behind those in the buffer, if there are any.
    let value = giver.values[giver.next++] as T
    if (buffer.length > 0) {
      const oldest = buffer.pop() as T
      buffer.push(value)
      value = oldest
    }
    if (giver.next >= giver.values.length) this.#givers.shift()?.done()
    return value
  }

  #takeUpTo(max: number): T[] {
    const buffer = this.#buffer
    const values = buffer.popMany(max)
    // Waiting senders come next, and then refill the buffer.
    for (let giver = this.#givers.peek(); giver; giver = this.#givers.peek()) {
      while (values.length < max && giver.next < giver.values.length)
        values.push(giver.values[giver.next++] as T)
      giver.next += buffer.pushMany(giver.values, giver.next)
      if (giver.next < giver.values.length) break
      this.#givers.shift()?.done()
    }
    if (values.length > 0) this.#onRoom?.()
    return values
  }

  /** The error of the close, if any, for a receiver that has come to the end. */
  #tellEnd(): unknown {
    this.onEndHeard?.()
    return this.#error
  }

  #refusal(unsent: readonly T[]): ChannelClosedError {
    return new ChannelClosedError('send', unsent, this.#error)
  }

  #offer(giver: Giver<T>): Leave {
    if (!this.#closed) return this.#givers.add(giver)
    giver.refuse(this.#refusal(giver.values))
    return undefined
  }

  #ask(taker: Taker<T>): Leave {
    if (!this.#closed) return this.#takers.add(taker)
    taker.end(this.#tellEnd())
    return undefined
  }

  readonly #awaitValue = (waiter: Waiter<T>): Leave =>
    this.#ask({ give: (value) => waiter.resume(value), end: (error) => waiter.fail(endOf(error)) })

  /** The value is wrapped, so that a promise among the values arrives as a promise. */
  readonly #awaitStep = (waiter: Read<T>): Leave =>
    this.#ask({
      give: (value) => waiter.resume({ done: false, value }),
      end: (error) => (error === undefined ? waiter.resume(DONE) : waiter.fail(endOf(error))),
    })
}
