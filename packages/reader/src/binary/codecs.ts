import {
  type Codec,
  custom,
  define,
  foreign,
  type Halves,
  type Infer,
  type SomeCodec,
} from './codec.js'
import { array, checkLength, lazy, optional, tuple } from './collections.js'
import { dependent } from './dependent.js'
import { enumeration } from './enum.js'
import { bits, cstring, endian, fixedBytes, fixedString, magic } from './fixed.js'
import { type PrefixedOptions, prefixed, restArray, restBytes, restString } from './framing.js'
import type { Endian, NumberArray, NumberArrayType, Utf } from './layout.js'
import { plain } from './plain-numbers.js'
import { refuse } from './ranges.js'
import type { Readable, ValuesOf } from './reader.js'
import { BOOL_SHORTCUT, STRING_SHORTCUT, withShortcut } from './shortcuts.js'
import { struct } from './struct.js'
import { union } from './union.js'
import { typed } from './value-types.js'
import type { Writer } from './writer.js'

/** The fields of a struct that may be left out. */
export type OptionalKey<F> = { [K in keyof F]: undefined extends Infer<F[K]> ? K : never }[keyof F]

/** The object that a struct of these fields reads and writes. */
export type StructOf<F> = {
  [K in keyof (Omit<F, OptionalKey<F>> & Partial<F>)]: Infer<F[K & keyof F]>
}

/** The values that a union of these variants reads and writes. */
export type UnionOf<V, Tag extends string | number | bigint = string> = Tag extends string
  ? { [K in keyof V & string]: { tag: K; value: Infer<V[K]> } }[keyof V & string]
  : {
      [K in keyof V & (string | number)]: {
        tag: Tag extends bigint
          ? `${K}` extends `${infer N extends bigint}`
            ? N
            : never
          : `${K}` extends `${infer N extends number}`
            ? N
            : never
        value: Infer<V[K]>
      }
    }[keyof V & (string | number)]

/** The codecs of single values, and the ways to compose them. */
export interface Codecs {
  /** One byte, 0 or 1. */
  readonly bool: Codec<boolean>
  /** An unsigned integer of one byte. */
  readonly u8: Codec<number>
  /** A signed integer of one byte. */
  readonly i8: Codec<number>
  /** An unsigned integer of 2 bytes. */
  readonly u16: Codec<number>
  /** A signed integer of 2 bytes. */
  readonly i16: Codec<number>
  /** An unsigned integer of 3 bytes. */
  readonly u24: Codec<number>
  /** A signed integer of 3 bytes. */
  readonly i24: Codec<number>
  /** An unsigned integer of 4 bytes. */
  readonly u32: Codec<number>
  /** A signed integer of 4 bytes. */
  readonly i32: Codec<number>
  /** An unsigned integer of 8 bytes, as a bigint. */
  readonly u64: Codec<bigint>
  /** A signed integer of 8 bytes, as a bigint. */
  readonly i64: Codec<bigint>
  /** A float of 4 bytes. */
  readonly f32: Codec<number>
  /** A float of 8 bytes. */
  readonly f64: Codec<number>
  /** An 80-bit float in 10 bytes. */
  readonly real: Codec<number>
  /** An unsigned LEB128 number, of up to 53 bits. */
  readonly varuint: Codec<number>
  /** A signed number in zigzag form, as LEB128. */
  readonly varint: Codec<number>
  /** An unsigned LEB128 number of up to 64 bits, as a bigint. */
  readonly varuint64: Codec<bigint>
  /** A signed 64-bit number in zigzag form, as LEB128 and as a bigint. */
  readonly varint64: Codec<bigint>
  /** One character of UTF-8. */
  readonly char: Codec<string>
  /** A u32 count of bytes, and UTF-8. */
  readonly string: Codec<string>
  /** A u32 count, and the bytes. */
  readonly bytes: Codec<Uint8Array>
  /** UTF-8, and a NUL after it. */
  readonly cstring: Codec<string>
  /** UTF-8 in exactly `size` bytes. A shorter string ends at a NUL, and is padded with those. */
  fixedString(size: number): Codec<string>
  /** Exactly `size` bytes. */
  fixedBytes(size: number): Codec<Uint8Array>
  /** These very bytes, or this text as UTF-8, such as a file's signature. It has no value. */
  magic(content: string | Uint8Array | readonly number[]): Codec<undefined>
  /** The codec, and all within it, in this byte order, whatever the reader's or the writer's is. */
  endian<T>(order: Endian, codec: Halves<T>): Codec<T>
  /** Unsigned fields of so many bits that fill one unsigned integer, the most significant first. */
  bits<K extends string>(
    word: Halves<number> | Halves<bigint>,
    widths: Record<K, number>,
  ): Codec<Record<K, number>>
  /** The length of the content in bytes, and the content, which must fill exactly that. */
  prefixed<T>(
    length: Halves<number> | Halves<bigint>,
    content: Halves<T>,
    options?: PrefixedOptions,
  ): Codec<T>
  /** The bytes up to the end of the `prefixed` content, or of the message of `decode`. */
  readonly restBytes: Codec<Uint8Array>
  /** The same, as UTF-8. */
  readonly restString: Codec<string>
  /** Elements up to that end. */
  restArray<T>(element: Halves<T>): Codec<T[]>
  /** A tag, and the variant of that name, as `{ tag, value }`. */
  union<V extends Record<string, SomeCodec>>(tag: Halves<string>, variants: V): Codec<UnionOf<V>>
  /** Reads any other tag with `otherwise`, as `{ tag: 'other', code, value }`. */
  union<V extends Record<string, SomeCodec>, O>(
    tag: Halves<string>,
    variants: V,
    otherwise: Halves<O>,
  ): Codec<UnionOf<V> | { tag: 'other'; code: string; value: O }>
  /** An integer, and the variant that has it as its key. To name the numbers, use an `enum`. */
  union<T extends number | bigint, V extends Record<number, SomeCodec>>(
    tag: Halves<T>,
    variants: V,
  ): Codec<UnionOf<V, T>>
  /** Reads any other integer with `otherwise`, as `{ tag: 'other', code, value }`. */
  union<T extends number | bigint, V extends Record<number, SomeCodec>, O>(
    tag: Halves<T>,
    variants: V,
    otherwise: Halves<O>,
  ): Codec<UnionOf<V, T> | { tag: 'other'; code: T; value: O }>
  /**
   * A head, and a body whose codec depends on it, as `{ head, body }`. `bodyOf` may be called more
   * than once for a record. While reading, a `RangeError` from it becomes a `RecordError`.
   */
  dependent<H, C extends SomeCodec>(
    head: Halves<H>,
    bodyOf: (head: H) => C,
  ): Codec<{ head: H; body: Infer<C> }>
  /** A codec that is made later, so that one can contain itself. */
  lazy<T>(get: () => Halves<T>): Codec<T>
  /** A u32 count of code units, and a string in that encoding. */
  text(encoding: Utf): Codec<string>
  /** Numbers after a u32 count, or exactly `count` of them with none. */
  typedArray<A extends NumberArray>(Type: NumberArrayType<A>, count?: number): Codec<A>
  /** Elements after a u32 count; after a count in the given integer codec; or exactly `count`. */
  array<T>(element: Halves<T>, count?: number | Halves<number> | Halves<bigint>): Codec<T[]>
  /** The fields one after another, in the order of their declaration, without padding. */
  struct<F extends Record<string, SomeCodec>>(fields: F): Codec<StructOf<F>>
  /** The values one after another. */
  tuple<const C extends readonly SomeCodec[]>(...codecs: C): Codec<ValuesOf<C>>
  /** A boolean, and the value if that is true. */
  optional<T>(codec: Halves<T>): Codec<T | undefined>
  /** One of some names, stored as its index or its code: in a u8, unless `code` says otherwise. */
  enum<const N extends string>(
    members: readonly N[] | Readonly<Record<N, number>>,
    code?: Codec<number>,
  ): Codec<N>
  /** A class with a static `read(reader)` whose instances have `write(writer)`. */
  instance<T extends { write(writer: Writer): unknown }>(Class: Readable<T>): Codec<T>
  /** A codec from its two halves. A value that is not all there is read again at each refill. */
  custom<T>(halves: Halves<T>): Codec<T>
}

function typedArray<A extends NumberArray>(Type: NumberArrayType<A>, count?: number): Codec<A> {
  return define({
    read: (reader) => reader.array(Type, count),
    write(writer, values) {
      if (values?.[Symbol.toStringTag] !== Type.name)
        refuse('array', Type.name, `a ${Type.name}`, values)
      checkLength(values, count)
      writer.array(values, { prefix: count === undefined })
    },
  })
}

/**
 * See `Codecs`.
 *
 * @example
 * ```ts
 * import { codecs } from '@x/reader'
 *
 * const Point = codecs.struct({ x: codecs.i16, y: codecs.i16 })
 * console.log(Point.decode(Point.encode({ x: 1, y: -1 })).y) // => -1
 * ```
 */
export const codecs: Codecs = {
  bool: withShortcut(
    BOOL_SHORTCUT,
    typed(
      'boolean',
      define<boolean>({ read: (r) => r.bool(), write: (w, value) => w.bool(value) }),
    ),
  ),
  u8: plain(
    1,
    'getUint8',
    define<number>({ read: (r) => r.u8(), write: (w, value) => w.u8(value) }),
  ),
  i8: plain(
    1,
    'getInt8',
    define<number>({ read: (r) => r.i8(), write: (w, value) => w.i8(value) }),
  ),
  u16: plain(
    2,
    'getUint16',
    define<number>({ read: (r) => r.u16(), write: (w, value) => w.u16(value) }),
  ),
  i16: plain(
    2,
    'getInt16',
    define<number>({ read: (r) => r.i16(), write: (w, value) => w.i16(value) }),
  ),
  u24: typed('number', define({ read: (r) => r.u24(), write: (w, value) => w.u24(value) })),
  i24: typed('number', define({ read: (r) => r.i24(), write: (w, value) => w.i24(value) })),
  u32: plain(
    4,
    'getUint32',
    define<number>({ read: (r) => r.u32(), write: (w, value) => w.u32(value) }),
  ),
  i32: plain(
    4,
    'getInt32',
    define<number>({ read: (r) => r.i32(), write: (w, value) => w.i32(value) }),
  ),
  u64: typed('bigint', define({ read: (r) => r.u64(), write: (w, value) => w.u64(value) })),
  i64: typed('bigint', define({ read: (r) => r.i64(), write: (w, value) => w.i64(value) })),
  f32: plain(
    4,
    'getFloat32',
    define<number>({ read: (r) => r.f32(), write: (w, value) => w.f32(value) }),
  ),
  f64: plain(
    8,
    'getFloat64',
    define<number>({ read: (r) => r.f64(), write: (w, value) => w.f64(value) }),
  ),
  real: typed('number', define({ read: (r) => r.real(), write: (w, value) => w.real(value) })),
  varuint: typed(
    'number',
    define({ read: (r) => r.varuint(), write: (w, value) => w.varuint(value) }),
  ),
  varint: typed(
    'number',
    define({ read: (r) => r.varint(), write: (w, value) => w.varint(value) }),
  ),
  varuint64: typed(
    'bigint',
    define({ read: (r) => r.varuint64(), write: (w, value) => w.varuint64(value) }),
  ),
  varint64: typed(
    'bigint',
    define({ read: (r) => r.varint64(), write: (w, value) => w.varint64(value) }),
  ),
  char: typed('string', define({ read: (r) => r.char(), write: (w, value) => w.char(value) })),
  string: withShortcut(
    STRING_SHORTCUT,
    typed(
      'string',
      define<string>({ read: (r) => r.string(), write: (w, value) => w.string(value) }),
    ),
  ),
  bytes: define({ read: (r) => r.bytes(), write: (w, value) => w.bytes(value) }),
  text: (encoding) =>
    typed(
      'string',
      define({ read: (r) => r.string(encoding), write: (w, value) => w.string(value, encoding) }),
    ),
  typedArray,
  array,
  struct: struct as unknown as Codecs['struct'],
  tuple: ((...parts) => tuple(parts)) as Codecs['tuple'],
  optional,
  union: union as unknown as Codecs['union'],
  dependent: dependent as Codecs['dependent'],
  lazy,
  cstring: typed('string', cstring),
  fixedString,
  fixedBytes,
  magic,
  endian,
  bits: bits as Codecs['bits'],
  prefixed,
  restBytes,
  restString,
  restArray,
  enum: (members, code) => enumeration(members, code ?? codecs.u8),
  instance: (Class) => foreign(Class, (w, value) => value.write(w)),
  custom,
}
