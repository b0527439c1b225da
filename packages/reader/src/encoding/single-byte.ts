import { Buffer, isAscii } from 'node:buffer'
import { type Decoder, REPLACEMENT } from './decoder.js'

/**
 * Runs of characters, by their first byte, where Node's TextDecoder lacks the encoding or differs
 * from the Encoding Standard. Node 20 reads windows-1252 as ISO 8859-1, with no euro sign.
 */
const CORRECTIONS: Record<string, Record<number, string>> = {
  'windows-1252': { 128: '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ' },
  'iso-8859-16': {
    160: '\xa0ĄąŁ€„Š§š©Ș«Ź\xadźŻ°±ČłŽ”¶·žčș»ŒœŸżÀÁÂĂÄĆÆÇÈÉÊËÌÍÎÏĐŃÒÓÔŐÖŚŰÙÚÛÜĘȚßàáâăäćæçèéêëìíîïđńòóôőöśűùúûüęțÿ',
  },
  'x-user-defined': {},
  'koi8-u': { 174: 'ў', 190: 'Ў' },
  'windows-874': { 219: REPLACEMENT.repeat(4), 252: REPLACEMENT.repeat(4) },
  'windows-1253': { 170: REPLACEMENT },
  'windows-1255': { 202: '\u05ba' },
}

function baseCharacter(name: string, byte: number): number {
  if (byte < 0x80 || name === 'windows-1252' || name === 'iso-8859-16') return byte
  if (name === 'x-user-defined') return 0xf700 + byte
  return new TextDecoder(name).decode(Uint8Array.of(byte)).charCodeAt(0)
}

const tables = new Map<string, Uint16Array>()

function tableOf(name: string): Uint16Array {
  const table =
    tables.get(name) ?? Uint16Array.from({ length: 256 }, (_, byte) => baseCharacter(name, byte))
  for (const [first, run] of Object.entries(CORRECTIONS[name] ?? {})) {
    table.set(
      [...run].map((character) => character.charCodeAt(0)),
      Number(first),
    )
  }
  tables.set(name, table)
  return table
}

/** One character for each byte, with the byte's number. It is no text, but a way to search bytes. */
export const binary: Decoder = {
  name: 'bytes',
  decode: (bytes) => ({ text: bytes.toString('latin1'), used: bytes.length, invalidAt: -1 }),
  measure: (_bytes, _start, _end, units) => units,
}

export function singleByte(name: string): Decoder {
  const table = tableOf(name)
  return {
    ...binary,
    name,
    decode(bytes, atEnd) {
      if (isAscii(bytes)) return binary.decode(bytes, atEnd)
      const units = Buffer.allocUnsafe(bytes.length * 2)
      for (let i = 0; i < bytes.length; i++) {
        const unit = table[bytes[i] as number] as number
        units[i * 2] = unit
        units[i * 2 + 1] = unit >>> 8
      }
      const text = units.toString('utf16le')
      return { text, used: bytes.length, invalidAt: text.indexOf(REPLACEMENT) }
    },
  }
}
