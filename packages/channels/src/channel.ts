import { checkKeys } from '@x/internal'
import { LocalChannel } from './local-channel.js'
import { CHANNEL } from './options.js'
import type { LocalReceiver, LocalSender } from './types.js'

/** A bounded, fair queue between tasks, for any number of senders and receivers. */
export interface Channel<T> extends LocalSender<T>, LocalReceiver<T>, Disposable {
  /** The values that it buffers; 0 for a rendezvous. */
  readonly capacity: number
  /** The value that the next receive would get, if one is at hand. */
  peek(): { value: T } | undefined
}

/** Options of `channel`. */
export interface ChannelOptions {
  /** Tells this channel from others in the task tree and in deadlock reports. */
  name?: string | undefined
}

/**
 * Creates a channel that buffers `capacity` values; with 0, each send waits for its receive.
 * Any value can be sent. `await receive()` unwraps one that is a promise, as `await` always does;
 * every other way to receive gives the promise itself.
 *
 * @example
 * ```ts
 * import { channel } from '@x/channels'
 *
 * const jobs = channel<string>(16)
 * await jobs.send('resize')
 * jobs.close()
 * for await (const job of jobs) console.log(job) // => resize
 * ```
 */
export function channel<T>(capacity = 1, options?: ChannelOptions): Channel<T> {
  checkKeys('channel', options, CHANNEL)
  return new LocalChannel<T>(capacity, options)
}
