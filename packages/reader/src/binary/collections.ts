// The codecs whose values hold other values.
import { checkCount } from '@x/internal'
import { WEIGHTS } from './budget.js'
import { type Codec, checkCodec, define, type Halves, type SomeCodec } from './codec.js'
import { lengthCodec } from './framing.js'
import { numberAt, type PlainNumber, plainNumbers } from './plain-numbers.js'
import { checkArray } from './ranges.js'
import type { Readable, Reader } from './reader.js'
import { numbersShortcut, withShortcut } from './shortcuts.js'

export function checkLength(values: { length: number }, count: number | undefined): void {
  if (count !== undefined && values.length !== count) {
    throw new RangeError(`Cannot write ${values.length} elements: the array must have ${count}`)
  }
}

/** An array this short is made at its full length, which takes less memory than growing it. */
const SHORT = 64

/** Their bytes are there before anything is allocated, and pay for the elements in the budget. */
function readNumbers(reader: Reader, length: number, kind: PlainNumber): number[] {
  const { buffer, little } = reader
  const start = buffer.consume(length * kind.size)
  const { view } = buffer
  const values = new Array<number>(length)
  for (let i = 0; i < length; i++) values[i] = numberAt(view, start + i * kind.size, kind, little)
  reader.budget.spend(WEIGHTS.array + length)
  return values
}

export function array<T>(
  element: Halves<T>,
  count?: number | Halves<number> | Halves<bigint>,
): Codec<T[]> {
  checkCodec('The element', element)
  const prefix = typeof count === 'object' ? lengthCodec(count) : undefined
  const fixed = count === undefined || prefix ? undefined : checkCount('The count', count as number)
  const head: Readable<number> = {
    read: prefix ? (reader) => reader.count(prefix.read(reader)) : (reader) => reader.count(fixed),
  }
  const kind = plainNumbers.get(element)
  const codec = define<T[]>(
    {
      read(reader) {
        const { budget } = reader
        const length = head.read(reader)
        if (kind) return readNumbers(reader, length, kind) as T[]
        budget.spend(WEIGHTS.array)
        // A long one grows as its elements are read, so a false count allocates nothing.
        const values: T[] = length <= SHORT ? new Array(length) : []
        for (let i = 0; i < length; i++) {
          values[i] = element.read(reader)
          budget.spend(WEIGHTS.element)
        }
        return values
      },
      write(writer, values) {
        checkArray(values)
        checkLength(values, fixed)
        if (prefix) prefix.write(writer, values.length)
        else if (fixed === undefined) writer.u32(values.length)
        for (const value of values) element.write(writer, value)
      },
    },
    // The size of plain numbers is known from their count, so they are simply waited for.
    kind
      ? undefined
      : function* ({ budget }) {
          for (let left = (yield head) as number; left > 0; left--) {
            yield element
            budget.spend(WEIGHTS.element)
          }
        },
  )
  return kind && count === undefined ? withShortcut(numbersShortcut(kind), codec) : codec
}

export function tuple(parts: readonly SomeCodec[]): Codec<unknown[]> {
  for (const part of parts) checkCodec('Each part', part)
  return define<unknown[]>(
    {
      read(reader) {
        reader.budget.spend(WEIGHTS.array + parts.length)
        return parts.map((part) => part.read(reader))
      },
      write: (writer, values) => writer.writeValues(parts, values),
    },
    function* () {
      for (const part of parts) yield part
    },
  )
}

const FLAG: Readable<boolean> = { read: (reader) => reader.bool() }

export function optional<T>(codec: Halves<T>): Codec<T | undefined> {
  checkCodec('The value', codec)
  return define<T | undefined>(
    {
      read: (r) => (r.bool() ? codec.read(r) : undefined),
      write: (w, value) => (value === undefined ? w.bool(false) : codec.write(w.bool(true), value)),
    },
    function* () {
      if (yield FLAG) yield codec
    },
  )
}

export function lazy<T>(get: () => Halves<T>): Codec<T> {
  if (typeof get !== 'function') throw new TypeError('lazy takes a function that gives a codec')
  let known: Halves<T> | undefined
  const codec = (): Halves<T> => (known ??= checkCodec('What the function gives', get()))
  return define<T>(
    {
      read: (reader) => reader.nested(codec()),
      write: (writer, value) => codec().write(writer, value),
    },
    function* ({ budget }) {
      budget.descendInWalk()
      yield codec()
      budget.depth--
    },
  )
}
