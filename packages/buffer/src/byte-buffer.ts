// Invariant: 0 <= position <= limit <= capacity <= maxCapacity.
// A call that throws has changed none of the readable bytes.

import { Buffer } from 'node:buffer'
import { inspect } from 'node:util'
import {
  checkBytes,
  checkCount,
  checkFunction,
  checkInteger,
  checkKeys,
  checkSignal,
  checkWait,
  summary,
} from '@x/internal'
import { BufferOverflowError, BufferUnderflowError } from './errors.js'
import { EOF, type IoOptions, type Sink, type Source } from './io.js'
import { BYTE_BUFFER } from './options.js'
import { textOf, warnOfEncoding, warnOfMoreData } from './text.js'

/** Options of a `ByteBuffer`. */
export interface ByteBufferOptions {
  /** How much of the caller's array is readable. Default: all of it. */
  readable?: number | undefined
  /** The capacity up to which it grows. Default: it does not grow. */
  maxCapacity?: number | undefined
}

const encoder = new TextEncoder()
/** Up to this length, a loop copies ASCII faster than a call into the runtime does. */
const SHORT_TEXT = 48

/**
 * Bytes that are written at `limit` and read at `position`. A write that needs room first moves
 * the unread bytes to the front, then grows. So views are valid until the next write or `compact`.
 * It is also a `Source` and a `Sink`.
 *
 * @example
 * ```ts
 * import { ByteBuffer } from '@x/buffer'
 *
 * const buffer = new ByteBuffer(64).append('GET /index')
 * console.log(buffer.takeText(3), buffer.readable) // => GET 7
 * ```
 */
export class ByteBuffer implements Source, Sink {
  /** @internal While set, a sink is reading the bytes, so they are never moved in place. */
  pinned = false
  #bytes: Uint8Array
  /** Made on demand, since a scanner has the buffer work in a new array for each packet. */
  #view: DataView | undefined
  #capacity: number
  /** The option `maxCapacity`, or 0 if it never grows. An array from `reset` may be larger. */
  readonly #growsTo: number
  #position = 0
  #limit = 0
  #discarded = 0

  /** @param storage A capacity, or an array to work in, uncopied. */
  constructor(storage: number | Uint8Array, options?: ByteBufferOptions) {
    checkKeys('ByteBuffer', options, BYTE_BUFFER)
    const sized = typeof storage === 'number'
    this.#bytes = sized
      ? new Uint8Array(checkInteger('capacity', storage))
      : checkBytes('storage, if not a size,', storage)
    this.#capacity = this.#bytes.length
    this.#limit = checkInteger(
      'readable',
      options?.readable ?? (sized ? 0 : this.#capacity),
      0,
      this.#capacity,
    )
    const max = options?.maxCapacity ?? undefined
    this.#growsTo = max === undefined ? 0 : checkCount('maxCapacity', max, this.#capacity)
  }

  /** The whole storage. It is another array after the buffer has grown. */
  get bytes(): Uint8Array {
    return this.#bytes
  }

  /** The whole storage, for numbers. Get it after `claim`, which may replace it. */
  get view(): DataView {
    this.#view ??= viewOf(this.#bytes)
    return this.#view
  }

  /** Where the next read starts. */
  get position(): number {
    return this.#position
  }

  set position(position: number) {
    this.#position = checkInteger('position', position, 0, this.#limit)
  }

  /** Where the readable bytes end and the next write starts. */
  get limit(): number {
    return this.#limit
  }

  /** The size of its storage now. */
  get capacity(): number {
    return this.#capacity
  }

  /** The size up to which its storage can grow. */
  get maxCapacity(): number {
    return Math.max(this.#growsTo, this.#capacity)
  }

  /** The bytes between `position` and `limit`. */
  get readable(): number {
    return this.#limit - this.#position
  }

  /** The bytes that fit without moving or growing. */
  get writable(): number {
    return this.#capacity - this.#limit
  }

  /** The bytes consumed in its whole life. Unlike `position`, compacting does not change it. */
  get offset(): number {
    return this.#discarded + this.#position
  }

  /** Copies bytes, a string as UTF-8, or the readable bytes of a buffer, which keeps them. */
  append(data: Uint8Array | string | ByteBuffer): this
  append(data: Uint8Array | string | ByteBuffer, second?: unknown, third?: unknown): this {
    if (second !== undefined) warnOfMoreData(data, second, third)
    if (typeof data === 'string') {
      if (data.length <= SHORT_TEXT && this.#appendAscii(data)) return this
      if (data.length * 3 <= this.writable) {
        this.#limit += encoder.encodeInto(data, this.#bytes.subarray(this.#limit)).written
        return this
      }
      const size = Buffer.byteLength(data)
      const at = this.claim(size)
      encoder.encodeInto(data, this.#bytes.subarray(at, at + size))
      return this
    }
    if (data instanceof ByteBuffer) return this.append(data.peek())
    const { length } = checkBytes('The data, if not a string,', data)
    const wouldMove = length > this.writable && data.buffer === this.#bytes.buffer
    const from = wouldMove ? new Uint8Array(data) : data
    const at = this.claim(length)
    this.#bytes.set(from, at)
    return this
  }

  /** A view of the next `length` bytes, or of all that are readable. Consumes nothing. */
  peek(length: number = this.readable): Uint8Array {
    const view = this.take(length)
    this.#position -= length
    return view
  }

  /** Consumes `length` bytes, or all that are readable, and gives a view of them. */
  take(length: number = this.readable): Uint8Array {
    const at = this.consume(length)
    return this.#bytes.subarray(at, at + length)
  }

  /** Consumes `length` bytes, or all, as UTF-8. Invalid bytes become U+FFFD. */
  takeText(length?: number): string
  takeText(length: number = this.readable, encoding?: unknown): string {
    if (typeof encoding === 'string') warnOfEncoding('takeText', encoding)
    return textOf(this.take(length))
  }

  /** Moves as many bytes as fit to `into`, and gives their count. */
  takeInto(into: Uint8Array): number {
    const count = Math.min(checkBytes('into', into).length, this.readable)
    into.set(this.take(count))
    return count
  }

  /** As `takeInto`, but gives `EOF` if it is empty. It never waits. Cancelled, it took nothing. */
  async read(into: Uint8Array, options?: IoOptions): Promise<number> {
    checkSignal(checkWait('ByteBuffer.read', options)?.signal)
    const count = this.takeInto(into)
    return count === 0 && into.length > 0 ? EOF : count
  }

  /** As `append`, and gives the count. It never waits. Cancelled or too full, it took nothing. */
  async write(data: Uint8Array | string, options?: IoOptions): Promise<number> {
    checkSignal(checkWait('ByteBuffer.write', options)?.signal)
    const before = this.readable
    return this.append(data).readable - before
  }

  /** Moves forward, or back over consumed bytes that have not been compacted away. */
  skip(count: number): this {
    if (checkInteger('count', count, -Infinity) >= 0) this.consume(count)
    else if (-count <= this.#position) this.#position += count
    else throw new BufferUnderflowError(-count, this.#position)
    return this
  }

  /** Consumes `length` bytes, and gives the index at which they start in `bytes` and `view`. */
  consume(length: number): number {
    const at = this.#position
    if (!isSmallCount(length) || length > this.#limit - at) this.#checkReadable(length)
    this.#position = at + length
    return at
  }

  /** Adds `length` bytes for the caller to fill, and gives their index in `bytes` and `view`. */
  claim(length: number): number {
    if (!isSmallCount(length) || length > this.#capacity - this.#limit) this.reserve(length)
    const at = this.#limit
    this.#limit = at + length
    return at
  }

  /** Shows `read` the readable bytes, and consumes as many as it returns. */
  readWith(read: (readable: Uint8Array) => number): number {
    checkFunction('read', read)
    const count = checkInteger('The count consumed', read(this.peek()), 0, this.readable)
    this.#position += count
    return count
  }

  /** Shows `write` the writable bytes, and makes as many readable as it returns. */
  writeWith(write: (writable: Uint8Array) => number): number {
    checkFunction('write', write)
    const room = this.#bytes.subarray(this.#limit)
    const count = checkInteger('The count written', write(room), 0, this.writable)
    this.#limit += count
    return count
  }

  /** Makes at least `length` bytes writable. Throws `BufferOverflowError` if it cannot. */
  reserve(length: number): this {
    if (checkInteger('length', length) <= this.writable) return this
    const needed = this.readable + length
    const max = this.maxCapacity
    if (needed > max) throw new BufferOverflowError(needed, 'maxCapacity', max)
    // Moving a buffer that is more than half full would make a run of small writes quadratic.
    const fits =
      needed <= this.#capacity && (this.readable <= this.#capacity / 2 || this.#capacity === max)
    this.#moveToFront(fits ? this.#capacity : Math.min(Math.max(needed, this.#capacity * 2), max))
    return this
  }

  /** Moves the unread bytes to the front. */
  compact(): this {
    if (this.#position > 0) this.#moveToFront(this.#capacity)
    return this
  }

  /** Keeps only the first `length` of the readable bytes. */
  truncate(length: number): this {
    this.#limit = this.#position + checkInteger('length', length, 0, this.readable)
    return this
  }

  /** Drops all content and keeps the storage. */
  clear(): this {
    this.#position = this.#limit
    return this.compact()
  }

  /** Drops all content and goes on in another array, uncopied, of which `readable` bytes count. */
  reset(storage: Uint8Array, readable: number = storage?.length): this {
    checkInteger('readable', readable, 0, checkBytes('storage', storage).length)
    this.#discarded += this.#limit
    this.#position = 0
    this.#limit = readable
    this.#adopt(storage)
    return this
  }

  /** The readable bytes as UTF-8. Consumes nothing. */
  toString(): string
  toString(encoding?: unknown): string {
    if (encoding !== undefined) warnOfEncoding('toString', encoding)
    return textOf(this.peek())
  }

  /** Gives false, and adds nothing, if the text is not ASCII or needs more room. */
  #appendAscii(text: string): boolean {
    const bytes = this.#bytes
    const start = this.#limit
    const { length } = text
    if (length > this.#capacity - start) return false
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i)
      if (code > 0x7f) return false
      bytes[start + i] = code
    }
    this.#limit = start + length
    return true
  }

  #checkReadable(length: number): void {
    if (checkInteger('length', length) > this.readable)
      throw new BufferUnderflowError(length, this.readable)
  }

  #moveToFront(capacity: number): void {
    if (capacity === this.#capacity && !this.pinned) {
      this.#bytes.copyWithin(0, this.#position, this.#limit)
    } else {
      const storage = new Uint8Array(capacity)
      storage.set(this.peek())
      this.#adopt(storage)
    }
    this.#discarded += this.#position
    this.#limit -= this.#position
    this.#position = 0
  }

  #adopt(storage: Uint8Array): void {
    this.#bytes = storage
    this.#view = undefined
    this.#capacity = storage.length
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('ByteBuffer', {
      position: this.position,
      readable: this.readable,
      capacity: this.capacity,
    })
  }
}

function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length)
}

function isSmallCount(value: number): boolean {
  return typeof value === 'number' && value >>> 0 === value
}
