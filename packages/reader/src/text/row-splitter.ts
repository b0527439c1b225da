// Cuts text into rows of fields. It consumes all but the last few characters of each piece, and
// keeps the open row itself, so that a long row takes linear time.
//
// - No place in a text outlives the `scan` of that text. The open row, the open field and `#place` do.
// - `#takeSimpleFields` is only a shortcut: it gives the fields that `#step` would give.
// - The splitter judges nothing. Its sink decides what a row or a fault comes to.

import { countOf } from './count-of.js'
import { Delimiters } from './delimiters.js'
import type { Syntax } from './row-settings.js'

const LF = 10
const CR = 13
const NO_QUOTE = -1

/** Where the scan stands: `start` and `padding` are before a field, and `closed` after its quotes. */
type Place = 'start' | 'padding' | 'plain' | 'quoted' | 'closed' | 'comment'

/** Takes what a splitter finds. A line ends at `end` in the text, and the next starts at `next`. */
export interface RowSink {
  row(fields: string[], end: number, next: number): void
  comment(end: number, next: number): void
  /** A character follows the closing quote of `field`. If this returns, the row is read to its end. */
  stray(character: string, at: number, field: string): void
  /** The input has ended within the quotes of `field`. */
  unclosed(field: string, end: number): void
  /** So many LFs lie before a place in the text. */
  counted(at: number, count: number): void
}

export class RowSplitter {
  readonly separator: string
  /** The line on which the open row starts. It moves on after the sink has got that row. */
  line: number
  readonly #sink: RowSink
  readonly #syntax: Syntax
  /** Tells whether a text may end within the separator. */
  readonly #separators: Delimiters
  readonly #quoteCode: number
  /** Made as long as the row before, so that it need not grow. The first `#count` are filled. */
  #row: string[] = []
  #count = 0
  /** What the open field has so far. */
  #field = ''
  /** Within the open field. Each step moves it on, and the end of a field sets it back. */
  #place: Place = 'start'
  /** The LFs, and the CRs without one, within the finished fields of the open row. */
  #innerLfs = 0
  #innerCrs = 0
  /** The next of each in the text, or its length. Each is searched for again only once it is passed. */
  #separatorAt = -1
  #quoteAt = -1
  #backslashAt = -1

  constructor(sink: RowSink, syntax: Syntax, separator: string, line: number) {
    this.separator = separator
    this.line = line
    this.#sink = sink
    this.#syntax = syntax
    this.#separators = new Delimiters([separator])
    this.#quoteCode = syntax.quote?.charCodeAt(0) ?? NO_QUOTE
  }

  get isInQuotes(): boolean {
    return this.#place === 'quoted'
  }

  /** The line on which the open field starts, or on which a finished row ends. */
  get fieldLine(): number {
    return this.line + this.#innerLfs
  }

  /** Gives how much of the text it has consumed. */
  scan(text: string, start: number, atEnd: boolean): number {
    const { comment, trims, hasBackslashes } = this.#syntax
    const { length } = text
    // A last CR may be the first half of a CRLF, and the last characters the start of a separator.
    const endsInCr = !atEnd && text.charCodeAt(length - 1) === CR
    const limit = endsInCr ? length - 1 : this.#separators.settled(text, start, atEnd)
    this.#separatorAt = this.#quoteAt = -1
    this.#backslashAt = hasBackslashes ? -1 : length
    let at = start
    // The next line end is the nearer of the next LF and the next CR.
    let eol = -1
    let lf = -1
    let cr = -1
    let lfsPassed = -1
    while (at < limit) {
      // Find the next line end and backslash, if the last ones are passed.
      if (eol < at) {
        for (; lf < at; lfsPassed++) lf = indexOr(text, '\n', lf + 1, length)
        if (cr < at) cr = indexOr(text, '\r', at, limit)
        eol = Math.min(lf, cr)
      }
      if (this.#backslashAt < at) this.#backslashAt = indexOr(text, '\\', at, length)
      // At the start of a row, see whether it is a comment, or may still become one.
      if (comment !== undefined && this.#place === 'start' && this.#count === 0) {
        if (text.startsWith(comment, at)) this.#place = 'comment'
        else if (!atEnd && mayBecome(comment, text, at)) break
      }
      // Take the simple fields of a whole line at once. Mostly, those are all.
      if (this.#place === 'start' && !trims && eol < limit && eol < this.#backslashAt) {
        at = this.#takeSimpleFields(text, at, eol)
        if (at > eol) {
          at = this.#endLine(text, eol)
          continue
        }
      }
      // Take any other field a part at a time. A step that stays in place needs more text.
      const next = this.#step(text, at, eol, limit, atEnd)
      if (next === at) break
      at = next
    }
    if (atEnd) this.#endInput(length)
    // The search for line ends has counted the LFs before `at`, if it has got that far.
    if (lf >= at) this.#sink.counted(at, lfsPassed)
    return at
  }

  /**
   * The common case: fields that are plain, or quoted with no quote or line end within them. Gives
   * where the first other field starts, or a place beyond the line's end if there is none.
   */
  #takeSimpleFields(text: string, from: number, lineEnd: number): number {
    const row = this.#row
    const { separator } = this
    const width = separator.length
    const { length } = text
    // Each `| 0` lets V8 keep the number as a plain integer throughout the loop.
    const quoteCode = this.#quoteCode | 0
    const separatorCode = separator.charCodeAt(0) | 0
    const eol = lineEnd | 0
    let count = this.#count | 0
    let separatorAt = this.#separatorAt | 0
    let at = from | 0
    while (at <= eol) {
      let end: number
      if (text.charCodeAt(at) === quoteCode) {
        end = indexOr(text, this.#syntax.quote as string, at + 1, eol) + 1
        if (end > eol) break
        const isSeparator =
          width === 1 ? text.charCodeAt(end) === separatorCode : text.startsWith(separator, end)
        if (end < eol && !isSeparator) break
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

  /** Takes one part of a field or comment, and gives where the next starts. */
  #step(text: string, at: number, eol: number, limit: number, atEnd: boolean): number {
    const place = this.#place
    if (place === 'comment') return eol < limit ? this.#endComment(text, eol) : limit
    if (place === 'start' || place === 'padding') {
      const opens = text.charCodeAt(at) === this.#quoteCode
      if (opens || (this.#syntax.trims && isPadding(text, at, this.separator))) {
        this.#place = opens ? 'quoted' : 'padding'
        return at + 1
      }
      this.#place = 'plain'
    }
    if (at === this.#backslashAt && place !== 'closed') {
      return at + 1 < limit || atEnd ? this.#takeEscape(text, at) : at
    }
    if (place === 'quoted') return this.#takeQuoted(text, at, limit, atEnd)
    return this.#takeUnquoted(text, at, eol, limit)
  }

  /** A backslash before a character that needs none is kept, as in `C:\temp`. */
  #takeEscape(text: string, at: number): number {
    const next = text.startsWith(this.separator, at + 1) ? this.separator : text.charAt(at + 1)
    const escapes = next === this.separator || next === this.#syntax.quote || /[\\\r\n]/.test(next)
    this.#field += escapes ? next : '\\'
    return at + 1 + (escapes ? next.length : 0)
  }

  /** Takes the text up to the next quote or backslash, and that quote. */
  #takeQuoted(text: string, at: number, limit: number, atEnd: boolean): number {
    const quote = this.#syntax.quote as string
    if (this.#quoteAt < at) this.#quoteAt = indexOr(text, quote, at, text.length)
    const end = Math.min(this.#quoteAt, this.#backslashAt, limit)
    this.#field += text.slice(at, end)
    if (end === limit || end === this.#backslashAt) return end
    // A last quote may be the first of two.
    if (end === text.length - 1 && !atEnd) return end
    if (text.charCodeAt(end + 1) === this.#quoteCode) {
      this.#field += quote
      return end + 2
    }
    this.#place = 'closed'
    return end + 1
  }

  /** Takes the text up to the field's end or the next backslash, and that end. */
  #takeUnquoted(text: string, at: number, eol: number, limit: number): number {
    if (this.#separatorAt < at) this.#separatorAt = indexOr(text, this.separator, at, text.length)
    let end = Math.min(this.#separatorAt, eol)
    if (this.#place === 'plain') {
      end = Math.min(end, this.#backslashAt)
      this.#field += text.slice(at, end)
      if (end === this.#backslashAt) return end
    } else if (end > at) {
      this.#checkAfterQuote(text, at, end)
    }
    if (end === limit) return end
    this.#endField()
    return end === eol ? this.#endLine(text, eol) : end + this.separator.length
  }

  #checkAfterQuote(text: string, from: number, to: number): void {
    const offset = this.#syntax.trims ? text.slice(from, to).search(/\S/) : 0
    if (offset < 0) return
    const at = from + offset
    this.#sink.stray(String.fromCodePoint(text.codePointAt(at) as number), at, this.#field)
  }

  #endField(): void {
    const field = this.#field
    const wasQuoted = this.#place === 'closed'
    if (wasQuoted || this.#syntax.hasBackslashes) {
      this.#innerLfs += countOf('\n', field)
      if (field.includes('\r')) this.#innerCrs += countOf('\r', field) - countOf('\r\n', field)
    }
    this.#row[this.#count++] = this.#syntax.trims && !wasQuoted ? field.trimEnd() : field
    this.#field = ''
    this.#place = 'start'
  }

  /** Finishes the row whose line ends at `eol`, and gives where the next line starts. */
  #endLine(text: string, eol: number): number {
    const next = afterLineEnd(text, eol)
    // A CR within a field is a line end only in a file whose rows end so.
    if (this.#innerCrs > 0 && text.charCodeAt(next - 1) === CR) this.#innerLfs += this.#innerCrs
    this.#endRow(eol, next)
    return next
  }

  #endRow(end: number, next: number): void {
    const row = this.#row
    if (this.#count < row.length) row.length = this.#count
    this.#row = new Array(this.#count)
    this.#count = 0
    this.#sink.row(row, end, next)
    this.line += this.#innerLfs + 1
    this.#innerLfs = this.#innerCrs = 0
  }

  #endComment(text: string, eol: number): number {
    const next = afterLineEnd(text, eol)
    this.#place = 'start'
    this.#sink.comment(eol, next)
    this.line++
    return next
  }

  #endInput(end: number): void {
    if (this.#place === 'quoted') this.#sink.unclosed(this.#field, end)
    else if (this.#place === 'comment') this.#sink.comment(end, end)
    else if (this.#place !== 'start' || this.#count > 0) {
      this.#endField()
      this.#endRow(end, end)
    }
  }
}

/** Whether the text ends within `mark`, which starts at `at`. */
function mayBecome(mark: string, text: string, at: number): boolean {
  return text.length - at < mark.length && mark.startsWith(text.slice(at))
}

function afterLineEnd(text: string, eol: number): number {
  return eol + (text.charCodeAt(eol) === CR && text.charCodeAt(eol + 1) === LF ? 2 : 1)
}

function isPadding(text: string, at: number, separator: string): boolean {
  return /[^\S\r\n]/.test(text[at] as string) && !text.startsWith(separator, at)
}

function indexOr(text: string, wanted: string, from: number, otherwise: number): number {
  const at = text.indexOf(wanted, from)
  return at < 0 ? otherwise : at
}
