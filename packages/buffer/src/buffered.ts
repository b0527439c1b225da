import { checkCount, checkInteger } from '@x/internal'
import { ByteBuffer } from './byte-buffer.js'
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
  options: BufferedOptions | undefined,
): ByteBuffer {
  const limit = checkCount('maxCapacity', options?.maxCapacity ?? Infinity, 1)
  const size = checkInteger(
    'bufferSize',
    options?.bufferSize ?? Math.min(preferred ?? DEFAULT_SIZE, limit),
    1,
  )
  return new ByteBuffer(size, { maxCapacity: options?.maxCapacity ?? Math.max(size, DEFAULT_MAX) })
}
