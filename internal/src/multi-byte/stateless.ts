// The encodings in which a character's bytes mean the same wherever they stand.
import { type Charset, INCOMPLETE, INVALID, isWithin, took } from './charset.js'
import { big5, gb18030, gbk, jis0208, jis0212, korean, shiftJis, type Table } from './tables.js'

/** Added to a byte from 0xa1 to 0xdf, it gives a katakana of half width. */
const KATAKANA = 0xff61 - 0xa1

const halfWidth: Table = (_lead, trail) =>
  isWithin(trail, 0xa1, 0xdf) ? KATAKANA + trail : INVALID
const isLead = (byte: number): boolean => isWithin(byte, 0x81, 0xfe)
const isDigit = (byte: number): boolean => isWithin(byte, 0x30, 0x39)

/** An invalid pair leaves its second byte if that is ASCII, since it may be a separator or a quote. */
function readPair(
  charset: Charset,
  table: Table,
  bytes: Uint8Array,
  at: number,
  end: number,
): number {
  if (at + 1 === end) return took(charset, 1, INCOMPLETE)
  const trail = bytes[at + 1] as number
  const found = table(bytes[at] as number, trail)
  return took(charset, found === INVALID && trail < 0x80 ? 1 : 2, found)
}

export class DoubleByte implements Charset {
  size = 0
  readonly #table: Table

  constructor(name: 'big5' | 'euc-kr') {
    this.#table = name === 'big5' ? big5 : korean
  }

  read(bytes: Uint8Array, at: number, end: number): number {
    const byte = bytes[at] as number
    if (isLead(byte)) return readPair(this, this.#table, bytes, at, end)
    return took(this, 1, byte < 0x80 ? byte : INVALID)
  }
}

export class ShiftJis implements Charset {
  size = 0

  read(bytes: Uint8Array, at: number, end: number): number {
    const byte = bytes[at] as number
    if (byte <= 0x80) return took(this, 1, byte)
    if (isWithin(byte, 0xa1, 0xdf)) return took(this, 1, KATAKANA + byte)
    if (byte === 0xa0 || byte > 0xfc) return took(this, 1, INVALID)
    return readPair(this, shiftJis, bytes, at, end)
  }
}

export class EucJp implements Charset {
  size = 0

  read(bytes: Uint8Array, at: number, end: number): number {
    const byte = bytes[at] as number
    if (byte < 0x80) return took(this, 1, byte)
    if (isWithin(byte, 0xa1, 0xfe)) return readPair(this, jis0208, bytes, at, end)
    if (byte === 0x8e) return readPair(this, halfWidth, bytes, at, end)
    if (byte !== 0x8f) return took(this, 1, INVALID)
    if (at + 1 === end) return took(this, 1, INCOMPLETE)
    const second = bytes[at + 1] as number
    if (!isWithin(second, 0xa1, 0xfe)) return took(this, second < 0x80 ? 1 : 2, INVALID)
    const found = readPair(this, jis0212, bytes, at + 1, end)
    return took(this, this.size + 1, found)
  }
}

/** The Encoding Standard reads GBK in the same way. */
export class Gb18030 implements Charset {
  size = 0

  read(bytes: Uint8Array, at: number, end: number): number {
    const first = bytes[at] as number
    if (first < 0x80) return took(this, 1, first)
    if (!isLead(first)) return took(this, 1, first === 0x80 ? 0x20ac : INVALID)
    const second = bytes[at + 1] as number
    if (at + 1 === end || !isDigit(second)) return readPair(this, gbk, bytes, at, end)
    if (at + 2 === end) return took(this, 2, INCOMPLETE)
    const third = bytes[at + 2] as number
    if (!isLead(third)) return took(this, 1, INVALID)
    if (at + 3 === end) return took(this, 3, INCOMPLETE)
    const fourth = bytes[at + 3] as number
    if (!isDigit(fourth)) return took(this, 1, INVALID)
    const pointer =
      ((first - 0x81) * 10 + second - 0x30) * 1260 + (third - 0x81) * 10 + fourth - 0x30
    return took(this, 4, gb18030(pointer))
  }
}
