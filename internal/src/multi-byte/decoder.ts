// The Chinese, Japanese and Korean encodings, by the rules of the Encoding Standard. Node's
// TextDecoder garbles some of their characters, and can lose bytes when it is given a stream.
import { Buffer, isAscii } from 'node:buffer'
import { type Charset, INCOMPLETE, INVALID, NO_TEXT } from './charset.js'
import { Iso2022Jp } from './iso-2022-jp.js'
import { DoubleByte, EucJp, Gb18030, ShiftJis } from './stateless.js'

const CHARSETS: Record<string, () => Charset> = {
  big5: () => new DoubleByte('big5'),
  'euc-jp': () => new EucJp(),
  'euc-kr': () => new DoubleByte('euc-kr'),
  gb18030: () => new Gb18030(),
  gbk: () => new Gb18030(),
  'iso-2022-jp': () => new Iso2022Jp(),
  shift_jis: () => new ShiftJis(),
}

/** Whether `MultiByteDecoder` reads the encoding that has this name in the Encoding Standard. */
export function isMultiByte(name: string): boolean {
  return Object.hasOwn(CHARSETS, name)
}

/** For each encoding without a state, the unit of every pair of bytes that has been read, or 0. */
const knownPairs = new Map<string, Uint16Array>()

function knownPairsOf(name: string): Uint16Array {
  const pairs = knownPairs.get(name) ?? new Uint16Array(0x10000)
  knownPairs.set(name, pairs)
  return pairs
}

/** Decodes one stream piece by piece. The joined text does not depend on where the pieces end. */
export class MultiByteDecoder {
  readonly name: string
  readonly #decoding: Charset
  /** Follows behind the other, and so needs a state of its own. */
  readonly #measuring: Charset
  readonly #pairs: Uint16Array | undefined

  constructor(name: string) {
    const create = CHARSETS[name] as () => Charset
    this.name = name
    this.#decoding = create()
    this.#measuring = create()
    this.#pairs = name === 'iso-2022-jp' ? undefined : knownPairsOf(name)
  }

  /**
   * Invalid bytes become U+FFFD, and `invalidAt` is the place of the first in `text`, or -1. Bytes
   * beyond `used` begin a character, and must be given again with more. With `atEnd` there are none.
   */
  decode(bytes: Buffer, atEnd: boolean): { text: string; used: number; invalidAt: number } {
    const charset = this.#decoding
    const pairs = this.#pairs
    const { length } = bytes
    if (pairs && isAscii(bytes))
      return { text: bytes.toString('latin1'), used: length, invalidAt: -1 }
    // No character has more units than bytes.
    const output = Buffer.allocUnsafe(length * 2)
    let size = 0
    let used = 0
    let invalidAt = -1
    while (used < length) {
      // ASCII and known pairs are nearly all of a text, and need no call.
      for (; pairs !== undefined && used + 1 < length; used++) {
        let unit = bytes[used] as number
        if (unit >= 0x80) {
          unit = pairs[(unit << 8) | (bytes[used + 1] as number)] as number
          if (unit === 0) break
          used++
        }
        output[size++] = unit
        output[size++] = unit >>> 8
      }
      if (used === length) break
      let units = charset.read(bytes, used, length)
      if (units === INCOMPLETE && !atEnd) break
      if (pairs && charset.size === 2 && units >>> 16 === 0) pairs[bytes.readUInt16BE(used)] = units
      used += charset.size
      if (units === NO_TEXT) continue
      if (units === INCOMPLETE || units === INVALID) {
        if (invalidAt < 0) invalidAt = size / 2
        units = 0xfffd
      }
      do {
        output[size++] = units
        output[size++] = units >>> 8
        units >>>= 16
      } while (units !== 0)
    }
    return { text: output.toString('utf16le', 0, size), used, invalidAt }
  }

  /** How many bytes, from `start`, made the next `units` UTF-16 units. Calls follow one another. */
  measure(bytes: Uint8Array, start: number, end: number, units: number): number {
    const charset = this.#measuring
    let at = start
    for (let left = units; left > 0 && at < end; at += charset.size) {
      const found = charset.read(bytes, at, end)
      if (found === INVALID || found === INCOMPLETE) left--
      else if (found !== NO_TEXT) left -= found >>> 16 === 0 ? 1 : 2
    }
    return at - start
  }

  /** A decoder that starts afresh. */
  restarted(): MultiByteDecoder {
    return new MultiByteDecoder(this.name)
  }
}
