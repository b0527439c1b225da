// How one value becomes a field of CSV. `format` holds the rules. `store` is a shortcut for everyday
// values, which gives the same bytes or declines, so every refusal comes from `format`.
import { types } from 'node:util'
import { asEscapes, show } from '@x/internal'

/** What `store` gives for a value that it leaves to `format`. */
export const DECLINED = -1

const QUOTE = 0x22

/** Beyond this length, the runtime's own search and encoder beat a loop. */
const MAX_STORED = 128

/** The most bytes that `store` writes: three for each UTF-16 unit, and two quotes. */
export const STORE_ROOM = MAX_STORED * 3 + 2

/** Spreadsheets skip a tab or a CR before a formula, and some take the full-width signs too. */
const FORMULA_STARTS = '=+-@\t\r\uff1d\uff0b\uff0d\uff20'
const SIGNED_NUMBER = /^[+-](\d[\d.,]*|\.\d+)(e[+-]?\d+)?$/i

/** What a character of ASCII means for a field, as bits. */
const NEEDS_QUOTES = 1
const STARTS_FORMULA = 2

export function isWellFormed(text: string): boolean {
  return (text as string & { isWellFormed(): boolean }).isWellFormed()
}

function textOf(value: unknown): string {
  if (value === null || value === undefined) return ''
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean')
    return String(value)
  if (!types.isDate(value)) {
    throw new TypeError(
      `Cannot write ${show(value)} as a field: it must be a string, a number, a bigint, a boolean, a Date, null or undefined`,
    )
  }
  if (Number.isNaN(value.getTime())) throw new RangeError('Cannot write an invalid Date as a field')
  return value.toISOString()
}

export class FieldFormat {
  readonly #guardsFormulas: boolean
  readonly #needsQuotes: RegExp
  readonly #meanings = new Uint8Array(128)
  /** The first unit of the separator. A field without it cannot hold the start of a separator. */
  readonly #separatorStart: number
  readonly #digitsArePlain: boolean

  constructor(separator: string, guardsFormulas: boolean) {
    this.#guardsFormulas = guardsFormulas
    this.#separatorStart = separator.charCodeAt(0)
    this.#digitsArePlain = !/^\d/.test(separator)
    // Without quotes, a reader would drop U+FEFF at the start of a file as a byte order mark.
    this.#needsQuotes = new RegExp(`["\\r\\n\\ufeff${asEscapes(separator.charAt(0))}]`)
    for (let code = 0; code < 128; code++) {
      const character = String.fromCharCode(code)
      this.#meanings[code] =
        (this.#needsQuotes.test(character) ? NEEDS_QUOTES : 0) |
        (guardsFormulas && FORMULA_STARTS.includes(character) ? STARTS_FORMULA : 0)
    }
  }

  /** The field as it stands in the file. */
  format(value: unknown): string {
    const text = typeof value === 'string' ? this.#guarded(value) : textOf(value)
    if (!isWellFormed(text))
      throw new RangeError(`Cannot write ${show(value)} as a field: it has a lone surrogate`)
    return this.#needsQuotes.test(text) ? `"${text.replaceAll('"', '""')}"` : text
  }

  /** Stores the field where `STORE_ROOM` bytes are free. Gives where it ends, or `DECLINED`. */
  store(bytes: Uint8Array, at: number, value: unknown): number {
    if (typeof value === 'string') {
      if (value.length === 0) return at
      if (value.length > MAX_STORED || this.#mayBeFormula(value.charCodeAt(0))) return DECLINED
      return this.#storeText(bytes, at, value)
    }
    if (typeof value === 'number') {
      if (value >= 0 && (value | 0) === value && this.#digitsArePlain)
        return storeDigits(bytes, at, value | 0)
      return this.#storeText(bytes, at, `${value}`)
    }
    if (typeof value === 'boolean') return this.#storeText(bytes, at, value ? 'true' : 'false')
    return value === null || value === undefined ? at : DECLINED
  }

  #guarded(text: string): string {
    if (!this.#guardsFormulas || text === '') return text
    const isFormula = FORMULA_STARTS.includes(text.charAt(0)) && !SIGNED_NUMBER.test(text)
    return isFormula ? `'${text}` : text
  }

  #mayBeFormula(first: number): boolean {
    if (first > 127) return first > 0xff00
    return ((this.#meanings[first] as number) & STARTS_FORMULA) !== 0
  }

  /** Most text is ASCII that needs no quotes, and is copied as it is checked. */
  #storeText(bytes: Uint8Array, at: number, text: string): number {
    const meanings = this.#meanings
    const { length } = text
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i)
      if (code > 127) return this.#storeUtf8(bytes, at, text, false)
      if ((meanings[code] as number) & NEEDS_QUOTES) return this.#storeUtf8(bytes, at, text, true)
      bytes[at + i] = code
    }
    return at + length
  }

  /** Without `isQuoted`, it starts again with quotes once it meets a character that needs them. */
  #storeUtf8(bytes: Uint8Array, start: number, text: string, isQuoted: boolean): number {
    const meanings = this.#meanings
    let at = start
    if (isQuoted) bytes[at++] = QUOTE
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i)
      if (code < 128) {
        if (!isQuoted && (meanings[code] as number) & NEEDS_QUOTES)
          return this.#storeUtf8(bytes, start, text, true)
        if (code === QUOTE) bytes[at++] = QUOTE
        bytes[at++] = code
      } else if (code >= 0xd800 || code === this.#separatorStart) {
        // Surrogates and the byte order mark are among these.
        return DECLINED
      } else if (code < 0x800) {
        bytes[at++] = 0xc0 | (code >> 6)
        bytes[at++] = 0x80 | (code & 0x3f)
      } else {
        bytes[at++] = 0xe0 | (code >> 12)
        bytes[at++] = 0x80 | ((code >> 6) & 0x3f)
        bytes[at++] = 0x80 | (code & 0x3f)
      }
    }
    if (isQuoted) bytes[at++] = QUOTE
    return at
  }
}

/** Stores a whole number below 2 ** 31 without making a string of it, and gives where it ends. */
function storeDigits(bytes: Uint8Array, start: number, value: number): number {
  let end = start + 1
  for (let rest = value; rest >= 10; rest = (rest / 10) | 0) end++
  for (let at = end - 1, rest = value; at >= start; at--, rest = (rest / 10) | 0)
    bytes[at] = 0x30 + (rest % 10)
  return end
}
