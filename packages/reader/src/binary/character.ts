// Finds where the next character ends.
import { BufferUnderflowError, type ByteBuffer } from '@x/buffer'
import { REPLACEMENT } from '../encoding/decoder.js'
import { sequenceAt } from '../encoding/utf8.js'
import type { ReaderOptions } from './reader-options.js'

/** The code units of the next character, or more than are buffered if it is not all there. */
export function unitsOfCharacter(
  buffer: ByteBuffer,
  width: number,
  little: boolean,
  decoder: ReaderOptions['decoder'],
): number {
  const { bytes, position, limit, view, readable } = buffer
  if (readable < width) throw new BufferUnderflowError(width, readable)
  if (width > 1) {
    const isPair = width === 2 && view.getUint16(position, little) >> 10 === 0xd800 >> 10
    return isPair ? 2 : 1
  }
  if (decoder) return characterSize(decoder, buffer.peek())
  const size = sequenceAt(bytes, position, limit)
  const lead = bytes[position] as number
  const isCut = size === -readable && lead >= 0xc2 && lead <= 0xf4
  return isCut ? readable + 1 : Math.abs(size)
}

/** The bytes of the first character in a decoder's own encoding: the fewest that make a valid one. */
function characterSize(decoder: NonNullable<ReaderOptions['decoder']>, bytes: Uint8Array): number {
  for (let size = 1; size <= Math.min(bytes.length, 4); size++) {
    let text: string
    try {
      text = decoder.decode(bytes.subarray(0, size))
    } catch {
      continue
    }
    const isWrittenReplacement =
      size === 3 && bytes[0] === 0xef && bytes[1] === 0xbf && bytes[2] === 0xbd
    if (size > 1 && [...text].length > 1) return size - 1
    if (text !== REPLACEMENT || isWrittenReplacement) return size
  }
  return bytes.length < 4 ? bytes.length + 1 : 1
}
