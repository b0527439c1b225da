import { BufferUnderflowError, ByteBuffer, EndOfInputError } from '@x/buffer'
import { type Readable, Reader } from './reader.js'
import { type Writable, Writer } from './writer.js'

/**
 * Reads and writes one type. `encode` and `decode` are little-endian, and make it the codec of a
 * `NotifyingQueue`, a thread channel or a Redis channel as it is.
 */
export interface Codec<T> extends Readable<T>, Writable<T> {
  /** Gives new bytes. */
  encode(value: T): Uint8Array
  /** `bytes` must hold exactly one value. */
  decode(bytes: Uint8Array): T
}

/** The type of a codec's values. */
export type Infer<C> = C extends Readable<infer T> ? T : never

const LARGEST_KEPT = 64 * 1024

/** Kept between calls, and taken out during one, since a codec may call another's `encode`. */
let spareWriter: Writer | undefined

function encode<T>(codec: Writable<T>, value: T): Uint8Array {
  const writer = spareWriter ?? new Writer()
  spareWriter = undefined
  codec.write(writer, value)
  const { buffer } = writer
  const bytes = buffer.bytes.slice(0, buffer.limit)
  if (buffer.truncate(0).capacity <= LARGEST_KEPT) spareWriter = writer
  return bytes
}

function decode<T>(codec: Readable<T>, bytes: Uint8Array): T {
  const reader = new Reader(new ByteBuffer(bytes))
  try {
    const value = codec.read(reader)
    const { readable } = reader.buffer
    return readable > 0 ? reader.refuse('a message', 0, `${readable} bytes follow its end`) : value
  } catch (error) {
    throw error instanceof BufferUnderflowError
      ? new EndOfInputError('a message', 0, bytes.length)
      : error
  }
}

/** A codec of your own, from its two halves. */
export function custom<T>(halves: Readable<T> & Writable<T>): Codec<T> {
  if (typeof halves?.read !== 'function' || typeof halves.write !== 'function') {
    throw new TypeError('A codec must have the functions read(reader) and write(writer, value)')
  }
  return {
    read: halves.read.bind(halves),
    write: halves.write.bind(halves),
    encode: (value) => encode(halves, value),
    decode: (bytes) => decode(halves, bytes),
  }
}
