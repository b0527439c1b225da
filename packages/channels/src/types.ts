import type { WaitOptions } from '@x/scheduler'
import type { SelectCase } from './select.js'

/** The sending side of any channel: local, between threads, on disk or on Redis. */
export interface Sender<T> {
  /**
   * Waits until the channel has taken the value. Cancelled, it sent nothing. On a closed channel it
   * rejects with a `ChannelClosedError` that holds the value.
   */
  // As a method its parameter would be bivariant, and a Sender<1> would pass for a Sender<1 | 2>.
  send: (value: T, options?: WaitOptions) => Promise<void>
  /** Sends the values in order. If it rejects, the error's `unsent` holds those that did not go. */
  sendMany(values: readonly T[], options?: WaitOptions): Promise<void>
  /**
   * Refuses pending and later sends. Receivers drain what is there, and then end, or get `error`.
   * Only the first close counts.
   */
  close(error?: unknown): void | Promise<void>
}

/** Options of `batches`. */
export interface BatchOptions extends WaitOptions {
  /**
   * Holds a batch back until it is full, or for these milliseconds after its first value. A close
   * or a cancellation delivers it at once. Default 0.
   */
  linger?: number | undefined
}

/**
 * The receiving side of any channel. `for await` ends quietly on close; leaving it early takes
 * nothing extra and leaves the channel open.
 */
export interface Receiver<T> extends AsyncIterable<T> {
  /** Waits for a value. Cancelled, it took nothing. At the end it throws `ChannelClosedError`. */
  receive(options?: WaitOptions): Promise<T>
  /** Waits for one value, and takes up to `max` of those at hand. Otherwise as `receive`. */
  receiveMany(max: number, options?: WaitOptions): Promise<T[]>
  /** `for await` with a signal. */
  values(options?: WaitOptions): AsyncIterableIterator<T>
  /** `receiveMany` in a loop that ends quietly on close. */
  batches(max: number, options?: BatchOptions): AsyncIterableIterator<T[]>
}

/** What a channel within one process tells without waiting. */
export interface ChannelState {
  /** The values that are buffered. */
  readonly length: number
  /** Whether it was closed. It may still hold values. */
  readonly closed: boolean
}

/** The sending side of a channel within one process. */
export interface LocalSender<T> extends Sender<T>, ChannelState {
  /** Sends if that needs no wait. Throws `ChannelClosedError` on a closed channel. */
  trySend(value: T): boolean
  /** Sends as many of the first values as need no wait, and gives their count. */
  trySendMany(values: readonly T[]): number
  /** A `select` case. On a closed channel it calls `onClosed`, or else `select` rejects. */
  onSend<R, C = never>(
    value: T,
    handler: () => R,
    onClosed?: (error: unknown) => C,
  ): SelectCase<NoInfer<R | C>>
  /** Lets receivers drain and then end, or with an `error`, throw that. */
  close(error?: unknown): void
}

/** The receiving side of a channel within one process. */
export interface LocalReceiver<T> extends Receiver<T>, ChannelState {
  /** Takes a value if one is at hand. At the end it throws, as `receive` does. */
  tryReceive(): { value: T } | undefined
  /** Takes up to `max` values that are at hand. At the end it throws, as `receive` does. */
  tryReceiveMany(max: number): T[]
  /**
   * A `select` case. At the end it calls `onClosed` with what `receive` would throw, or else
   * `select` rejects with that.
   */
  onReceive<R, C = never>(
    handler: (value: T) => R,
    onClosed?: (error: unknown) => C,
  ): SelectCase<NoInfer<R | C>>
}

/** Whether it has `select` cases, whichever installed copy of this package made it. */
export function isLocal<T>(source: AsyncIterable<T>): source is LocalReceiver<T> {
  return typeof (source as LocalReceiver<T>).onReceive === 'function'
}
