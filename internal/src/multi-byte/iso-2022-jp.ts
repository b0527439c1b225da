import { type Charset, INCOMPLETE, INVALID, isWithin, NO_TEXT, took } from './charset.js'
import { jis0208 } from './tables.js'

type Mode = 'ascii' | 'roman' | 'katakana' | 'kanji'

const LF = 0x0a
const CR = 0x0d
const ESC = 0x1b

/** What follows ESC. The Encoding Standard lacks the last two, which old mail has and Node reads. */
const ESCAPES: Record<string, Mode> = {
  '(B': 'ascii',
  '(J': 'roman',
  '(I': 'katakana',
  '$@': 'kanji',
  $B: 'kanji',
  '(H': 'roman',
  '&@': 'kanji',
}

/** Escape sequences switch its character set. */
export class Iso2022Jp implements Charset {
  size = 0
  #mode: Mode = 'ascii'
  /** Two switches with no text between them are invalid, since they could hide a word from a filter. */
  #hasJustSwitched = false

  read(bytes: Uint8Array, at: number, end: number): number {
    const found = bytes[at] === ESC ? this.#escape(bytes, at, end) : this.#text(bytes, at, end)
    if (found !== INCOMPLETE) this.#hasJustSwitched = bytes[at] === ESC && this.size === 3
    return found
  }

  #escape(bytes: Uint8Array, at: number, end: number): number {
    const name = String.fromCharCode(...bytes.subarray(at + 1, Math.min(at + 3, end)))
    if (/^[($&]?$/.test(name)) return took(this, 1, INCOMPLETE)
    const mode = ESCAPES[name]
    if (!mode) return took(this, 1, INVALID)
    this.#mode = mode
    return took(this, 3, this.#hasJustSwitched ? INVALID : NO_TEXT)
  }

  #text(bytes: Uint8Array, at: number, end: number): number {
    const byte = bytes[at] as number
    // As in Node, a line that fails to switch back still ends. The standard would lose its line end.
    if ((byte === LF || byte === CR) && this.#mode !== 'roman') this.#mode = 'ascii'
    if (this.#mode === 'kanji') return this.#kanji(bytes, at, end)
    this.size = 1
    if (this.#mode === 'katakana')
      return isWithin(byte, 0x21, 0x5f) ? 0xff61 - 0x21 + byte : INVALID
    if (this.#mode === 'roman' && byte === 0x5c) return 0xa5
    if (this.#mode === 'roman' && byte === 0x7e) return 0x203e
    return byte > 0x7f || byte === 0x0e || byte === 0x0f ? INVALID : byte
  }

  #kanji(bytes: Uint8Array, at: number, end: number): number {
    const lead = bytes[at] as number
    if (!isWithin(lead, 0x21, 0x7e)) return took(this, 1, INVALID)
    if (at + 1 === end) return took(this, 1, INCOMPLETE)
    const trail = bytes[at + 1] as number
    if (trail === ESC || trail === LF || trail === CR) return took(this, 1, INVALID)
    return took(this, 2, trail < 0x80 ? jis0208(lead | 0x80, trail | 0x80) : INVALID)
  }
}
