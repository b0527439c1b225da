import { show } from '../errors.js'
import type { Input } from '../feed.js'
import { Delimiters } from './delimiters.js'
import { declaredSeparator, guessSeparator, SAMPLE_LENGTH, SAMPLE_LINES } from './dialect.js'
import type { TextOptions } from './options.js'
import { unclosedQuote } from './quoted.js'
import { Scanner } from './scanner.js'

/** Options of `rows`. `maxLength` holds for a whole row. */
export interface RowsOptions extends TextOptions {
  /**
   * One or more characters. Default `,`. With `auto`, a first line such as `sep=;` decides, or else
   * the first 50 lines choose among comma, semicolon, tab and bar.
   */
  separator?: string | undefined
  /** Another name for `separator`. */
  delimiter?: string | undefined
  /** The character that quotes a field. Default `"`. With false, quotes are plain characters. */
  quote?: string | boolean | undefined
  /** Drops white space around each field, also outside its quotes. */
  trim?: boolean | undefined
  /** Leaves out the rows whose fields are all empty or white space. */
  skipEmpty?: boolean | undefined
}

const LF = 10
const CR = 13
const NO_QUOTE = -1
/** Stands in for the separator of a table of one column, since no decoder gives it. */
const NEVER = '\udfff\udfff'

/** Where the scan stands within a field. `padding` is white space before it. */
type Place = 'start' | 'padding' | 'plain' | 'quoted' | 'closed'

function quoteOf({ quote = true }: RowsOptions): string | undefined {
  if (typeof quote === 'boolean') return quote ? '"' : undefined
  if (typeof quote === 'string' && /^[^\r\n]$/.test(quote)) return quote
  throw new RangeError(`quote must be one character or false, got ${show(quote)}`)
}

function separatorOf(options: RowsOptions, quote: string | undefined): string {
  const separator = options.separator ?? options.delimiter ?? ','
  if ((options.delimiter ?? separator) !== separator) {
    throw new RangeError(
      `Give separator or delimiter, not both: got ${show(separator)} and ${show(options.delimiter)}`,
    )
  }
  if (
    typeof separator === 'string' &&
    /^[^\r\n]+$/.test(separator) &&
    !(quote && separator.includes(quote))
  )
    return separator
  throw new RangeError(
    `separator must be one or more characters, and no quote or line end, got ${show(separator)}`,
  )
}

class Rows extends Scanner<string[]> {
  readonly #quote: string | undefined
  readonly #trims: boolean
  readonly #skipsEmpty: boolean
  readonly #isAuto: boolean
  /** Unset until `auto` has chosen. */
  #separator: Delimiters | undefined
  /** While choosing: how much of the text was looked at, and the line ends in it. */
  #sampled = 0
  #sampledLines = 0
  /** Made as long as the row before, so that it need not grow. The first `#count` are filled. */
  #row: string[] = []
  #count = 0
  #field = ''
  #place: Place = 'start'
  #quoteLine = 0

  constructor(input: Input, options: RowsOptions) {
    const quote = quoteOf(options)
    const separator = separatorOf(options, quote)
    super(input, options, {
      lines: 'at least',
      lookahead: separator === 'auto' ? SAMPLE_LENGTH : separator.length + 1,
      expectsNul: separator.includes('\0'),
    })
    this.#quote = quote
    this.#trims = options.trim === true
    this.#skipsEmpty = options.skipEmpty === true
    this.#isAuto = separator === 'auto'
    if (!this.#isAuto) this.#separator = new Delimiters([separator])
  }

  protected override get isInQuotes(): boolean {
    return this.#place === 'quoted'
  }

  protected override reset(): void {
    // On another input it chooses anew, but not after another reader has taken its turn.
    if (this.#isAuto && this.index < 0) this.#separator = undefined
    this.#row = []
    this.#count = this.#sampled = this.#sampledLines = 0
    this.#field = ''
    this.#place = 'start'
  }

  protected override scan(text: string, atEnd: boolean): number {
    const start = this.#separator ? 0 : this.#chooseSeparator(text, atEnd)
    return this.#separator ? this.#scanRows(text, start, atEnd, this.#separator) : 0
  }

  /** Chooses, if the sample is complete, and gives where the rows begin. */
  #chooseSeparator(text: string, atEnd: boolean): number {
    const most = Math.min(text.length, SAMPLE_LENGTH)
    while (this.#sampled < most && this.#sampledLines < SAMPLE_LINES) {
      if (text.charCodeAt(this.#sampled++) === LF) this.#sampledLines++
    }
    const isFull = this.#sampled === SAMPLE_LENGTH || this.#sampledLines === SAMPLE_LINES
    const declared = declaredSeparator(text.slice(0, 256))
    if (declared && (atEnd || declared.length < text.length)) {
      this.#separator = new Delimiters([declared.separator])
      this.skip(declared.length, declared.length)
      return declared.length
    }
    if (isFull || atEnd) {
      const guess = guessSeparator(text.slice(0, this.#sampled), !isFull, this.#quote)
      this.#separator = new Delimiters([guess ?? NEVER])
    }
    return 0
  }

  #scanRows(text: string, start: number, atEnd: boolean, delimiters: Delimiters): number {
    const separator = delimiters.list[0] as string
    const width = separator.length
    const quoteMark = this.#quote ?? ''
    const quoteCode = this.#quote?.charCodeAt(0) ?? NO_QUOTE
    const trims = this.#trims
    const { length } = text
    // A last CR may be the first half of a CRLF, and the last characters the start of a separator.
    const limit =
      !atEnd && text.charCodeAt(length - 1) === CR
        ? length - 1
        : delimiters.settled(text, start, atEnd)
    let [row, count, field, place] = [this.#row, this.#count, this.#field, this.#place]
    let at = start
    let openedAt = -1
    // The next separator, line end, LF and CR. Each is searched for again only once it is passed.
    let [comma, eol, lf, cr] = [-1, -1, -1, -1]
    while (at < limit) {
      if (place === 'start' || place === 'padding') {
        if (text.charCodeAt(at) === quoteCode) {
          place = 'quoted'
          openedAt = at++
        } else if (trims && isPadding(text, at, separator)) {
          place = 'padding'
          at++
          continue
        }
      }
      if (place === 'quoted') {
        const quote = indexOr(text, quoteMark, at, limit)
        field += text.slice(at, quote)
        at = quote
        // A last quote may be the first of two.
        if (quote === limit || (quote === length - 1 && !atEnd)) break
        if (text.charCodeAt(++at) === quoteCode) field += text[at++]
        else place = 'closed'
        continue
      }
      if (comma < at) comma = indexOr(text, separator, at, length)
      if (eol < at) {
        if (lf < at) lf = indexOr(text, '\n', at, limit)
        if (cr < at) cr = indexOr(text, '\r', at, limit)
        eol = Math.min(lf, cr)
      }
      // The common case: a run of plain fields within one line.
      if (place === 'start' && !trims) {
        while (
          comma < eol &&
          comma + width < limit &&
          text.charCodeAt(comma + width) !== quoteCode
        ) {
          row[count++] = text.slice(at, comma)
          at = comma + width
          comma = indexOr(text, separator, at, length)
        }
      }
      const end = Math.min(comma, eol)
      if (place !== 'closed')
        field = field === '' ? text.slice(at, end) : field + text.slice(at, end)
      else if (end > at) this.#checkAfterQuote(text, at, end)
      at = end
      if (end === limit) {
        if (place !== 'closed') place = 'plain'
        break
      }
      row[count++] = trims && place !== 'closed' ? field.trimEnd() : field
      field = ''
      place = 'start'
      at += end === comma ? width : 1
      if (end === comma) continue
      if (end === cr && text.charCodeAt(at) === LF) at++
      if (count < row.length) row.length = count
      this.#finishRow(row, end, at)
      row = new Array(count)
      count = 0
    }
    if (place === 'quoted' && openedAt >= 0) this.#quoteLine = this.lineAt(openedAt)
    if (atEnd && place === 'quoted') throw unclosedQuote(this.#quoteLine)
    if (atEnd && (place !== 'start' || count > 0)) {
      const last = trims && place !== 'closed' ? field.trimEnd() : field
      this.#finishRow([...row.slice(0, count), last], length, length)
    }
    ;[this.#row, this.#count, this.#field, this.#place] = [row, count, field, place]
    return at
  }

  #finishRow(row: string[], end: number, next: number): void {
    if (this.#skipsEmpty && row.every((field) => field.trim() === '')) this.skip(end, next)
    else this.emit(row, end, next)
  }

  #checkAfterQuote(text: string, from: number, to: number): void {
    const stray = this.#trims ? text.slice(from, to).search(/\S/) : 0
    if (stray < 0) return
    const found = String.fromCodePoint(text.codePointAt(from + stray) as number)
    const advice =
      found === ' ' ? 'Set trim to allow spaces there' : 'Name the separator, if that is it'
    this.refuse(
      from + stray,
      `${show(found)} follows a closing quote. ${advice}, or else double the quotes within the field. If quotes are plain characters here, set quote to false`,
    )
  }
}

function isPadding(text: string, at: number, separator: string): boolean {
  return /[^\S\r\n]/.test(text[at] as string) && !text.startsWith(separator, at)
}

function indexOr(text: string, wanted: string, from: number, otherwise: number): number {
  const at = text.indexOf(wanted, from)
  return at < 0 ? otherwise : at
}

/**
 * The rows of RFC 4180 text, ended by CRLF, LF or CR. A blank line is a row of one empty field, and
 * a quote within an unquoted field is a plain character.
 *
 * @example
 * ```ts
 * import { rows } from '@x/reader'
 *
 * const table = Buffer.from('Ada;"London; UK"\n')
 * for await (const row of rows(table, { separator: ';' })) console.log(row[1]) // => London; UK
 * ```
 */
export function rows(input: Input, options?: RowsOptions): Scanner<string[]> {
  if (typeof options === 'string') {
    throw new TypeError(`The options must be an object, such as { separator: ${show(options)} }`)
  }
  return new Rows(input, options ?? {})
}
