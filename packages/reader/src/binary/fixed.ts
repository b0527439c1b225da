// The small codecs that formats of others are made of.
import { Buffer } from 'node:buffer'
import { BufferUnderflowError } from '@x/buffer'
import { checkCount, isBytes, show, warnOfIgnored, warnOnce } from '@x/internal'
import { WEIGHTS } from './budget.js'
import { type Codec, checkCodec, define, type Halves } from './codec.js'
import { type Endian, isLittle } from './layout.js'
import { checkInteger, refuse } from './ranges.js'
import { type Readable, Reader } from './reader.js'
import { typed, valueTypes } from './value-types.js'

const UNPREFIXED = { prefix: false }

export function endian<T>(order: Endian, codec: Halves<T>): Codec<T> {
  const little = isLittle(order ?? show(order))
  checkCodec('The second argument', codec)
  const inOrder = <R>(user: { little: boolean }, act: () => R): R => {
    const before = user.little
    user.little = little
    try {
      return act()
    } finally {
      user.little = before
    }
  }
  const ordered = define<T>(
    {
      read: (reader) => inOrder(reader, () => codec.read(reader)),
      write: (writer, value) => inOrder(writer, () => codec.write(writer, value)),
    },
    function* (reader) {
      const before = reader.little
      reader.little = little
      yield codec
      reader.little = before
    },
  )
  return typed(valueTypes.get(codec), ordered)
}

export function fixedBytes(size: number): Codec<Uint8Array> {
  checkCount('The size', size)
  return define({
    read: (reader) => reader.bytes(size),
    write(writer, value) {
      if (isBytes(value) && value.length !== size) {
        throw new RangeError(`Cannot write ${value.length} bytes: the field must have ${size}`)
      }
      writer.bytes(value, UNPREFIXED)
    },
  })
}

function warnOfEncoding(call: string, encoding: unknown): void {
  if (typeof encoding === 'string' && !/^utf-?8$/i.test(encoding))
    warnOfIgnored(call, 'Its text is always UTF-8.')
}

/** `Buffer.from` would cut each element to a byte, and replace a lone surrogate. */
function signatureOf(content: string | Uint8Array | readonly number[]): Buffer {
  const bytes = Buffer.from(content as Uint8Array)
  if (typeof content === 'string') {
    if (bytes.toString() !== content)
      throw new RangeError(`A signature must be free of lone surrogates, got ${show(content)}`)
    if (/[\x80-\x9f\xfe\xff]/.test(content)) {
      warnOnce(
        'X_NEVER_MATCHED',
        `codecs.magic takes ${show(content)} as UTF-8, where a character above \\x7f is several bytes. For single bytes, give an array of numbers`,
      )
    }
    return bytes
  }
  if (content instanceof DataView)
    throw new TypeError('A signature must be a string, a Uint8Array or an array, got a DataView')
  for (let i = 0; i < content.length; i++) {
    const byte = Number(content[i])
    if (Number.isInteger(byte) && byte >= -128 && byte <= 255) continue
    throw new RangeError(
      `Byte ${i} of a signature must be an integer from -128 to 255, got ${show(content[i])}`,
    )
  }
  return bytes
}

export function magic(
  content: string | Uint8Array | readonly number[],
  encoding?: unknown,
): Codec<undefined> {
  warnOfEncoding('codecs.magic', encoding)
  const expected = signatureOf(content)
  return define<undefined>({
    read(reader) {
      // Other data is refused at its first wrong byte, without a wait for the rest.
      const found = reader.buffer.peek(Math.min(expected.length, reader.buffer.readable))
      const wrong = found.findIndex((byte, i) => byte !== expected[i])
      if (wrong >= 0)
        reader.refuse(
          'a signature',
          0,
          `its byte ${wrong} is ${found[wrong]}, and not ${expected[wrong]}`,
        )
      reader.buffer.consume(expected.length)
    },
    write: (writer) => writer.bytes(expected, UNPREFIXED),
  })
}

function checkText(type: string, value: string): void {
  if (typeof value !== 'string' || value.includes('\0'))
    refuse(type, 'string', 'a string without NUL', value)
}

export function fixedString(size: number, encoding?: unknown): Codec<string> {
  checkCount('The size', size)
  warnOfEncoding('codecs.fixedString', encoding)
  const codec = define<string>({
    read(reader) {
      const nul = reader.buffer.peek(size).indexOf(0)
      const text = reader.string('utf-8', nul < 0 ? size : nul)
      if (nul >= 0) reader.buffer.consume(size - nul)
      return text
    },
    write(writer, value) {
      checkText('a fixed string', value)
      const padding = size - Buffer.byteLength(value)
      if (padding < 0) refuse('a fixed string', 'string', `at most ${size} bytes`, value)
      writer.string(value + '\0'.repeat(padding), 'utf-8', UNPREFIXED)
    },
  })
  return typed('string', codec)
}

/** Where the next NUL is among the buffered bytes, or -1. */
function findNul({ buffer }: Reader): number {
  const at = buffer.bytes.subarray(0, buffer.limit).indexOf(0, buffer.position)
  return at < 0 ? -1 : at - buffer.position
}

/** Passes what has come of a string, and gives whether its NUL was among that. */
const PIECE_OF_CSTRING: Readable<boolean> = {
  read(reader) {
    const nul = findNul(reader)
    reader.buffer.consume(nul < 0 ? Math.max(reader.buffer.readable, 1) : nul + 1)
    return nul >= 0
  },
}

const WHOLE_CSTRING: Readable<string> = {
  read(reader) {
    const nul = findNul(reader)
    const { readable } = reader.buffer
    reader.checkOpenLength(nul < 0 ? readable : nul)
    if (nul < 0) throw new BufferUnderflowError(readable + 1, readable)
    const text = reader.string('utf-8', nul)
    reader.buffer.consume(1)
    return text
  },
}

export const cstring: Codec<string> = define<string>(
  {
    read: WHOLE_CSTRING.read,
    write(writer, value) {
      checkText('a NUL-terminated string', value)
      writer.string(`${value}\0`, 'utf-8', UNPREFIXED)
    },
  },
  function* (reader) {
    // It looks for the end, or for proof that the string is too long, and then goes back to read it.
    const start = reader.offset
    while (!(yield PIECE_OF_CSTRING) && reader.offset - start <= reader.maxLength);
    reader.buffer.skip(start - reader.offset)
    yield WHOLE_CSTRING
  },
)

export function bits(
  word: Halves<number> | Halves<bigint>,
  widths: Record<string, number>,
): Codec<Record<string, number>> {
  checkCodec('The word', word)
  // Reading bytes of all ones tells the word's width, and that it is unsigned.
  const probe = new Reader(new Uint8Array(8).fill(255))
  const largest = probe.read<number | bigint>(word)
  let below = probe.offset * 8
  if (String(largest) !== String(2n ** BigInt(below) - 1n)) {
    throw new TypeError(
      'The word must be the codec of an unsigned integer of a fixed size, such as u16',
    )
  }
  const fields = Object.entries(widths).map(([key, width]) => {
    if (/^(\d+|__proto__)$/.test(key)) throw new RangeError(`A field must not be named "${key}"`)
    if (checkCount(`The width of "${key}"`, width, 1) > 53)
      throw new RangeError(`The width of "${key}" must be at most 53, got ${width}`)
    below -= width
    return { key, shift: below, size: 2 ** width }
  })
  if (below !== 0)
    throw new RangeError(
      `The widths must add up to ${probe.offset * 8} bits, got ${probe.offset * 8 - below}`,
    )
  const isBig = typeof largest === 'bigint'
  return define({
    read(reader) {
      const all = word.read(reader)
      const record: Record<string, number> = {}
      reader.budget.spend(WEIGHTS.object + fields.length + 4)
      for (const { key, shift, size } of fields) {
        record[key] =
          typeof all === 'bigint'
            ? Number((all >> BigInt(shift)) % BigInt(size))
            : Math.floor(all / 2 ** shift) % size
      }
      return record
    },
    write(writer, record) {
      let all = 0n
      for (const { key, shift, size } of fields) {
        const value = record?.[key] as number
        checkInteger(`field "${key}"`, value, 0, size - 1)
        all |= BigInt(value) << BigInt(shift)
      }
      word.write(writer, (isBig ? all : Number(all)) as never)
    },
  })
}
