import { Buffer } from 'node:buffer'

/** The largest piece that Buffer takes from its pool. */
const PIECE = (Buffer.poolSize >>> 1) - 8

let pool: ArrayBufferLike | undefined
/** The part of `pool` that is ours and still free. */
let next = 0
let end = 0

/**
 * Small copies come from Buffer's pool, since V8 allocates an array of its own several times as
 * slowly. Taking the pool in large pieces saves a `Buffer` object for each copy.
 */
export function copyOf(bytes: Uint8Array): Uint8Array {
  if (bytes.length > PIECE / 2) return new Uint8Array(bytes)
  if (!pool || next + bytes.length > end) {
    const piece = Buffer.allocUnsafe(PIECE)
    pool = piece.buffer
    next = piece.byteOffset
    end = next + PIECE
  }
  const copy = new Uint8Array(pool, next, bytes.length)
  copy.set(bytes)
  // Aligned, so that a codec can view a message as an array of numbers.
  next += (bytes.length + 7) & ~7
  return copy
}
