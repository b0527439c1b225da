import { ByteBuffer } from './byte-buffer.js'
import { checkLimit, checkSize } from './check.js'
import { DEFAULT_MAX, DEFAULT_SIZE } from './io.js'

/** Options of `BufferedInput` and `BufferedOutput`. */
export interface BufferedOptions {
  /** Default: the `bufferSize` of the source or sink, or else 64 KiB. */
  bufferSize?: number | undefined
  /** The size up to which the buffer grows to hold one thing whole. Default 64 MiB. */
  maxCapacity?: number | undefined
}

export function bufferFor(
  preferred: number | undefined,
  options: BufferedOptions = {},
): ByteBuffer {
  const limit = checkLimit('maxCapacity', options.maxCapacity ?? Infinity, 1)
  const size = checkSize(
    'bufferSize',
    options.bufferSize ?? Math.min(preferred ?? DEFAULT_SIZE, limit),
    1,
  )
  return new ByteBuffer(size, { maxCapacity: options.maxCapacity ?? Math.max(size, DEFAULT_MAX) })
}
