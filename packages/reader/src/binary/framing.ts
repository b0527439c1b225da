// The codecs for content whose length stands in front of it.

import { checkCount, checkKeys, handOn, show } from '@x/internal'
import type { WaitOptions } from '@x/scheduler'
import type { Input } from '../feed.js'
import { FRAMES, PREFIXED } from '../options.js'
import { WEIGHTS } from './budget.js'
import { type Codec, checkCodec, define, type Halves } from './codec.js'
import { checkArray } from './ranges.js'
import { Reader, type Records } from './reader.js'
import type { ReaderOptions } from './reader-options.js'
import { holds, typed, valueTypes } from './value-types.js'
import type { Writable } from './writer.js'

/** Options of `codecs.prefixed`. */
export interface PrefixedOptions {
  /**
   * What to add to the stored number to get the bytes of the content. For a 4-byte length that
   * counts itself, as in PostgreSQL, it is -4. Default 0.
   */
  adjust?: number | undefined
}

/** Any integer codec, as one of lengths. */
export function lengthCodec(codec: Halves<number> | Halves<bigint>, adjust = 0): Halves<number> {
  checkCodec('The length', codec)
  const zero = new Reader(new Uint8Array(32)).read<unknown>(codec)
  if (typeof zero !== 'number' && typeof zero !== 'bigint') {
    throw new TypeError(`The length must be a codec of integers, got one that reads ${show(zero)}`)
  }
  const store = typeof zero === 'bigint' ? BigInt : Number
  return {
    read(reader) {
      const start = reader.offset
      const stored = codec.read(reader)
      const length = Number(stored) + adjust
      if (Number.isInteger(length) && length >= 0) return Math.min(length, Number.MAX_SAFE_INTEGER)
      return reader.refuse('a length', reader.offset - start, `${stored} is not possible`)
    },
    write(writer, length) {
      const stored = store(length - adjust)
      ;(codec as Writable<number | bigint>).write(writer, stored)
      // A codec of integers has refused what does not fit, but an f32 rounds it.
      if (stored > 2 ** 24 && valueTypes.has(codec) && !holds(codec, stored))
        throw new RangeError(`Cannot write ${stored} as a length: its codec would round it`)
    },
  }
}

export function prefixed<T>(
  length: Halves<number> | Halves<bigint>,
  content: Halves<T>,
  options?: PrefixedOptions,
): Codec<T> {
  checkKeys('codecs.prefixed', options, PREFIXED)
  const prefix = lengthCodec(length, checkCount('adjust', options?.adjust ?? 0, -Infinity))
  checkCodec('The content', content)
  const codec = define<T>({
    read: (reader) => reader.within(reader.count(prefix.read(reader), 1, 'a frame'), content),
    write(writer, value) {
      // The length may take any number of bytes, so the content is written first and then moved.
      const { buffer } = writer
      const before = buffer.readable
      content.write(writer, value)
      const bytes = new Uint8Array(buffer.peek().subarray(before))
      buffer.truncate(before)
      prefix.write(writer, bytes.length)
      buffer.append(bytes)
    },
  })
  return typed(valueTypes.has(length) ? valueTypes.get(content) : undefined, codec)
}

export const restBytes: Codec<Uint8Array> = define({
  read: (reader) => reader.bytes(reader.rest),
  write: (writer, value) => writer.bytes(value, { prefix: false }),
})

export const restString: Codec<string> = typed(
  'string',
  define({
    read: (reader) => reader.string('utf-8', reader.rest),
    write: (writer, value) => writer.string(value, 'utf-8', { prefix: false }),
  }),
)

export function restArray<T>(element: Halves<T>): Codec<T[]> {
  checkCodec('The element', element)
  return define<T[]>({
    read(reader) {
      const values: T[] = []
      reader.budget.spend(WEIGHTS.array)
      for (let rest = reader.rest; rest > 0; rest = reader.rest) {
        values.push(element.read(reader))
        if (reader.rest === rest)
          throw new TypeError('Cannot repeat an element of 0 bytes: there would be no end')
        reader.budget.spend(WEIGHTS.element)
      }
      return values
    },
    write(writer, values) {
      checkArray(values)
      for (const value of values) element.write(writer, value)
    },
  })
}

/** Options of `frames`. `maxLength` bounds a frame. */
export interface FramesOptions extends PrefixedOptions, ReaderOptions, WaitOptions {}

/**
 * The content of each frame of an input, where a frame is a length in the given integer codec and
 * then so many bytes. A cancelled wait has consumed nothing, and a cut frame is an error.
 *
 * @example
 * ```ts
 * import { codecs, frames } from '@x/reader'
 *
 * const input = Uint8Array.of(2, 7, 7, 1, 9)
 * for await (const frame of frames(input, codecs.u8)) console.log(frame.join())
 * // => 7,7
 * // => 9
 * ```
 */
export function frames(
  input: Input,
  length: Halves<number> | Halves<bigint>,
  options?: FramesOptions,
): Records<Uint8Array> {
  checkKeys('frames', options, FRAMES)
  options = handOn(options)
  const frame = prefixed(length, restBytes, options)
  return new Reader(input, options).records(frame, { signal: options?.signal })
}
