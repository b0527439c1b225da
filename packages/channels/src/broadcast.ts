// Invariants:
// - A value goes to every subscriber that stays in one tick, or to none.
// - Senders wait only while some subscriber is full, and only with `slow: 'wait'`.

import { inspect } from 'node:util'
import { checkCount, checkKeys, checkWait, summary, warnOnce } from '@x/internal'
import {
  isCancelled,
  proceed,
  suspend,
  type Waiter,
  WaitList,
  type WaitOptions,
} from '@x/scheduler'
import type { ChannelOptions } from './channel.js'
import { checkArray } from './check.js'
import { ChannelClosedError, SubscriberTooSlowError, withUnsent } from './errors.js'
import { LocalChannel } from './local-channel.js'
import { BROADCAST } from './options.js'
import type { LocalReceiver, Sender } from './types.js'

export type BroadcastOptions = NonNullable<Parameters<typeof broadcast>[1]>
type Slow = NonNullable<BroadcastOptions['slow']>

/** One subscriber's values. Until it is closed or disposed of, it can hold up the senders. */
export interface Subscription<T> extends LocalReceiver<T>, Disposable {
  /** The values that it has missed, with `slow: 'dropOldest'`. */
  readonly dropped: number
  /** Unsubscribes. What it holds can still be received. */
  close(): void
}

/** A sender whose every value goes to all its subscribers. With none, a value is dropped. */
export interface Broadcast<T> extends Sender<T>, Disposable {
  /** Whether it was closed. Its subscriptions may still hold values. */
  readonly closed: boolean
  /** Gives a receiver of what is sent from now on. */
  subscribe(): Subscription<T>
  /** Sends if that needs no wait. Throws `ChannelClosedError` once it is closed. */
  trySend(value: T): boolean
  /** Closes every subscription, with the `error` if one is given. */
  close(error?: unknown): void
}

/** A waiting send of `values`, of which those before `next` have gone. */
interface Pending<T> {
  readonly values: readonly T[]
  next: number
}

class Subscriber<T> extends LocalChannel<T> implements Subscription<T> {
  dropped = 0
}

/** An unknown value cannot throw, since released programs may pass the key. */
function checkSlow(slow: unknown = 'wait'): Slow {
  if (slow === 'wait' || slow === 'disconnect' || slow === 'dropOldest') return slow
  warnOnce(
    'X_UNKNOWN_OPTION',
    `broadcast ignores slow: ${inspect(slow)}. It must be 'wait', 'disconnect' or 'dropOldest'.`,
  )
  return 'wait'
}

class Broadcaster<T> implements Broadcast<T> {
  readonly #capacity: number
  readonly #options: ChannelOptions | undefined
  readonly #slow: Slow
  readonly #label: string
  readonly #forRoom: string
  readonly #subscribers = new Set<Subscriber<T>>()
  /** The subscribers that hold up the senders. */
  readonly #full = new Set<Subscriber<T>>()
  readonly #senders = new WaitList<{ send: Pending<T>; waiter: Waiter<void> }>()
  #closed = false
  #error: unknown

  constructor(capacity: number, options: BroadcastOptions | undefined) {
    this.#capacity = checkCount('capacity', capacity, 1)
    this.#options = options
    this.#slow = checkSlow(options?.slow)
    this.#label = options?.name === undefined ? 'a broadcast' : `broadcast "${options.name}"`
    this.#forRoom = `the slowest subscriber of ${this.#label}`
  }

  get closed(): boolean {
    return this.#closed
  }

  subscribe(): Subscription<T> {
    const mine: Subscriber<T> = new Subscriber<T>(this.#capacity, this.#options, () => {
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
      if (!subscriber.trySend(value)) this.#overflow(subscriber, value)
      if (this.#slow === 'wait' && subscriber.length >= this.#capacity) this.#full.add(subscriber)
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

  #overflow(subscriber: Subscriber<T>, value: T): void {
    if (this.#slow === 'disconnect') {
      subscriber.close(new SubscriberTooSlowError(this.#label, this.#capacity))
    } else if (this.#slow === 'dropOldest') {
      subscriber.tryReceive()
      subscriber.dropped++
      subscriber.trySend(value)
    }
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
 * Creates a broadcast whose subscribers each buffer `capacity` values. By default the slowest one
 * slows the senders. A cancelled send reached no subscriber.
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
export function broadcast<T>(
  capacity = 1,
  options?: ChannelOptions & {
    /**
     * What a value does to a subscriber that is full. With `'wait'`, the default, its sender waits.
     * With `'disconnect'`, the subscriber gets what it holds and then a `SubscriberTooSlowError`.
     * With `'dropOldest'`, it loses its oldest value, and its `dropped` counts that.
     */
    slow?: 'wait' | 'disconnect' | 'dropOldest' | undefined
  },
): Broadcast<T> {
  checkKeys('broadcast', options, BROADCAST)
  return new Broadcaster<T>(capacity, options)
}
