import { BufferUnderflowError, type ByteBuffer } from '@x/buffer'
import { checkCount, checkKeys, show } from '@x/internal'
import { asBuffer } from '../encoding/decoder.js'
import { utf8 } from '../encoding/utf8.js'
import { utf16, utf32 } from '../encoding/wide.js'
import { RecordError } from '../errors.js'
import { Feed, type Input } from '../feed.js'
import { READER } from '../options.js'
import type { Arena } from './arena.js'
import { Budget, WEIGHTS } from './budget.js'
import { unitsOfCharacter } from './character.js'
import { BASE_LENGTH } from './default-elements.js'
import { isLittle, type NumberArray, type NumberArrayType, type Utf, unitSize } from './layout.js'
import { checkAllocator, type ReaderOptions } from './reader-options.js'
import { fromReal80 } from './real80.js'
import { MAX_READ, readAscii, readUtf8 } from './short-text.js'
import { typedArrayOf } from './typed-array.js'

/**
 * Reads values, synchronously, from what is buffered. A call that throws has consumed nothing;
 * `BufferUnderflowError` says that the value is not all there.
 */
export class FieldReader {
  /** The bytes that are buffered and not yet read. */
  readonly buffer: ByteBuffer
  /** @internal Refills the buffer. Only `Reader` waits for it. */
  protected readonly feed: Feed
  /** @internal What the open record has used of its limits. Each value that takes heap pays. */
  readonly budget: Budget
  /** @internal */
  readonly maxLength: number
  /** @internal A codec may change it for a part of a record. */
  little: boolean
  #allocator: 'copy' | 'view' | Arena
  #decoder: ReaderOptions['decoder']

  constructor(input: Input, options?: ReaderOptions) {
    checkKeys('Reader', options, READER)
    this.little = isLittle(options?.endian)
    this.maxLength = checkCount('maxLength', options?.maxLength ?? 2 ** 24)
    this.#allocator = checkAllocator(options?.allocator ?? 'copy')
    this.#decoder = options?.decoder
    const longest = Math.max(BASE_LENGTH, this.maxLength * 2)
    // One byte more lets a record show that it is too long.
    this.feed = new Feed(input, Math.max(longest, options?.maxRecordLength ?? 0) + 1)
    this.buffer = this.feed.buffer
    const chosen = this.feed.shared ? this.buffer.maxCapacity : 0
    const defaultLength = this.feed.isStream ? Math.max(longest, chosen) : Infinity
    this.budget = new Budget(options, defaultLength, chosen, this.feed)
  }

  /** Where typed arrays live from now on, as in the option. Change it between two records. */
  get allocator(): 'copy' | 'view' | Arena {
    return this.#allocator
  }

  set allocator(allocator: 'copy' | 'view' | Arena) {
    this.#allocator = checkAllocator(allocator)
  }

  /** What decodes strings from now on, or nothing for strict UTF. Change it between two records. */
  get decoder(): ReaderOptions['decoder'] {
    return this.#decoder
  }

  set decoder(decoder: ReaderOptions['decoder']) {
    if (decoder !== undefined && typeof decoder?.decode !== 'function')
      throw new TypeError(`decoder must have a decode method, got ${show(decoder)}`)
    this.#decoder = decoder
  }

  /** Where the next value starts in the input. */
  get offset(): number {
    return this.feed.offset
  }

  /** One byte, 0 or 1. */
  bool(): boolean {
    const byte = this.u8()
    return byte > 1 ? this.refuse('a boolean', 1, `${byte} is neither 0 nor 1`) : byte === 1
  }

  /** An unsigned integer of one byte. */
  u8(): number {
    return this.buffer.view.getUint8(this.buffer.consume(1))
  }

  /** A signed integer of one byte. */
  i8(): number {
    return this.buffer.view.getInt8(this.buffer.consume(1))
  }

  /** An unsigned integer of 2 bytes. */
  u16(): number {
    return this.buffer.view.getUint16(this.buffer.consume(2), this.little)
  }

  /** A signed integer of 2 bytes. */
  i16(): number {
    return this.buffer.view.getInt16(this.buffer.consume(2), this.little)
  }

  /** An unsigned integer of 3 bytes. */
  u24(): number {
    const at = this.buffer.consume(3)
    const { view } = this.buffer
    return this.little
      ? view.getUint16(at, true) + view.getUint8(at + 2) * 0x10000
      : view.getUint16(at) * 0x100 + view.getUint8(at + 2)
  }

  /** A signed integer of 3 bytes. */
  i24(): number {
    return (this.u24() << 8) >> 8
  }

  /** An unsigned integer of 4 bytes. */
  u32(): number {
    return this.buffer.view.getUint32(this.buffer.consume(4), this.little)
  }

  /** A signed integer of 4 bytes. */
  i32(): number {
    return this.buffer.view.getInt32(this.buffer.consume(4), this.little)
  }

  /** An unsigned integer of 8 bytes, as a bigint. */
  u64(): bigint {
    this.budget.spend(WEIGHTS.bigint)
    return this.buffer.view.getBigUint64(this.buffer.consume(8), this.little)
  }

  /** A signed integer of 8 bytes, as a bigint. */
  i64(): bigint {
    this.budget.spend(WEIGHTS.bigint)
    return this.buffer.view.getBigInt64(this.buffer.consume(8), this.little)
  }

  /** A float of 4 bytes. */
  f32(): number {
    return this.buffer.view.getFloat32(this.buffer.consume(4), this.little)
  }

  /** A float of 8 bytes. */
  f64(): number {
    return this.buffer.view.getFloat64(this.buffer.consume(8), this.little)
  }

  /** D's 80-bit `real`, in 10 bytes, as the nearest double. */
  real(): number {
    const at = this.buffer.consume(10)
    const { view } = this.buffer
    const { little } = this
    const top = view.getUint16(little ? at + 8 : at, little)
    return fromReal80({ top, mantissa: view.getBigUint64(little ? at : at + 2, little) })
  }

  /** An unsigned LEB128 number, as in Protocol Buffers, up to 2 ** 53 - 1. */
  varuint(): number {
    const size = this.#varintSize()
    const at = this.buffer.consume(size)
    const { bytes } = this.buffer
    let value = 0
    for (let i = size - 1; i >= 0; i--) value = value * 128 + ((bytes[at + i] as number) & 127)
    return this.#safe(value, size)
  }

  /** A signed number in zigzag form, within the safe integers. */
  varint(): number {
    const size = this.#varintSize()
    const at = this.buffer.consume(size)
    const { bytes } = this.buffer
    const first = bytes[at] as number
    let rest = 0
    for (let i = size - 1; i > 0; i--) rest = rest * 128 + ((bytes[at + i] as number) & 127)
    const half = rest * 64 + ((first & 127) >> 1)
    return this.#safe(first & 1 ? -half - 1 : half, size)
  }

  /** An unsigned LEB128 number of up to 64 bits. */
  varuint64(): bigint {
    this.budget.spend(WEIGHTS.bigint)
    const bytes = this.buffer.take(this.#varintSize())
    return bytes.reduceRight((value, byte) => (value << 7n) | BigInt(byte & 127), 0n)
  }

  /** A signed number of up to 64 bits, in zigzag form. */
  varint64(): bigint {
    const zigzag = this.varuint64()
    return (zigzag >> 1n) ^ -(zigzag & 1n)
  }

  /** One whole character, of as many code units as it has. */
  char(encoding: Utf = 'utf-8'): string {
    const units = unitsOfCharacter(this.buffer, unitSize(encoding), this.little, this.#decoder)
    return this.string(encoding, units)
  }

  /** A string of `count` code units. Without a count, a u32 in front gives it. */
  string(encoding: Utf = 'utf-8', count?: number): string {
    const width = unitSize(encoding)
    const start = this.buffer.position
    const size = this.count(count, width, 'a string') * width
    if (size > 1) this.budget.spend(WEIGHTS.string)
    const at = this.buffer.consume(size)
    if (width > 1 || this.#decoder) return this.#decode(encoding, start, at)
    const { bytes } = this.buffer
    return (
      (size <= MAX_READ ? readAscii(bytes, at, size) : undefined) ??
      readUtf8(bytes, at, size) ??
      this.#decode(encoding, start, at)
    )
  }

  /** The text of the consumed bytes from `at` on. A refusal puts back those from `start` on. */
  #decode(encoding: Utf, start: number, at: number): string {
    const { bytes, position } = this.buffer
    const width = unitSize(encoding)
    const data = bytes.subarray(at, position)
    let cause = `it is not valid ${encoding}`
    try {
      if (this.#decoder) return this.#decoder.decode(data)
      const decoder = width === 1 ? utf8 : (width === 2 ? utf16 : utf32)(this.little)
      const { text, invalidAt } = decoder.decode(asBuffer(data), true)
      if (invalidAt < 0) return text
    } catch (error) {
      cause = (error as Error).message
    }
    return this.refuse('a string', position - start, cause)
  }

  /** `count` bytes, from the allocator. Without a count, a u32 in front gives it. */
  bytes(count?: number): Uint8Array {
    return this.array(Uint8Array, count)
  }

  /** `count` numbers, from the allocator. Without a count, a u32 in front gives it. */
  array<A extends NumberArray>(Type: NumberArrayType<A>, count?: number): A {
    const width = Type?.BYTES_PER_ELEMENT
    if (!width)
      throw new TypeError("The type must be a typed array's constructor, such as Int32Array")
    const start = this.buffer.position
    const length = this.count(count, width, `a ${Type.name}`)
    this.budget.spend(WEIGHTS.typedArray)
    const source = this.buffer.take(length * width)
    try {
      return typedArrayOf(Type, source, this.little, this.#allocator)
    } catch (error) {
      this.buffer.position = start
      throw error
    }
  }

  /**
   * The count of an array: `given`, or else a u32 that it reads. It checks the count against
   * `maxLength`, and that `width` bytes for each element are buffered, so allocating is safe.
   */
  count(given?: number, width = 0, what = 'an array'): number {
    const prefix = given === undefined ? 4 : 0
    const count = given === undefined ? this.u32() : checkCount('The count', given)
    const size = count * width
    const fits = count <= this.maxLength && size <= this.maxLength && size <= this.buffer.readable
    return fits ? count : this.#refuseCount(count, width, prefix, what)
  }

  #refuseCount(count: number, width: number, prefix: number, what: string): never {
    const size = count * width
    this.buffer.skip(-prefix)
    if (Math.max(count, size) <= this.maxLength)
      throw new BufferUnderflowError(prefix + size, this.buffer.readable)
    const cause = `its ${width > 0 ? `${size} bytes` : `${count} elements`} exceed maxLength (${this.maxLength})`
    throw new RecordError('ERR_RECORD_TOO_LONG', what, this.offset, cause)
  }

  /** @internal Checks the bytes of a string whose end may not have come yet. */
  checkOpenLength(size: number): void {
    if (size <= this.maxLength) return
    throw new RecordError(
      'ERR_RECORD_TOO_LONG',
      'a string',
      this.offset,
      `its bytes exceed maxLength (${this.maxLength})`,
    )
  }

  /** Puts back the last `size` bytes, and throws a `RecordError` for them. For codecs. */
  refuse(what: string, size: number, cause: string): never {
    this.buffer.skip(-size)
    throw new RecordError('ERR_INVALID_RECORD', what, this.offset, cause)
  }

  /** @internal */
  get arena(): Arena | undefined {
    return typeof this.#allocator === 'object' ? this.#allocator : undefined
  }

  #varintSize(): number {
    const { bytes, position, readable } = this.buffer
    for (let i = 0; i < readable; i++) {
      const byte = bytes[position + i] as number
      if (i === 9 && byte > 1) this.refuse('a varint', 0, 'it has more than 64 bits')
      if (byte < 128) return i + 1
    }
    throw new BufferUnderflowError(readable + 1, readable)
  }

  #safe(value: number, size: number): number {
    if (Number.isSafeInteger(value)) return value
    return this.refuse('a varint', size, 'it is beyond the safe integers. Read it as a bigint')
  }
}
