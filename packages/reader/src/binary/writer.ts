import { Buffer } from 'node:buffer'
import { checkKeys, handOn, isBytes } from '@x/internal'
import { PREFIX, WRITER } from '../options.js'
import { Outlet, type Output } from '../outlet.js'
import {
  type Endian,
  isLittle,
  type NumberArray,
  needsSwap,
  swap,
  type Utf,
  unitSize,
} from './layout.js'
import { checkBigint, checkFloat, checkInteger, checkSingle, refuse } from './ranges.js'
import type { Readable, ValuesOf } from './reader.js'
import { toReal80 } from './real80.js'
import { MAX_WRITTEN, writeAscii, writeUtf8 } from './short-text.js'

/** A codec, as far as writing goes. */
export interface Writable<T> {
  /** Writes one value. */
  write(writer: Writer, value: T): unknown
}

/** Options of a `Writer`. */
export interface WriterOptions {
  /** Default `little`. */
  endian?: Endian | undefined
}

/** Whether a u32 count goes in front of a string or an array, as it does by default. */
export interface PrefixOptions {
  /** Whether a u32 count is written in front. Default true. */
  prefix?: boolean | undefined
}

/**
 * Writes typed values and records, synchronously, in the forms that `Reader` documents. A value out
 * of range throws, and a call that throws has written nothing.
 *
 * @example
 * ```ts
 * import { Writer } from '@x/reader'
 *
 * const writer = new Writer(undefined, { endian: 'big' }).u16(256).bool(true)
 * console.log(writer.buffer.take().join()) // => 1,0,1
 * ```
 */
export class Writer extends Outlet {
  /** @internal A codec may change it for a part of a record. */
  little: boolean

  constructor(output?: Output, options?: WriterOptions) {
    super(output)
    checkKeys('Writer', options, WRITER)
    this.little = isLittle(options?.endian)
  }

  /** One byte, 0 or 1. */
  bool(value: boolean): this {
    if (typeof value !== 'boolean') refuse('bool', 'boolean', 'true or false', value)
    return this.u8(value ? 1 : 0)
  }

  /** An unsigned integer of one byte. */
  u8(value: number): this {
    checkInteger('u8', value, 0, 0xff)
    const at = this.buffer.claim(1)
    this.buffer.view.setUint8(at, value)
    return this
  }

  /** A signed integer of one byte. */
  i8(value: number): this {
    checkInteger('i8', value, -0x80, 0x7f)
    const at = this.buffer.claim(1)
    this.buffer.view.setInt8(at, value)
    return this
  }

  /** An unsigned integer of 2 bytes. */
  u16(value: number): this {
    checkInteger('u16', value, 0, 0xffff)
    const at = this.buffer.claim(2)
    this.buffer.view.setUint16(at, value, this.little)
    return this
  }

  /** A signed integer of 2 bytes. */
  i16(value: number): this {
    checkInteger('i16', value, -0x8000, 0x7fff)
    const at = this.buffer.claim(2)
    this.buffer.view.setInt16(at, value, this.little)
    return this
  }

  /** An unsigned integer of 3 bytes. */
  u24(value: number): this {
    checkInteger('u24', value, 0, 0xffffff)
    this.buffer.reserve(3)
    return this.little
      ? this.u16(value & 0xffff).u8(value >> 16)
      : this.u8(value >> 16).u16(value & 0xffff)
  }

  /** A signed integer of 3 bytes. */
  i24(value: number): this {
    checkInteger('i24', value, -0x800000, 0x7fffff)
    return this.u24(value & 0xffffff)
  }

  /** An unsigned integer of 4 bytes. */
  u32(value: number): this {
    checkInteger('u32', value, 0, 0xffffffff)
    const at = this.buffer.claim(4)
    this.buffer.view.setUint32(at, value, this.little)
    return this
  }

  /** A signed integer of 4 bytes. */
  i32(value: number): this {
    checkInteger('i32', value, -0x80000000, 0x7fffffff)
    const at = this.buffer.claim(4)
    this.buffer.view.setInt32(at, value, this.little)
    return this
  }

  /** An unsigned integer of 8 bytes, as a bigint. */
  u64(value: bigint): this {
    checkBigint('u64', value, false)
    const at = this.buffer.claim(8)
    this.buffer.view.setBigUint64(at, value, this.little)
    return this
  }

  /** A signed integer of 8 bytes, as a bigint. */
  i64(value: bigint): this {
    checkBigint('i64', value, true)
    const at = this.buffer.claim(8)
    this.buffer.view.setBigInt64(at, value, this.little)
    return this
  }

  /** A float of 4 bytes. */
  f32(value: number): this {
    checkSingle(value)
    const at = this.buffer.claim(4)
    this.buffer.view.setFloat32(at, value, this.little)
    return this
  }

  /** A float of 8 bytes. */
  f64(value: number): this {
    checkFloat('f64', value)
    const at = this.buffer.claim(8)
    this.buffer.view.setFloat64(at, value, this.little)
    return this
  }

  /** An 80-bit float in 10 bytes. */
  real(value: number): this {
    checkFloat('real', value)
    const { top, mantissa } = toReal80(value)
    this.buffer.reserve(10)
    return this.little ? this.u64(mantissa).u16(top) : this.u16(top).u64(mantissa)
  }

  /** An unsigned LEB128 number, of up to 53 bits. */
  varuint(value: number): this {
    checkInteger('varuint', value, 0, Number.MAX_SAFE_INTEGER)
    return this.#leb128(value % 128, Math.floor(value / 128))
  }

  /** A signed number in zigzag form, as LEB128. */
  varint(value: number): this {
    checkInteger('varint', value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER)
    // The zigzag form has one bit more than a number holds, so its low byte is split off first.
    const half = value < 0 ? -value - 1 : value
    return this.#leb128((half % 64) * 2 + (value < 0 ? 1 : 0), Math.floor(half / 64))
  }

  /** An unsigned LEB128 number of up to 64 bits, as a bigint. */
  varuint64(value: bigint): this {
    checkBigint('varuint64', value, false)
    const bytes: number[] = []
    let rest = value
    for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128)
    this.buffer.append(Uint8Array.of(...bytes, Number(rest)))
    return this
  }

  /** A signed 64-bit number in zigzag form, as LEB128 and as a bigint. */
  varint64(value: bigint): this {
    checkBigint('varint64', value, true)
    return this.varuint64((value << 1n) ^ (value >> 63n))
  }

  /** One code point, with no count in front. */
  char(value: string, encoding: Utf = 'utf-8'): this {
    if (typeof value !== 'string' || !/^.$/su.test(value))
      refuse('char', 'string', 'one character', value)
    return this.string(value, encoding, { prefix: false })
  }

  /** A u32 count of the text's units in that encoding, and then the text. */
  string(value: string, encoding: Utf = 'utf-8', options?: PrefixOptions): this {
    checkKeys('Writer.string', options, PREFIX)
    const width = unitSize(encoding)
    if (typeof value !== 'string') refuse('string', 'string', 'a string', value)
    if (width === 1 && value.length <= MAX_WRITTEN && this.#shortAscii(value, options)) return this
    if (!(value as string & { isWellFormed(): boolean }).isWellFormed()) {
      refuse('string', 'string', 'free of lone surrogates', value)
    }
    if (width === 4)
      return this.array(
        Uint32Array.from([...value], (one) => one.codePointAt(0) as number),
        handOn(options),
      )
    if (width === 2)
      return this.array(
        Uint16Array.from({ length: value.length }, (_, i) => value.charCodeAt(i)),
        handOn(options),
      )
    const { buffer } = this
    const prefix = options?.prefix === false ? 0 : 4
    // A UTF-16 unit takes three bytes at most, so most texts need not be measured first.
    if (prefix + value.length * 3 > buffer.writable)
      buffer.reserve(prefix + Buffer.byteLength(value))
    const size = writeUtf8(buffer.bytes, buffer.limit + prefix, value)
    if (prefix > 0) this.u32(size)
    buffer.claim(size)
    return this
  }

  /** A u32 count of the bytes, and then the bytes. */
  bytes(value: Uint8Array, options?: PrefixOptions): this {
    checkKeys('Writer.bytes', options, PREFIX)
    if (!isBytes(value)) refuse('bytes', 'Uint8Array', 'a Uint8Array', value)
    return this.array(value, handOn(options))
  }

  /** A u32 count of the elements, and then each in the writer's byte order. */
  array(value: NumberArray, options?: PrefixOptions): this {
    checkKeys('Writer.array', options, PREFIX)
    const width = value?.BYTES_PER_ELEMENT
    if (!width) refuse('array', 'typed array', 'a typed array', value)
    let source = new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    // Making room may move the bytes of a view of this very buffer.
    if (value.buffer === this.buffer.bytes.buffer) source = source.slice()
    const at = this.#claimArray(value.length, width, options)
    this.buffer.bytes.set(source, at)
    if (needsSwap(width, this.little))
      swap(this.buffer.bytes.subarray(at, at + source.length), width)
    return this
  }

  /** Writes one record: an object that writes itself, or a value with its codec. */
  write(record: { write(writer: Writer): unknown }): this
  /** Writes a value with its codec. */
  write<T>(codec: Writable<T>, value: NoInfer<T>): this
  write(codec: Writable<unknown>, value?: unknown): this {
    const before = this.buffer.readable
    try {
      codec.write(this, value)
      return this
    } catch (error) {
      this.buffer.truncate(before)
      throw error
    }
  }

  /** Writes several values in one call: all of them, or none. */
  writeValues<const C extends readonly (Readable<unknown> & Writable<never>)[]>(
    codecs: C,
    values: NoInfer<ValuesOf<C>>,
  ): this {
    if (!Array.isArray(values) || values.length !== codecs.length) {
      refuse('a tuple', 'object', `an array of ${codecs.length} values`, values)
    }
    return this.write({
      write: () => codecs.map((codec, i) => codec.write(this, values[i] as never)),
    })
  }

  /** Gives false, and writes nothing, if the text is not ASCII or needs more room. */
  #shortAscii(text: string, options: PrefixOptions | undefined): boolean {
    const { buffer } = this
    const { bytes, limit } = buffer
    const { length } = text
    const prefix = options?.prefix === false ? 0 : 4
    if (prefix + length > buffer.writable || !writeAscii(bytes, limit + prefix, text)) return false
    if (prefix > 0) buffer.view.setUint32(limit, length, this.little)
    buffer.claim(prefix + length)
    return true
  }

  #claimArray(count: number, width: number, options: PrefixOptions | undefined): number {
    if (options?.prefix !== false) {
      this.buffer.reserve(4 + count * width)
      this.u32(count)
    }
    return this.buffer.claim(count * width)
  }

  #leb128(low: number, high: number): this {
    let size = 1
    for (let rest = high; rest > 0; rest = Math.floor(rest / 128)) size++
    const [at, { bytes }] = [this.buffer.claim(size), this.buffer]
    bytes[at] = size > 1 ? low | 128 : low
    for (let i = 1, rest = high; i < size; i++, rest = Math.floor(rest / 128)) {
      bytes[at + i] = (rest % 128) | (i < size - 1 ? 128 : 0)
    }
    return this
  }
}
