import type { WaitOptions } from '@x/scheduler'
import type { Receiver, Sender } from '../types.js'
import type { RedisServer } from './line.js'

/** Options of `redisChannel`. Give every process the same ones. `signal` is for opening alone. */
export interface RedisChannelOptions extends RedisServer, WaitOptions {
  /** Processes that give the same name share the channel. */
  name: string
  /** The messages that it holds, those being worked on included. Default 10,000. */
  capacity?: number | undefined
  /** The milliseconds after which the messages of a dead consumer go to another. Default 30,000. */
  visibilityTimeout?: number | undefined
  /** The deliveries after which a message becomes a dead letter. Default 5. */
  maxDeliveries?: number | undefined
  /** The milliseconds for which a call keeps trying while the server is away. Default 30,000. */
  reconnectTimeout?: number | undefined
}

/**
 * A message that this consumer holds until the first `ack`, `retry` or `release`. These also work
 * in a cancelled task, and those of one tick share a round trip. `await using` retries one
 * that is still held, or in a cancelled task releases it.
 */
export interface Delivery<T> extends AsyncDisposable {
  readonly value: T
  /** The id of its entry in the stream. */
  readonly id: string
  /** 1 for its first delivery. */
  readonly attempt: number
  /** The work is done: deletes the message. */
  ack(options?: WaitOptions): Promise<void>
  /** The work failed: it is delivered again, and this attempt counts. */
  retry(options?: WaitOptions): Promise<void>
  /** The work was not begun: it is delivered again, and this attempt does not count. */
  release(options?: WaitOptions): Promise<void>
}

/** A message that was given up on. */
export interface DeadLetter {
  /** The id that it had in the channel. */
  readonly id: string
  readonly reason: string
  readonly bytes: Uint8Array
}

/**
 * A channel on a Redis stream. When a message is acknowledged depends on how it is taken:
 *
 * - `for await`, `values` and `batches`: when the body has finished and the loop asks for more.
 *   Leaving the loop, by `break` too, hands the current one back to be delivered again.
 * - `claim` and `claimMany`: when you call `ack`.
 * - `receive` and `receiveMany`: before they return, so a crash after that loses the message.
 *
 * A send that fails or is cancelled while the server is away may have arrived all the same.
 */
export interface RedisChannel<T> extends Sender<T>, Receiver<T>, AsyncDisposable {
  /** Waits for a message and holds it. Cancelled, it took none. Ends as `receive` does. */
  claim(options?: WaitOptions): Promise<Delivery<T>>
  /** As `claim`, for up to `max` messages that are at hand, and 1,000 at most. */
  claimMany(max: number, options?: WaitOptions): Promise<Delivery<T>[]>
  /** The messages that are not acknowledged yet. */
  count(options?: WaitOptions): Promise<number>
  /** The oldest dead letters. They stay until they are deleted in Redis. */
  deadLetters(max: number, options?: WaitOptions): Promise<DeadLetter[]>
  /** Closes it for every process, for good. Receivers end once every message is acknowledged. */
  close(error?: unknown): Promise<void>
  /** Releases what it holds and leaves the server, as `await using` does. The channel stays open. */
  disconnect(): Promise<void>
}
