import { Buffer } from 'node:buffer'
import { type Decoder, REPLACEMENT } from '../encoding/decoder.js'

/** The error for a second reader, when the first has only text left of what it read ahead. */
export function cannotHandOn(what: string): TypeError {
  return new TypeError(
    `Cannot read on: an earlier scanner of this input has read ahead, and cannot give back ${what}. Go on with that scanner, or give both readers one BufferedInput`,
  )
}

/** The bytes that `text` was decoded from. Throws if other bytes could have given the same text. */
export function undecode(text: string, decoder: Decoder, wasReplaced: boolean): Uint8Array {
  const { name } = decoder
  if (text === '') return new Uint8Array(0)
  if (wasReplaced && text.includes(REPLACEMENT))
    throw cannotHandOn('invalid bytes that it replaced')
  if (name === 'utf-16le') return Buffer.from(text, 'utf16le')
  if (name === 'utf-16be') return Buffer.from(text, 'utf16le').swap16()
  const isAscii = Buffer.byteLength(text) === text.length
  const keepsAscii = !name.startsWith('utf-32') && name !== 'iso-2022-jp'
  if (name === 'utf-8' || (isAscii && keepsAscii)) return Buffer.from(text)
  throw cannotHandOn(`text that it decoded from ${name}`)
}
