// Invariants:
// - A value goes to every subscriber in one tick, or to none.
// - Senders wait only while some subscriber is full.

import { inspect } from 'node:util'
import { checkCount, checkKeys, checkWait, summary } from '@x/internal'
import {
  isCancelled,
  proceed,
  suspend,
  type Waiter,
  WaitList,
  type WaitOptions,
} from '@x/scheduler'
import { type Channel, type ChannelOptions, LocalChannel } from './channel.js'
import { checkArray } from './check.js'
import { ChannelClosedError, withUnsent } from './errors.js'
import { CHANNEL } from './options.js'
import type { LocalReceiver, Sender } from './types.js'

/** One subscriber's values. Until it is closed or disposed of, it can hold up the senders. */
export interface Subscription<T> extends LocalReceiver<T>, Disposable {
  /** Unsubscribes. What it holds can still be received. */
  close(): void
}

/** A sender whose every value goes to all its subscribers. With none, a value is dropped. */
export interface Broadcast<T> extends Sender<T>, Disposable {
  readonly closed: boolean
  /** Gives a receiver of what is sent from now on. */
  subscribe(): Subscription<T>
  /** Sends if every subscriber has room. Throws `ChannelClosedError` once it is closed. */
  trySend(value: T): boolean
  /** Closes every subscription, with the `error` if one is given. */
  close(error?: unknown): void
}

/** A waiting send of `values`, of which those before `next` have gone. */
interface Pending<T> {
  readonly values: readonly T[]
  next: number
}

class Broadcaster<T> implements Broadcast<T> {
  readonly #capacity: number
  readonly #options: ChannelOptions | undefined
  readonly #forRoom: string
  readonly #subscribers = new Set<Channel<T>>()
  readonly #full = new Set<Channel<T>>()
  readonly #senders = new WaitList<{ send: Pending<T>; waiter: Waiter<void> }>()
  #closed = false
  #error: unknown

  constructor(capacity: number, options: ChannelOptions | undefined) {
    this.#capacity = checkCount('capacity', capacity, 1)
    this.#options = options
    const label = options?.name === undefined ? 'a broadcast' : `broadcast "${options.name}"`
    this.#forRoom = `the slowest subscriber of ${label}`
  }

  get closed(): boolean {
    return this.#closed
  }

  subscribe(): Subscription<T> {
    const mine: Channel<T> = new LocalChannel<T>(this.#capacity, this.#options, () => {
      if (mine.closed) this.#subscribers.delete(mine)
      if (this.#full.delete(mine)) this.#advance()
    })
    if (this.#closed) mine.close(this.#error)
    else this.#subscribers.add(mine)
    return mine
  }

  trySend(value: T): boolean {
    if (this.#closed) throw new ChannelClosedError('send', [value], this.#error)
    if (this.#full.size > 0) return false
    for (const subscriber of this.#subscribers) {
      subscriber.trySend(value)
      if (subscriber.length >= this.#capacity) this.#full.add(subscriber)
    }
    return true
  }

  send(value: T, options?: WaitOptions): Promise<void> {
    if (!this.#closed && !isCancelled(options) && this.trySend(value)) return proceed(undefined)
    return this.#wait({ values: [value], next: 0 }, checkWait('Broadcast.send', options))
  }

  async sendMany(values: readonly T[], options?: WaitOptions): Promise<void> {
    const send = { values: [...checkArray(values)], next: 0 }
    try {
      await this.#wait(send, checkWait('Broadcast.sendMany', options))
    } catch (error) {
      throw withUnsent(error, send.values.slice(send.next))
    }
  }

  close(error?: unknown): void {
    if (this.#closed) return
    this.#closed = true
    this.#error = error
    for (const { send, waiter } of this.#senders.drain()) waiter.fail(this.#refusal(send))
    for (const subscriber of this.#subscribers) subscriber.close(error)
  }

  [Symbol.dispose](): void {
    this.close()
  }

  #wait(send: Pending<T>, options: WaitOptions | undefined): Promise<void> {
    const register = (waiter: Waiter<void>): (() => void) => {
      if (this.#closed) throw this.#refusal(send)
      const leave = this.#senders.add({ send, waiter })
      this.#advance()
      return leave
    }
    return suspend(this.#forRoom, register, options)
  }

  #advance(): void {
    for (let first = this.#senders.peek(); first; first = this.#senders.peek()) {
      const { send, waiter } = first
      for (; send.next < send.values.length; send.next++) {
        if (!this.trySend(send.values[send.next] as T)) return
      }
      this.#senders.shift()
      waiter.resume()
    }
  }

  #refusal({ values, next }: Pending<T>): ChannelClosedError {
    return new ChannelClosedError('send', values.slice(next), this.#error)
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Broadcast', {
      subscribers: this.#subscribers.size,
      senders: this.#senders.length,
      closed: this.closed,
    })
  }
}

/**
 * Creates a broadcast whose subscribers each buffer `capacity` values. The slowest one slows the
 * senders. A cancelled send reached no subscriber.
 *
 * @example
 * ```ts
 * import { broadcast } from '@x/channels'
 *
 * const events = broadcast<string>(16)
 * using mine = events.subscribe()
 * await events.send('saved')
 * console.log(await mine.receive()) // => saved
 * ```
 */
export function broadcast<T>(capacity = 1, options?: ChannelOptions): Broadcast<T> {
  checkKeys('broadcast', options, CHANNEL)
  return new Broadcaster<T>(capacity, options)
}
