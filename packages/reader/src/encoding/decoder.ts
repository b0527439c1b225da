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
}

export const REPLACEMENT = '\ufffd'

/** The same bytes, with Buffer's methods. */
export function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length)
}
