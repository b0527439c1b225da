import type { MessageCodec } from '@x/containers'
import { checkCount, checkKeys, isSharedMemory } from '@x/internal'
import { OPEN_THREAD_CHANNEL, THREAD_CHANNEL } from '../options.js'
import { ChannelEnd } from './channel-end.js'
import { HEADER_SIZE } from './shared-ring.js'
import type { ThreadChannel, ThreadChannelHandle, ThreadChannelOptions } from './types.js'

/** The number names the layout of the ring, so that no other version opens it. */
const KIND = '@x/channels/threads/2'
const DEFAULT_SIZE = 1_048_576
const SMALLEST_SIZE = 16
const LARGEST_SIZE = 1_073_741_824

/** Rounds up to a power of two, so that a mask turns a count of bytes into a place in the ring. */
function ringSize(size: number | undefined): number {
  const wanted = checkCount('size', size ?? DEFAULT_SIZE, SMALLEST_SIZE)
  if (wanted > LARGEST_SIZE) {
    throw new RangeError(`size must be at most ${LARGEST_SIZE}, got ${wanted}`)
  }
  return 2 ** (32 - Math.clz32(wanted - 1))
}

/**
 * Creates a channel between threads, for bytes or, with a codec, for values.
 *
 * @example
 * ```ts
 * import { threadChannel, valueCodec } from '@x/channels/threads'
 *
 * using numbers = threadChannel({ codec: valueCodec<number>() })
 * // Give numbers.handle to another thread, which calls openThreadChannel.
 * await numbers.send(7)
 * console.log(await numbers.receive()) // => 7
 * ```
 */
export function threadChannel(options?: ThreadChannelOptions): ThreadChannel<Uint8Array>
/** Creates a channel between threads, for values that `codec` turns into bytes. */
export function threadChannel<T>(
  options: ThreadChannelOptions & { codec: MessageCodec<T> },
): ThreadChannel<T>
export function threadChannel<T>(
  options?: ThreadChannelOptions & { codec?: MessageCodec<T> },
): ThreadChannel<T> {
  checkKeys('threadChannel', options, THREAD_CHANNEL)
  const memory = new SharedArrayBuffer(HEADER_SIZE + ringSize(options?.size))
  const named = options?.name === undefined ? {} : { name: String(options.name) }
  return new ChannelEnd({ kind: KIND, memory, ...named }, options?.codec)
}

/**
 * Opens, on any thread, the channel that `handle` belongs to. Give the same codec on all.
 *
 * @example
 * ```ts
 * import { openThreadChannel, threadChannel } from '@x/channels/threads'
 *
 * const mine = threadChannel()
 * // The other end is usually opened on another thread.
 * using theirs = openThreadChannel(mine.handle)
 * await theirs.send(Uint8Array.of(7))
 * console.log((await mine.receive())[0]) // => 7
 * ```
 */
export function openThreadChannel(handle: ThreadChannelHandle): ThreadChannel<Uint8Array>
/** Opens a channel of values that another thread has made. Give it the same codec. */
export function openThreadChannel<T>(
  handle: ThreadChannelHandle,
  options: { codec: MessageCodec<T> },
): ThreadChannel<T>
export function openThreadChannel<T>(
  handle: ThreadChannelHandle,
  options?: { codec: MessageCodec<T> },
): ThreadChannel<T> {
  checkKeys('openThreadChannel', options, OPEN_THREAD_CHANNEL)
  if (handle?.kind !== KIND || !isSharedMemory(handle.memory)) {
    throw new TypeError('Cannot open a thread channel: pass the `handle` of one')
  }
  return new ChannelEnd(handle, options?.codec)
}
