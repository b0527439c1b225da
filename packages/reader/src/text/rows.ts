import { show } from '../errors.js'
import type { Input } from '../feed.js'
import type { TextOptions } from './options.js'
import { unclosedQuote } from './quoted.js'
import { Scanner } from './scanner.js'

/** Options of `rows`. `maxLength` holds for a whole row. */
export interface RowsOptions extends TextOptions {
  /** One character. Default `,`. */
  separator?: string | undefined
}

const QUOTE = 34
const LF = 10
const CR = 13

/** Where the scan stands within a field. */
type Place = 'start' | 'plain' | 'quoted' | 'closed'

class Rows extends Scanner<string[]> {
  readonly #separator: string
  /** Made as long as the row before, so that it need not grow. The first `#count` are filled. */
  #row: string[] = []
  #count = 0
  #field = ''
  #place: Place = 'start'
  #quoteLine = 0

  constructor(input: Input, options: RowsOptions | undefined) {
    const separator = options?.separator ?? ','
    if (typeof separator !== 'string' || !/^[^"\r\n]$/.test(separator)) {
      throw new RangeError(
        `separator must be one character, and no quote or line end, got ${show(separator)}`,
      )
    }
    super(input, options, {
      lines: 'at least',
      quotes: true,
      lookahead: 2,
      expectsNul: separator === '\0',
    })
    this.#separator = separator
  }

  protected override reset(): void {
    this.#row = []
    this.#count = 0
    this.#field = ''
    this.#place = 'start'
  }

  protected override scan(text: string, atEnd: boolean): number {
    const separator = this.#separator
    const { length } = text
    // A last CR may be the first half of a CRLF.
    const limit = !atEnd && text.charCodeAt(length - 1) === CR ? length - 1 : length
    let [row, count, field, place] = [this.#row, this.#count, this.#field, this.#place]
    let at = 0
    let openedAt = -1
    // The next separator, line end, LF and CR. Each is searched for again only once it is passed.
    let [comma, eol, lf, cr] = [-1, -1, -1, -1]
    while (at < limit) {
      if (place === 'start' && text.charCodeAt(at) === QUOTE) {
        place = 'quoted'
        openedAt = at++
      }
      if (place === 'quoted') {
        const quote = indexOr(text, '"', at, limit)
        field += text.slice(at, quote)
        at = quote
        // A last quote may be the first of two.
        if (quote === limit || (quote === length - 1 && !atEnd)) break
        if (text.charCodeAt(++at) === QUOTE) field += text[at++]
        else place = 'closed'
        continue
      }
      if (comma < at) comma = indexOr(text, separator, at, limit)
      if (eol < at) {
        if (lf < at) lf = indexOr(text, '\n', at, limit)
        if (cr < at) cr = indexOr(text, '\r', at, limit)
        eol = Math.min(lf, cr)
      }
      // The common case: a run of plain fields within one line.
      if (place === 'start') {
        while (comma < eol && text.charCodeAt(comma + 1) !== QUOTE && comma + 1 < limit) {
          row[count++] = text.slice(at, comma)
          at = comma + 1
          comma = indexOr(text, separator, at, limit)
        }
      }
      const end = Math.min(comma, eol)
      if (place === 'closed' && end > at) this.#strayText(text, at)
      field = field === '' ? text.slice(at, end) : field + text.slice(at, end)
      at = end
      if (end === limit) {
        place = 'plain'
        break
      }
      row[count++] = field
      field = ''
      place = 'start'
      at++
      if (end === comma) continue
      if (end === cr && text.charCodeAt(at) === LF) at++
      if (count < row.length) row.length = count
      this.emit(row, end, at)
      row = new Array(count)
      count = 0
    }
    if (place === 'quoted' && openedAt >= 0) this.#quoteLine = this.lineAt(openedAt)
    if (atEnd && place === 'quoted') throw unclosedQuote(this.#quoteLine)
    if (atEnd && (place !== 'start' || count > 0))
      this.emit([...row.slice(0, count), field], length, length)
    ;[this.#row, this.#count, this.#field, this.#place] = [row, count, field, place]
    return at
  }

  #strayText(text: string, at: number): never {
    const found = show(String.fromCodePoint(text.codePointAt(at) as number))
    const cause = `${found} follows a closing quote. Name the separator, if that is it, or else double the quotes within the field`
    return this.refuse(at, cause)
  }
}

function indexOr(text: string, wanted: string, from: number, otherwise: number): number {
  const at = text.indexOf(wanted, from)
  return at < 0 ? otherwise : at
}

/**
 * The rows of RFC 4180 text, ended by CRLF, LF or CR. A blank line is a row of one empty field, and
 * a quote within an unquoted field is a plain character.
 */
export function rows(input: Input, options?: RowsOptions): Scanner<string[]> {
  return new Rows(input, options)
}
