import { checkKeys, handOn, show, warnOnce } from '@x/internal'
import type { Input } from '../feed.js'
import { ROWS } from '../options.js'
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
  /** Another name for `separator`, which counts if both are given. */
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
  warnOnce('X_OPTION_VALUE', 'rows ignores a quote that is neither one character nor false')
  return '"'
}

function canSeparate(text: unknown, quote: string | undefined): text is string {
  return typeof text === 'string' && /^[^\r\n]+$/.test(text) && !(quote && text.includes(quote))
}

function separatorOf(options: RowsOptions, quote: string | undefined): string {
  const { delimiter } = options
  const separator = options.separator ?? (canSeparate(delimiter, quote) ? delimiter : ',')
  // Some callers mean the end of a row by it.
  if ((delimiter ?? separator) !== separator) {
    warnOnce(
      'X_OPTION_VALUE',
      'rows ignores a delimiter that differs from separator, or that cannot separate fields. It is another name for separator',
    )
  }
  if (canSeparate(separator, quote)) return separator
  throw new RangeError(
    `separator must be one or more characters, and no quote or line end, got ${show(separator)}`,
  )
}

class Rows extends Scanner<string[]> {
  readonly #quote: string | undefined
  readonly #quoteCode: number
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
  /** The next separator in the text. It is searched for again only once it is passed. */
  #separatorAt = -1

  constructor(input: Input, options: RowsOptions) {
    const quote = quoteOf(options)
    const separator = separatorOf(options, quote)
    super(input, options, {
      lines: 'at least',
      lookahead: separator === 'auto' ? SAMPLE_LENGTH : separator.length + 1,
      expectsNul: separator.includes('\0'),
    })
    this.#quote = quote
    this.#quoteCode = quote?.charCodeAt(0) ?? NO_QUOTE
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
    const quoteMark = this.#quote ?? ''
    const quoteCode = this.#quoteCode
    const trims = this.#trims
    const { length } = text
    // A last CR may be the first half of a CRLF, and the last characters the start of a separator.
    const limit =
      !atEnd && text.charCodeAt(length - 1) === CR
        ? length - 1
        : delimiters.settled(text, start, atEnd)
    let [field, place] = [this.#field, this.#place]
    let at = start
    let openedAt = -1
    // The next line end, LF and CR. Each is searched for again only once it is passed.
    let [eol, lf, cr] = [-1, -1, -1]
    let lfsPassed = -1
    this.#separatorAt = -1
    while (at < limit) {
      if (eol < at) {
        for (; lf < at; lfsPassed++) lf = indexOr(text, '\n', lf + 1, length)
        if (cr < at) cr = indexOr(text, '\r', at, limit)
        eol = Math.min(lf, cr)
      }
      if (place === 'start' && !trims && eol < limit) {
        at = this.#takeSimpleFields(text, at, eol, separator)
        if (at > eol) {
          at = this.#endLine(text, eol)
          continue
        }
      }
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
      if (this.#separatorAt < at) this.#separatorAt = indexOr(text, separator, at, length)
      const end = Math.min(this.#separatorAt, eol)
      if (place !== 'closed')
        field = field === '' ? text.slice(at, end) : field + text.slice(at, end)
      else if (end > at) this.#checkAfterQuote(text, at, end)
      at = end
      if (end === limit) {
        if (place !== 'closed') place = 'plain'
        break
      }
      this.#row[this.#count++] = trims && place !== 'closed' ? field.trimEnd() : field
      field = ''
      place = 'start'
      at = end === eol ? this.#endLine(text, eol) : end + separator.length
    }
    if (place === 'quoted' && openedAt >= 0) this.#quoteLine = this.lineAt(openedAt)
    if (atEnd && place === 'quoted') throw unclosedQuote(this.#quoteLine)
    if (atEnd && (place !== 'start' || this.#count > 0)) {
      this.#row[this.#count++] = trims && place !== 'closed' ? field.trimEnd() : field
      this.#finishRow(length, length)
    }
    ;[this.#field, this.#place] = [field, place]
    if (lf >= at) this.noteLineEnds(at, lfsPassed)
    return at
  }

  /**
   * The common case: fields that are plain, or quoted with no quote or line end within them. Gives
   * where the first other field starts, or a place beyond the line's end if there is none.
   */
  #takeSimpleFields(text: string, from: number, lineEnd: number, separator: string): number {
    const row = this.#row
    const width = separator.length
    const { length } = text
    // Each `| 0` lets V8 keep the number as a plain integer throughout the loop.
    const quoteCode = this.#quoteCode | 0
    const eol = lineEnd | 0
    let count = this.#count | 0
    let separatorAt = this.#separatorAt | 0
    let at = from | 0
    while (at <= eol) {
      let end: number
      if (text.charCodeAt(at) === quoteCode) {
        end = indexOr(text, this.#quote as string, at + 1, eol) + 1
        if (end > eol || (end < eol && !text.startsWith(separator, end))) break
        row[count++] = text.slice(at + 1, end - 1)
      } else {
        if (separatorAt < at) separatorAt = indexOr(text, separator, at, length)
        end = Math.min(separatorAt, eol)
        row[count++] = text.slice(at, end)
      }
      at = end + width
    }
    this.#count = count
    this.#separatorAt = separatorAt
    return at
  }

  /** Finishes the row whose line ends at `eol`, and gives where the next line starts. */
  #endLine(text: string, eol: number): number {
    const isCrlf = text.charCodeAt(eol) === CR && text.charCodeAt(eol + 1) === LF
    const next = eol + (isCrlf ? 2 : 1)
    this.#finishRow(eol, next)
    return next
  }

  #finishRow(end: number, next: number): void {
    const row = this.#row
    if (this.#count < row.length) row.length = this.#count
    this.#row = new Array(this.#count)
    this.#count = 0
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
  // Punctuation can only be meant as the separator. A word, such as 'utf8', is ignored.
  if (typeof options === 'string' && /^[^\p{L}\p{N}"\r\n]+$/u.test(options)) {
    warnOnce(
      'X_OPTIONS_STRING',
      "rows takes a string in place of its options as the separator. Give an object, such as { separator: ';' }",
    )
    return new Rows(input, handOn({ separator: options }))
  }
  checkKeys('rows', options, ROWS)
  return new Rows(input, handOn(options) ?? {})
}
