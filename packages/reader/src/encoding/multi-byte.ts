// The Chinese, Japanese and Korean encodings, as Node's TextDecoder reads them. Its streaming mode
// is avoided where possible: given one byte after an invalid start, it throws and loses bytes.
import { type Decoder, REPLACEMENT } from './decoder.js'

const LONGEST = 4

export function multiByte(name: string): Decoder {
  const lenient = new TextDecoder(name)
  const strict = new TextDecoder(name, { fatal: true })
  // gb18030 can encode U+FFFD itself, so finding one does not prove a fault.
  const isValid = (bytes: Uint8Array): boolean => tryDecode(strict, bytes, false) !== undefined
  return {
    name,

    decode(bytes, atEnd) {
      let text = lenient.decode(bytes)
      let used = bytes.length
      if (!atEnd && text.endsWith(REPLACEMENT)) {
        // It may stand for a character that is cut off. Leave its bytes for the next piece.
        text = text.slice(0, -1)
        used = this.measure(bytes, 0, used, text.length)
      }
      const suspect = text.indexOf(REPLACEMENT)
      return {
        text,
        used,
        invalidAt: suspect < 0 || isValid(bytes.subarray(0, used)) ? -1 : suspect,
      }
    },

    /** Searches for the longest run of bytes that gives no more than `units`. */
    measure(bytes, start, end, units) {
      let low = 0
      for (let high = Math.min(end - start, units * LONGEST); low < high; ) {
        const size = (low + high + 1) >>> 1
        if (lenient.decode(bytes.subarray(start, start + size)).length > units) high = size - 1
        else low = size
      }
      return low
    },
  }
}

/** Escape sequences switch its character set, so it has to be decoded as a stream. */
export function iso2022jp(): Decoder {
  const name = 'iso-2022-jp'
  const [leader, follower] = [new TextDecoder(name), new TextDecoder(name)]
  let ahead = 0
  return {
    name,
    restarted: iso2022jp,

    decode(bytes, atEnd) {
      const text = tryDecode(leader, bytes, !atEnd) ?? REPLACEMENT
      return { text, used: bytes.length, invalidAt: text.indexOf(REPLACEMENT) }
    },

    measure(bytes, start, end, units) {
      let at = start
      for (; ahead < units && at < end; at++) {
        ahead += tryDecode(follower, bytes.subarray(at, at + 1), true)?.length ?? 1
      }
      ahead -= units
      return at - start
    },
  }
}

function tryDecode(
  decoder: InstanceType<typeof TextDecoder>,
  bytes: Uint8Array,
  stream: boolean,
): string | undefined {
  try {
    return decoder.decode(bytes, { stream })
  } catch {
    return undefined
  }
}
