import { type Buffer, isAscii, isUtf8, transcode } from 'node:buffer'
import { type Decoded, type Decoder, REPLACEMENT } from './decoder.js'

/** Up to this many bytes, a call into the runtime costs more than the work that it does. */
const SHORT = 256

/**
 * The length of the character at `at`. For invalid bytes it is minus the length of the run that the
 * Encoding Standard replaces with one U+FFFD.
 */
export function sequenceAt(bytes: Uint8Array, at: number, end: number): number {
  const lead = bytes[at] as number
  if (lead < 0x80) return 1
  if (lead < 0xc2 || lead > 0xf4) return -1
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4
  let low = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80
  let high = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf
  for (let i = 1; i < length; i++) {
    const byte = at + i < end ? (bytes[at + i] as number) : 0
    if (byte < low || byte > high) return -i
    low = 0x80
    high = 0xbf
  }
  return length
}

/** Where the bytes can be cut without cutting a character that more bytes might complete. */
function safeEnd(bytes: Uint8Array): number {
  const { length } = bytes
  for (let at = length - 1; at >= 0 && at >= length - 3; at--) {
    const byte = bytes[at] as number
    if (byte >= 0xc2 && byte <= 0xf4)
      return sequenceAt(bytes, at, length) === at - length ? at : length
    if (byte < 0x80) break
  }
  return length
}

function firstInvalid(bytes: Uint8Array): number {
  let units = 0
  for (let at = 0, size = 0; at < bytes.length; at += size) {
    size = sequenceAt(bytes, at, bytes.length)
    if (size < 0) break
    units += size === 4 ? 2 : 1
  }
  return units
}

/** The text, if all of it is ASCII. */
function asciiOf(bytes: Buffer): string | undefined {
  if (bytes.length > SHORT) return isAscii(bytes) ? bytes.toString('latin1') : undefined
  const text = bytes.toString()
  return text.length === bytes.length && !text.includes(REPLACEMENT) ? text : undefined
}

export const utf8: Decoder = {
  name: 'utf-8',

  decode(all: Buffer, atEnd: boolean): Decoded {
    const ascii = asciiOf(all)
    if (ascii !== undefined) return { text: ascii, used: all.length, invalidAt: -1 }
    const used = atEnd ? all.length : safeEnd(all)
    const bytes = all.subarray(0, used)
    if (!isUtf8(bytes)) return { text: bytes.toString(), used, invalidAt: firstInvalid(bytes) }
    // On long pieces this is several times as fast as V8's own decoder.
    const text =
      used > SHORT ? transcode(bytes, 'utf8', 'utf16le').toString('utf16le') : bytes.toString()
    return { text, used, invalidAt: -1 }
  },

  measure(bytes, start, end, units) {
    let at = start
    for (let left = units; left > 0; ) {
      const size = sequenceAt(bytes, at, end)
      at += Math.abs(size)
      left -= size === 4 ? 2 : 1
    }
    return at - start
  },
}
