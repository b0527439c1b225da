import { checkCount } from '../errors.js'
import { type Codec, checkCodec, custom, type Infer, type SomeCodec } from './codec.js'
import type { NumberArray, NumberArrayType, Utf } from './layout.js'
import { refuse } from './ranges.js'
import type { Readable, ValuesOf } from './reader.js'
import { struct } from './struct.js'
import type { Writable, Writer } from './writer.js'

type OptionalKey<F> = { [K in keyof F]: undefined extends Infer<F[K]> ? K : never }[keyof F]

/** The object that a struct of these fields reads and writes. */
export type StructOf<F> = {
  [K in keyof (Omit<F, OptionalKey<F>> & Partial<F>)]: Infer<F[K & keyof F]>
}

/** The codecs of single values, and the ways to compose them. */
export interface Codecs {
  readonly bool: Codec<boolean>
  readonly u8: Codec<number>
  readonly i8: Codec<number>
  readonly u16: Codec<number>
  readonly i16: Codec<number>
  readonly u32: Codec<number>
  readonly i32: Codec<number>
  readonly u64: Codec<bigint>
  readonly i64: Codec<bigint>
  readonly f32: Codec<number>
  readonly f64: Codec<number>
  readonly real: Codec<number>
  readonly varuint: Codec<number>
  readonly varint: Codec<number>
  readonly varuint64: Codec<bigint>
  readonly varint64: Codec<bigint>
  /** One character of UTF-8. */
  readonly char: Codec<string>
  /** A u32 count of bytes, and UTF-8. */
  readonly string: Codec<string>
  /** A u32 count, and the bytes. */
  readonly bytes: Codec<Uint8Array>
  /** A u32 count of code units, and a string in that encoding. */
  text(encoding: Utf): Codec<string>
  /** Numbers after a u32 count, or exactly `count` of them with none. */
  typedArray<A extends NumberArray>(Type: NumberArrayType<A>, count?: number): Codec<A>
  /** Elements after a u32 count, or exactly `count` of them with none. */
  array<T>(element: Readable<T> & Writable<T>, count?: number): Codec<T[]>
  /** The fields one after another, in the order of their declaration, without padding. */
  struct<F extends Record<string, SomeCodec>>(fields: F): Codec<StructOf<F>>
  /** The values one after another. */
  tuple<const C extends readonly SomeCodec[]>(...codecs: C): Codec<ValuesOf<C>>
  /** A boolean, and the value if that is true. */
  optional<T>(codec: Readable<T> & Writable<T>): Codec<T | undefined>
  /** One of some names, stored as its index or its code: in a u8, unless `code` says otherwise. */
  enum<const N extends string>(
    members: readonly N[] | Readonly<Record<N, number>>,
    code?: Codec<number>,
  ): Codec<N>
  /** A class with a static `read(reader)` whose instances have `write(writer)`. */
  instance<T extends { write(writer: Writer): unknown }>(Class: Readable<T>): Codec<T>
  /** A codec from its two halves. */
  custom<T>(halves: Readable<T> & Writable<T>): Codec<T>
}

function checkLength(values: { length: number }, count: number | undefined): void {
  if (count !== undefined && values.length !== count) {
    throw new RangeError(`Cannot write ${values.length} elements: the array must have ${count}`)
  }
}

function typedArray<A extends NumberArray>(Type: NumberArrayType<A>, count?: number): Codec<A> {
  return custom({
    read: (reader) => reader.array(Type, count),
    write(writer, values) {
      if (values?.[Symbol.toStringTag] !== Type.name)
        refuse('array', Type.name, `a ${Type.name}`, values)
      checkLength(values, count)
      writer.array(values, { prefix: count === undefined })
    },
  })
}

function array<T>(element: Readable<T> & Writable<T>, count?: number): Codec<T[]> {
  checkCodec('The element', element)
  if (count !== undefined) checkCount('The count', count)
  return custom({
    read(reader) {
      // It grows as elements are read, so a false count allocates nothing.
      const values: T[] = []
      for (let left = reader.count(count); left > 0; left--) values.push(element.read(reader))
      return values
    },
    write(writer, values) {
      if (!Array.isArray(values)) refuse('array', 'array', 'an array', values)
      checkLength(values, count)
      if (count === undefined) writer.u32(values.length)
      for (const value of values) element.write(writer, value)
    },
  })
}

function enumeration<N extends string>(
  members: readonly N[] | Readonly<Record<N, number>>,
  code: Codec<number>,
): Codec<N> {
  const entries = (
    Array.isArray(members) ? members.map((name, i) => [name, i]) : Object.entries(members)
  ) as [N, number][]
  const codes = new Map(entries)
  const names = new Map(entries.map(([name, number]) => [number, name]))
  if (Math.min(codes.size, names.size) < entries.length)
    throw new RangeError('An enum must not repeat a name or a code')
  return custom({
    read(reader) {
      const start = reader.offset
      const number = code.read(reader)
      return (
        names.get(number) ??
        reader.refuse('an enum', reader.offset - start, `no member has the code ${number}`)
      )
    },
    write: (writer, name) =>
      code.write(
        writer,
        codes.get(name) ?? refuse('enum', 'string', `one of ${[...codes.keys()].join(', ')}`, name),
      ),
  })
}

/** See `Codecs`. */
export const codecs: Codecs = {
  bool: custom({ read: (r) => r.bool(), write: (w, value) => w.bool(value) }),
  u8: custom({ read: (r) => r.u8(), write: (w, value) => w.u8(value) }),
  i8: custom({ read: (r) => r.i8(), write: (w, value) => w.i8(value) }),
  u16: custom({ read: (r) => r.u16(), write: (w, value) => w.u16(value) }),
  i16: custom({ read: (r) => r.i16(), write: (w, value) => w.i16(value) }),
  u32: custom({ read: (r) => r.u32(), write: (w, value) => w.u32(value) }),
  i32: custom({ read: (r) => r.i32(), write: (w, value) => w.i32(value) }),
  u64: custom({ read: (r) => r.u64(), write: (w, value) => w.u64(value) }),
  i64: custom({ read: (r) => r.i64(), write: (w, value) => w.i64(value) }),
  f32: custom({ read: (r) => r.f32(), write: (w, value) => w.f32(value) }),
  f64: custom({ read: (r) => r.f64(), write: (w, value) => w.f64(value) }),
  real: custom({ read: (r) => r.real(), write: (w, value) => w.real(value) }),
  varuint: custom({ read: (r) => r.varuint(), write: (w, value) => w.varuint(value) }),
  varint: custom({ read: (r) => r.varint(), write: (w, value) => w.varint(value) }),
  varuint64: custom({ read: (r) => r.varuint64(), write: (w, value) => w.varuint64(value) }),
  varint64: custom({ read: (r) => r.varint64(), write: (w, value) => w.varint64(value) }),
  char: custom({ read: (r) => r.char(), write: (w, value) => w.char(value) }),
  string: custom({ read: (r) => r.string(), write: (w, value) => w.string(value) }),
  bytes: custom({ read: (r) => r.bytes(), write: (w, value) => w.bytes(value) }),
  text: (encoding) =>
    custom({ read: (r) => r.string(encoding), write: (w, value) => w.string(value, encoding) }),
  typedArray,
  array,
  struct: struct as unknown as Codecs['struct'],
  tuple(...parts) {
    for (const part of parts) checkCodec('Each part', part)
    return custom({
      read: (r) => r.readValues(...parts),
      write: (w, values) => w.writeValues(parts, values),
    })
  },
  optional(codec) {
    checkCodec('The value', codec)
    return custom({
      read: (r) => (r.bool() ? codec.read(r) : undefined),
      write: (w, value) => (value === undefined ? w.bool(false) : codec.write(w.bool(true), value)),
    })
  },
  enum: (members, code) => enumeration(members, code ?? codecs.u8),
  instance: (Class) => custom({ read: (r) => Class.read(r), write: (w, value) => value.write(w) }),
  custom,
}
