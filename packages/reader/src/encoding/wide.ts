import { Buffer } from 'node:buffer'
import { type Decoder, REPLACEMENT } from './decoder.js'

const LONE_SURROGATE = /\p{Surrogate}/u
const LONE_SURROGATES = /\p{Surrogate}/gu

export function utf16(littleEndian: boolean): Decoder {
  return {
    name: littleEndian ? 'utf-16le' : 'utf-16be',

    decode(all, atEnd) {
      let used = all.length & ~1
      const last = all[used - (littleEndian ? 1 : 2)] ?? 0
      if (last >= 0xd8 && last <= 0xdb) used -= 2
      const bytes = all.subarray(0, used)
      let text = (littleEndian ? bytes : Buffer.from(bytes).swap16()).toString('utf16le')
      let invalidAt = (text as string & { isWellFormed(): boolean }).isWellFormed()
        ? -1
        : text.search(LONE_SURROGATE)
      if (invalidAt >= 0) text = text.replace(LONE_SURROGATES, REPLACEMENT)
      if (!atEnd || used === all.length) return { text, used, invalidAt }
      if (invalidAt < 0) invalidAt = text.length
      return { text: text + REPLACEMENT, used: all.length, invalidAt }
    },

    measure: (_bytes, start, end, units) => Math.min(units * 2, end - start),
  }
}

function isScalar(point: number): boolean {
  return point <= 0x10ffff && (point < 0xd800 || point > 0xdfff)
}

export function utf32(littleEndian: boolean): Decoder {
  /** A unit that the end of input cuts short reads as invalid. */
  const pointAt = (view: DataView, at: number, end: number): number =>
    at + 4 <= end ? view.getUint32(at, littleEndian) : Infinity
  return {
    name: littleEndian ? 'utf-32le' : 'utf-32be',

    decode(bytes, atEnd) {
      const used = atEnd ? bytes.length : bytes.length & ~3
      const view = new DataView(bytes.buffer, bytes.byteOffset, used)
      const units = Buffer.allocUnsafe(used + 2)
      let size = 0
      let invalidAt = -1
      for (let at = 0; at < used; at += 4) {
        let point = pointAt(view, at, used)
        if (!isScalar(point)) {
          if (invalidAt < 0) invalidAt = size / 2
          point = 0xfffd
        }
        if (point > 0xffff) size = units.writeUInt16LE(0xd7c0 + (point >> 10), size)
        size = units.writeUInt16LE(point > 0xffff ? 0xdc00 + (point & 0x3ff) : point, size)
      }
      return { text: units.toString('utf16le', 0, size), used, invalidAt }
    },

    measure(bytes, start, end, units) {
      const view = new DataView(bytes.buffer, bytes.byteOffset, end)
      let at = start
      for (let left = units; left > 0; at += 4) {
        const point = pointAt(view, at, end)
        left -= point > 0xffff && isScalar(point) ? 2 : 1
      }
      return Math.min(at, end) - start
    },
  }
}
