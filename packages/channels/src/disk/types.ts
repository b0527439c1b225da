import type { WaitOptions } from '@x/scheduler'
import type { DurableChannel } from '../durable/types.js'
import type { DiskChannelError } from './errors.js'

/** Options of `diskChannel`. `signal` is for opening alone. */
export interface DiskChannelOptions extends WaitOptions {
  /** A folder for this channel alone. It is made if need be. */
  dir: string
  /** Tells this channel from others in the task tree and in traces. It is not stored. */
  name?: string | undefined
  /** The size of the folder, less its dead letters, at which senders wait. Default 1 GiB. */
  maxBytes?: number | undefined
  /** The deliveries after which a message becomes a dead letter. Default 5. */
  maxDeliveries?: number | undefined
  /**
   * Whether a send waits until its message is on the disk. With `false` it waits until the system
   * has it, which outlasts the process but not a power cut. Default `true`.
   */
  sync?: boolean | undefined
  /** Gets damage, and failures that no call waits for. By default they become process warnings. */
  onError?: ((error: DiskChannelError) => void) | undefined
}

/** A durable channel in a folder, which one process at a time has open. */
export interface DiskChannel<T> extends DurableChannel<T> {
  /** Puts all that was sent on the disk. Needed only with `sync: false`. It cannot be cancelled. */
  sync(): Promise<void>
  /**
   * The messages that are not acknowledged, without taking them: oldest first, delayed ones last.
   * Cancelling it fails its next read of the disk.
   */
  browse(options?: WaitOptions): AsyncIterableIterator<{ id: string; value: T }>
}
