// Text to and from bytes, in pieces that may end anywhere.
import { Buffer } from 'node:buffer'
import { isMultiByte, MultiByteDecoder } from '@x/internal'

/** Gives the text of the next bytes, or without any, of what was held back. Throws if it is invalid. */
export type Decode = (bytes?: Uint8Array) => string
/** Gives `undefined` for text with a character that the encoding lacks. */
export type Encode = (text: string) => Buffer | undefined

/** The name of the Encoding Standard for a label, or `utf-32le` or `utf-32be`. */
export function charsetName(label: string): string {
  const wide = /^utf-?32(le|be)?$/i.exec(label)
  if (wide) return `utf-32${wide[1]?.toLowerCase() ?? 'le'}`
  try {
    return new TextDecoder(/^utf16(le|be)?$/i.test(label) ? `utf-${label.slice(3)}` : String(label))
      .encoding
  } catch {
    throw new RangeError(`The encoding must be one such as utf-16le or windows-1252, got ${label}`)
  }
}

export function decoderOf(name: string, fatal: boolean): Decode {
  if (name.startsWith('utf-32')) return utf32Decoder(name === 'utf-32le', fatal)
  if (isMultiByte(name)) return multiByteDecoder(name, fatal)
  const decoder = new TextDecoder(name, { fatal, ignoreBOM: true })
  // Outside of streaming, some versions of Node read windows-1252 as ISO 8859-1.
  return (bytes) => (bytes ? decoder.decode(bytes, { stream: true }) : decoder.decode())
}

function multiByteDecoder(name: string, fatal: boolean): Decode {
  const decoder = new MultiByteDecoder(name)
  let rest = Buffer.alloc(0)
  return (bytes) => {
    const all = bytes ? Buffer.concat([rest, bytes]) : rest
    const { text, used, invalidAt } = decoder.decode(all, !bytes)
    if (fatal && invalidAt >= 0) throw new TypeError(`Not valid ${name}`)
    rest = all.subarray(used)
    return text
  }
}

function utf32Decoder(littleEndian: boolean, fatal: boolean): Decode {
  let rest = Buffer.alloc(0)
  const invalid = (): string => {
    if (fatal) throw new TypeError('Not valid UTF-32')
    return '\ufffd'
  }
  return (bytes) => {
    if (!bytes) return rest.length > 0 ? invalid() : ''
    const all = Buffer.concat([rest, bytes])
    let [text, at] = ['', 0]
    for (; at + 4 <= all.length; at += 4) {
      const code = littleEndian ? all.readUInt32LE(at) : all.readUInt32BE(at)
      text += code > 0x10ffff || code >> 11 === 0x1b ? invalid() : String.fromCodePoint(code)
    }
    rest = all.subarray(at)
    return text
  }
}

/** There is none for the multi-byte encodings of East Asia. */
export function encoderOf(name: string, fatal: boolean): Encode | undefined {
  if (name === 'utf-8') return (text) => Buffer.from(text)
  if (name === 'utf-16le') return (text) => Buffer.from(text, 'utf16le')
  if (name === 'utf-16be') return (text) => Buffer.from(text, 'utf16le').swap16()
  if (name.startsWith('utf-32')) return (text) => encodeUtf32(text, name === 'utf-32le')
  return isMultiByte(name) ? undefined : singleByteEncoder(name, fatal)
}

function encodeUtf32(text: string, littleEndian: boolean): Buffer {
  const bytes = Buffer.allocUnsafe(text.length * 4)
  let at = 0
  for (const character of text) at = bytes.writeUInt32LE(character.codePointAt(0) as number, at)
  return littleEndian ? bytes.subarray(0, at) : bytes.subarray(0, at).swap32()
}

function singleByteEncoder(name: string, fatal: boolean): Encode {
  const all = decoderOf(name, false)(Uint8Array.from({ length: 256 }, (_, byte) => byte))
  const table = new Map([...all].map((character, byte) => [character, byte]))
  table.delete('\ufffd')
  return (text) => {
    const bytes = Buffer.allocUnsafe(text.length)
    let at = 0
    for (const character of text) {
      const byte = table.get(character)
      if (byte === undefined && fatal) return undefined
      bytes[at++] = byte ?? 0x3f
    }
    return bytes.subarray(0, at)
  }
}
