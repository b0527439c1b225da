import { BufferUnderflowError, ByteBuffer, EndOfInputError } from '@x/buffer'
import { show } from '../errors.js'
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

/** Any codec, whatever its type. */
export type SomeCodec = Readable<unknown> & Writable<never>

/** The type of a codec's values. */
export type Infer<C> = C extends Readable<infer T> ? T : never

/** Making a Reader or a Writer costs more than a small message does, so small ones reuse these. */
const SMALL = 4096

/** Each is taken out during a call, since a codec may call another's `encode` or `decode`. */
let spareWriter: Writer | undefined
let spareReader: Reader | undefined

function encode<T>(codec: Writable<T>, value: T): Uint8Array {
  const writer = spareWriter ?? new Writer()
  spareWriter = undefined
  codec.write(writer, value)
  const { buffer } = writer
  const bytes = buffer.bytes.slice(0, buffer.limit)
  if (buffer.truncate(0).capacity <= SMALL) spareWriter = writer
  return bytes
}

function decode<T>(codec: Readable<T>, bytes: Uint8Array): T {
  if (!(bytes instanceof Uint8Array))
    throw new TypeError(`A message must be a Uint8Array, got ${show(bytes)}`)
  const small = bytes.length <= SMALL
  const reader = small ? (spareReader ?? new Reader(new ByteBuffer(SMALL))) : new Reader(bytes)
  const { buffer } = reader
  if (small) {
    spareReader = undefined
    buffer.append(bytes)
  }
  try {
    const value = codec.read(reader)
    if (buffer.readable > 0)
      reader.refuse('a message', 0, `${buffer.readable} bytes follow its end`)
    // Back to the start, so that offsets in errors count from the start of the next message.
    if (small) {
      buffer.position = 0
      buffer.truncate(0)
      spareReader = reader
    }
    return value
  } catch (error) {
    throw error instanceof BufferUnderflowError
      ? new EndOfInputError('a message', 0, bytes.length)
      : error
  }
}

export function checkCodec<C>(name: string, codec: C): C {
  const { read, write } = (codec ?? {}) as Partial<SomeCodec>
  if (typeof read === 'function' && typeof write === 'function') return codec
  throw new TypeError(`${name} must be a codec, with read and write, got ${show(codec)}`)
}

/** A codec of your own, from its two halves. */
export function custom<T>(halves: Readable<T> & Writable<T>): Codec<T> {
  checkCodec('The argument', halves)
  return {
    read: halves.read.bind(halves),
    write: halves.write.bind(halves),
    encode: (value) => encode(halves, value),
    decode: (bytes) => decode(halves, bytes),
  }
}
