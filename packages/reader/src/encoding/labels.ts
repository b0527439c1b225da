import { isMultiByte, MultiByteDecoder, show } from '@x/internal'
import type { Decoder } from './decoder.js'
import { singleByte } from './single-byte.js'
import { utf8 } from './utf8.js'
import { utf16, utf32 } from './wide.js'

/** The name of the encoding that a WHATWG label, or one for UTF-32, stands for. */
export function encodingName(label: string): string {
  const clean = String(label).trim().toLowerCase()
  if (clean === 'iso-8859-16' || clean === 'x-user-defined') return clean
  const wide = /^utf-?(16|32)(le|be)?$/.exec(clean)
  if (wide) return `utf-${wide[1]}${wide[2] ?? 'le'}`
  try {
    return new TextDecoder(clean).encoding
  } catch {
    throw new RangeError(
      `encoding must be a label such as utf-8, windows-1252 or utf-16le, got ${show(label)}`,
    )
  }
}

/** A decoder for one stream. */
export function decoderFor(name: string): Decoder {
  if (name === 'utf-8') return utf8
  if (name.startsWith('utf-16')) return utf16(name.endsWith('le'))
  if (name.startsWith('utf-32')) return utf32(name.endsWith('le'))
  return isMultiByte(name) ? new MultiByteDecoder(name) : singleByte(name)
}
