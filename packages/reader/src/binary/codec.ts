import { types } from 'node:util'
import { BufferUnderflowError, ByteBuffer, EndOfInputError } from '@x/buffer'
import { checkKeys, handOn, isBytes, show } from '@x/internal'
import { READER } from '../options.js'
import { WEIGHTS } from './budget.js'
import { isStackOverflow, type Readable, Reader } from './reader.js'
import type { ReaderOptions } from './reader-options.js'
import { type Parts, partsOf } from './walk.js'
import { type Writable, Writer } from './writer.js'

/**
 * Reads and writes one type. `encode` and `decode` make it the codec of a `NotifyingQueue`, a thread
 * channel or a Redis channel as it is. They are little-endian, unless `codecs.endian` says otherwise.
 */
export interface Codec<T> extends Readable<T>, Writable<T> {
  /** Gives new bytes. */
  encode(value: T): Uint8Array
  /** As below, with the options of a `Reader`, such as its limits. */
  decode(bytes: Uint8Array, options?: ReaderOptions): T
  /** `bytes` must hold exactly one value. */
  decode(bytes: Uint8Array): T
}

/** What a codec is made from, and what can stand in for one within another. */
export type Halves<T> = Readable<T> & Writable<T>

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

function decode<T>(codec: Readable<T>, bytes: Uint8Array, options?: ReaderOptions): T {
  checkKeys('Codec.decode', options, READER)
  if (!isBytes(bytes)) throw new TypeError(`A message must be a Uint8Array, got ${show(bytes)}`)
  const small = bytes.length <= SMALL && options === undefined
  const reader = small
    ? (spareReader ?? new Reader(new ByteBuffer(SMALL)))
    : new Reader(bytes, handOn(options))
  const { buffer } = reader
  if (small) {
    spareReader = undefined
    buffer.append(bytes)
  }
  try {
    const value = reader.message(codec)
    // Back to the start, so that offsets in errors count from the start of the next message.
    if (small && reader.decoder === undefined && reader.allocator === 'copy') {
      buffer.position = 0
      buffer.truncate(0)
      spareReader = reader
    }
    return value
  } catch (error) {
    if (isStackOverflow(error)) throw reader.budget.tooDeep('the stack allows')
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

/** A `Map` or a `Set` has no keys of its own, and would pass for an empty table. */
export function checkTable<T>(name: string, table: T): T {
  if (!types.isMap(table) && !types.isSet(table)) return table
  throw new TypeError(`${name} must be the keys of an object, got ${show(table)}`)
}

/** A built-in codec. With `parts`, a value that arrives in pieces is not read again and again. */
export function define<T>(halves: Halves<T>, parts?: (reader: Reader) => Parts): Codec<T> {
  const codec: Codec<T> = {
    read: halves.read,
    write: halves.write,
    encode: (value) => encode(halves, value),
    decode: (bytes: Uint8Array, options?: ReaderOptions) =>
      decode(halves, bytes, typeof options === 'object' ? options : undefined),
  }
  if (parts) partsOf.set(codec, parts)
  return codec
}

/** A codec whose `read` is the user's, and so may recurse and make objects. */
export function foreign<T>(readable: Readable<T>, write: Writable<T>['write']): Codec<T> {
  return define({
    read(reader) {
      // Each frame on the stack costs depth that a record could have, so it spares one if it can.
      const value = reader.budget.mayNestUncounted ? readable.read(reader) : reader.nested(readable)
      if (typeof value === 'object') reader.budget.spend(WEIGHTS.array)
      return value
    },
    write,
  })
}

/** A codec of your own, from its two halves. */
export function custom<T>(halves: Halves<T>): Codec<T> {
  checkCodec('The argument', halves)
  return foreign(halves, halves.write.bind(halves))
}
