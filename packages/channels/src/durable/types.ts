import type { WaitOptions } from '@x/scheduler'
import type { Receiver, Sender } from '../types.js'

/** Options of a durable channel's `send` and `sendMany`. */
export interface DelayOptions extends WaitOptions {
  /** The milliseconds before it may be delivered. The delay is stored with the message. */
  delay?: number | undefined
}

/** Options of a delivery's `retry`. */
export interface RetryDeliveryOptions extends DelayOptions {
  /** Why the work failed. If this was the last attempt, the dead letter tells it. */
  error?: unknown
}

/** Options of `work`. */
export interface WorkOptions<T> extends WaitOptions {
  /** The most jobs that run at once. Default 1. */
  concurrency?: number | undefined
  /** The milliseconds after which an attempt is cancelled, and has failed. Default: no limit. */
  timeout?: number | undefined
  /**
   * The pause after a first failure, in milliseconds. Each next one is twice as long, and chance
   * takes up to half off. Default 30,000. A function gives the exact pause, or `undefined`.
   */
  delay?: number | ((error: unknown, attempt: number) => number | undefined) | undefined
  /** The longest pause of the back-off. Default 3,600,000, which is an hour. */
  maxDelay?: number | undefined
  /** Whether a failure is worth another attempt. If not, the job is a dead letter at once. */
  when?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined
  /** Gets each failure, before the job is retried or buried. Default: a process warning. */
  onError?: ((error: unknown, delivery: Delivery<T>) => unknown) | undefined
  /**
   * The milliseconds that running jobs get to finish when `work` is cancelled. A job that has been
   * cancelled gets as long again to stop, and is then abandoned. Default 5,000.
   */
  grace?: number | undefined
}

/** How many messages of a durable channel are in each state. */
export interface ChannelStats {
  /** Those that can be delivered now. */
  ready: number
  /** Those whose delay has not passed. */
  delayed: number
  /** Those that a consumer holds. */
  held: number
  /** The dead letters. `count` leaves them out. */
  dead: number
}

/**
 * A message that this consumer holds until its first verdict. Verdicts also work
 * in a cancelled task, and those of one tick share a round trip or a write. `await using` retries
 * one that is still held, or in a cancelled task releases it.
 */
export interface Delivery<T> extends AsyncDisposable {
  /** The decoded message. */
  readonly value: T
  /** The id of the message in its channel. */
  readonly id: string
  /** 1 for its first delivery. */
  readonly attempt: number
  /** Aborts once the message is no longer this consumer's: it has a verdict, or it was lost. */
  readonly signal: AbortSignal
  /** The work is done: deletes the message. */
  ack(options?: WaitOptions): Promise<void>
  /** The work failed: it is delivered again, after the `delay` if any, and this attempt counts. */
  retry(options?: RetryDeliveryOptions): Promise<void>
  /** The work was not begun: it is delivered again, and this attempt does not count. */
  release(options?: WaitOptions): Promise<void>
  /** The work can never succeed: makes it a dead letter, whose reason tells the error. */
  bury(error?: unknown, options?: WaitOptions): Promise<void>
}

/** A message that was given up on. */
export interface DeadLetter {
  /** The id that it had in the channel. */
  readonly id: string
  /** A sentence that says why it was given up on. */
  readonly reason: string
  /** The message as it was encoded. */
  readonly bytes: Uint8Array
  /** Present only if `bytes` are what was left of damaged messages. It cannot be resent. */
  readonly damaged?: true
}

/**
 * A channel whose messages outlast the process, on disk or on Redis. When a message is acknowledged
 * depends on how it is taken:
 *
 * - `work`: when the handler has returned.
 * - `for await`, `values` and `batches`: when the body has finished and the loop asks for more.
 *   Leaving the loop, by `break` too, hands the current one back to be delivered again.
 * - `forEach` and `map`: when the callback has returned. `mapStream`: when its reader asks for more.
 * - `claim` and `claimMany`: when you call `ack`.
 * - `receive` and `receiveMany`: before they return, so a crash after that loses the message.
 */
export interface DurableChannel<T> extends Sender<T>, Receiver<T>, AsyncDisposable {
  /** Waits for room, and resolves once the message is stored. Cancelled, it sent nothing. */
  send(value: T, options?: DelayOptions): Promise<void>
  /** As `send`, for each value in order. Its error has the values that it did not store as `unsent`. */
  sendMany(values: readonly T[], options?: DelayOptions): Promise<void>
  /**
   * Runs `handler` for each message, as a task, and acknowledges the message when that has returned.
   * A job that throws or times out comes again after a back-off, until `maxDeliveries` are used up.
   * It waits for a store that is away, and resolves when the channel is closed and drained.
   *
   * Cancelled, it claims no more and gives running jobs the `grace`. It then cancels the rest, hands
   * them back with no attempt used, and rejects with `CancelledError`.
   *
   * @example
   * ```ts
   * import { diskChannel, jsonCodec } from '@x/channels/disk'
   *
   * await using mails = await diskChannel({ dir: 'mails', codec: jsonCodec<string>() })
   * await mails.send('welcome')
   * await mails.close()
   * await mails.work((mail) => console.log(mail), { concurrency: 20 }) // => welcome
   * ```
   */
  work(
    handler: (value: T, delivery: Delivery<T>) => unknown,
    options?: WorkOptions<T>,
  ): Promise<void>
  /** Waits for a message and holds it. Cancelled, it took none. Ends as `receive` does. */
  claim(options?: WaitOptions): Promise<Delivery<T>>
  /** As `claim`, for up to `max` messages that are at hand, and 1,000 at most. */
  claimMany(max: number, options?: WaitOptions): Promise<Delivery<T>[]>
  /** The messages that are not acknowledged yet, delayed ones included. */
  count(options?: WaitOptions): Promise<number>
  /** How many messages are ready, delayed, held and dead, in all processes together. */
  stats(options?: WaitOptions): Promise<ChannelStats>
  /** The oldest dead letters. They stay until you resend or delete them. */
  deadLetters(max: number, options?: WaitOptions): Promise<DeadLetter[]>
  /**
   * Moves the dead letters with these ids to the end of the channel, as new messages. It waits for
   * room as a send does, and gives how many it found. Cancelled, it may have moved some.
   */
  resendDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number>
  /** Deletes the dead letters with these ids, and gives how many it found. */
  deleteDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number>
  /** Closes it for every process, for good. Receivers end once every message is acknowledged. */
  close(error?: unknown): Promise<void>
  /** Releases what it holds and leaves, as `await using` does. The channel stays open. */
  disconnect(): Promise<void>
}

/** How the hold on a message ends. */
export type Verdict = 'ack' | 'retry' | 'release'
