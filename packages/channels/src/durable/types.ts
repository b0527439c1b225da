import type { WaitOptions } from '@x/scheduler'
import type { Receiver, Sender } from '../types.js'

/**
 * A message that this consumer holds until the first `ack`, `retry` or `release`. These also work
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
  /** A sentence that says why it was given up on. */
  readonly reason: string
  /** The message as it was encoded. */
  readonly bytes: Uint8Array
}

/**
 * A channel whose messages outlast the process, on disk or on Redis. When a message is acknowledged
 * depends on how it is taken:
 *
 * - `for await`, `values` and `batches`: when the body has finished and the loop asks for more.
 *   Leaving the loop, by `break` too, hands the current one back to be delivered again.
 * - `forEach` and `map`: when the callback has returned. `mapStream`: when its reader asks for more.
 * - `claim` and `claimMany`: when you call `ack`.
 * - `receive` and `receiveMany`: before they return, so a crash after that loses the message.
 */
export interface DurableChannel<T> extends Sender<T>, Receiver<T>, AsyncDisposable {
  /** Waits for a message and holds it. Cancelled, it took none. Ends as `receive` does. */
  claim(options?: WaitOptions): Promise<Delivery<T>>
  /** As `claim`, for up to `max` messages that are at hand, and 1,000 at most. */
  claimMany(max: number, options?: WaitOptions): Promise<Delivery<T>[]>
  /** The messages that are not acknowledged yet. */
  count(options?: WaitOptions): Promise<number>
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
