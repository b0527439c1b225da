import type { Worker } from 'node:worker_threads'
import type { LocalReceiver, LocalSender } from '../types.js'

/** Passes through `workerData`, `postMessage` and `offload`, to be given to `openThreadChannel`. */
export interface ThreadChannelHandle {
  /** Marks it as a handle of this version. */
  readonly kind: string
  /** The channel's ring. Do not write to it. */
  readonly memory: SharedArrayBuffer
  /** The `name` that the channel was made with. */
  readonly name?: string
}

/**
 * A bounded channel in shared memory. A `try` call also fails, for a moment, while another thread
 * is in the middle of the same operation. Received bytes are a copy, which like a
 * `Buffer` may share its `buffer` with others.
 */
export interface ThreadChannel<T> extends LocalSender<T>, LocalReceiver<T>, Disposable {
  /** What another thread needs to open it. It passes through any message or argument. */
  readonly handle: ThreadChannelHandle
  /** The bytes of the ring. A message takes 8 more than its length, rounded up to 8. */
  readonly size: number
  /**
   * Closes the channel with a `ThreadCrashError` if `worker` opens it and then exits with a code
   * other than 0. Threads of a `threadPool` are watched without this.
   */
  watch(worker: Worker): void
}

/** Options of `threadChannel`. */
export interface ThreadChannelOptions {
  /** The bytes of the ring, rounded up to a power of two. Default 1 MiB. */
  size?: number | undefined
  /** Tells this channel from others in the task tree and in traces, on every thread. */
  name?: string | undefined
}
