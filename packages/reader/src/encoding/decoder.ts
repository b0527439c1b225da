import { Buffer } from 'node:buffer'

/** What one call of a decoder made of its bytes. */
export interface Decoded {
  text: string
  /** The bytes used. The rest is the start of a character, and is given again with more. */
  used: number
  /** Where in `text` the first U+FFFD that stands for invalid bytes is, or -1. */
  invalidAt: number
}

/** Decodes a stream piece by piece. The joined text does not depend on where the pieces end. */
export interface Decoder {
  readonly name: string
  /** With `atEnd` it uses every byte. */
  decode(bytes: Buffer, atEnd: boolean): Decoded
  /**
   * How many bytes, from `start`, made the next `units` UTF-16 units of text. Calls follow one
   * another through the stream, and come only for bytes that were decoded.
   */
  measure(bytes: Uint8Array, start: number, end: number, units: number): number
  /** For a decoder that has state: one that starts afresh. */
  restarted?(): Decoder
}

export const REPLACEMENT = '\ufffd'

/** The same bytes, or those from `start` to `end`, with Buffer's methods. */
export function asBuffer(bytes: Uint8Array, start = 0, end = bytes.length): Buffer {
  if (end - start === bytes.length && bytes instanceof Buffer) return bytes
  return Buffer.from(bytes.buffer, bytes.byteOffset + start, end - start)
}
