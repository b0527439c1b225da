// The scanner behind `rows`. It chooses the separator, and decides what becomes of each row that
// the splitter finds: it is delivered, left out, reported as bad, or the end of the reading.

import { show } from '@x/internal'
import { TextError } from '../errors.js'
import type { Input } from '../feed.js'
import { countOf } from './count-of.js'
import { SeparatorChoice } from './dialect.js'
import type { TextOptions } from './options.js'
import { unclosedQuote } from './quoted.js'
import type { Fields } from './record-maker.js'
import type { RowSettings } from './row-settings.js'
import { type RowSink, RowSplitter } from './row-splitter.js'
import { Scanner } from './scanner.js'
import { Table } from './table.js'

export class Rows extends Scanner<string[] | Fields> {
  readonly #settings: RowSettings
  /** Made anew for each input. */
  #choice: SeparatorChoice
  /** Unset until the separator is chosen. */
  #splitter: RowSplitter | undefined
  /** Unset if rows are given as arrays. */
  #table: Table | undefined
  /** What is wrong with the open row, which is still read to its end. */
  #fault: TextError | undefined

  /** What the splitter calls. */
  readonly #sink: RowSink = {
    row: (fields, end, next) => this.#takeRow(fields, end, next),
    comment: (end, next) => this.skip(end, next),
    stray: (character, at, field) => this.#takeStray(character, at, field),
    unclosed: (field, end) => this.#takeUnclosed(field, end),
    counted: (at, count) => this.noteLineEnds(at, count),
  }

  constructor(input: Input, options: TextOptions, settings: RowSettings) {
    const { separator = ',', comment = '' } = settings
    const choice = new SeparatorChoice(settings)
    super(input, options, {
      lines: 'at least',
      lookahead: Math.max(choice.lookahead, separator.length + 1, comment.length),
      expectsNul: separator.includes('\0'),
    })
    this.#settings = settings
    this.#choice = choice
  }

  protected override get isInQuotes(): boolean {
    return this.#splitter?.isInQuotes === true
  }

  protected override reset(): void {
    const separator = this.#splitter?.separator
    this.#fault = undefined
    // Another input has its own separator and header. After another reader's turn, they hold on.
    if (separator !== undefined && this.index >= 0) {
      this.#splitter = new RowSplitter(this.#sink, this.#settings, separator, this.lineAt(0))
      return
    }
    this.#choice = new SeparatorChoice(this.#settings)
    this.#splitter = this.#table = undefined
  }

  protected override scan(text: string, atEnd: boolean): number {
    const start = this.#splitter ? 0 : this.#begin(text, atEnd)
    if (!this.#splitter) return start
    const used = this.#splitter.scan(text, start, atEnd)
    if (atEnd) this.#table?.end()
    return used
  }

  /** Makes the splitter, if the text so far settles the separator. Gives where the rows start. */
  #begin(text: string, atEnd: boolean): number {
    let start = 0
    const separator = this.#choice.choose(text, atEnd, (next) => {
      this.skip(next, next)
      start = next
    })
    if (separator === undefined) return start
    const settings = this.#settings
    this.#splitter = new RowSplitter(this.#sink, settings, separator, this.lineAt(start))
    const isAssumed = settings.separator === undefined && !this.#choice.wasDeclared
    this.#table = settings.naming && new Table(settings.naming, isAssumed)
    return start
  }

  #takeRow(row: string[], end: number, next: number): void {
    if (this.#fault) this.#takeBadRow(this.#fault, end, next)
    else if (this.#settings.skipsEmpty && row.every(isBlank)) this.skip(end, next)
    else if (this.#table) this.#takeRecord(this.#table, row, end, next)
    else this.emit(row, end, next)
  }

  #takeRecord(table: Table, row: string[], end: number, next: number): void {
    const record = table.quickRecord(row)
    if (record) {
      this.emit(record, end, next)
      return
    }
    const { line, fieldLine } = this.#splitter as RowSplitter
    const result = table.examine(row, line, fieldLine)
    if (result === 'no data') this.skip(end, next)
    else if (result instanceof TextError) this.#takeBadRow(result, end, next)
    else this.emit(result, end, next)
  }

  #takeBadRow(error: TextError, end: number, next: number): void {
    const { onBadRow } = this.#settings
    this.#fault = undefined
    this.skip(end, next)
    if (this.#table?.hasColumns === false) this.#table.passUnreadable(error)
    else if (onBadRow) this.inTurn(() => onBadRow(error), next)
    else throw error
  }

  #takeStray(character: string, at: number, field: string): void {
    const { fieldLine, separator } = this.#splitter as RowSplitter
    const line = fieldLine + countOf('\n', field)
    const opening = line > fieldLine ? ` of a field that opens on line ${fieldLine}` : ''
    const advice =
      character === ' ' ? 'Set trim to allow spaces there' : 'Name the separator, if that is it'
    const cause = `${show(character)} follows a closing quote${opening}. ${advice}, or else double the quotes within the field. If quotes are plain characters here, set quote to false`
    const goesOn = this.#settings.onBadRow !== undefined || this.#table?.hasColumns === false
    if (!goesOn) this.refuse(at, cause)
    // To skip this row would skip the good rows that its quote has taken in.
    if (holdsRows(field, separator)) {
      const swallowed = `a quote opens there and seems to be left open, since it takes in the rows up to line ${line}`
      throw new TextError('ERR_UNCLOSED_QUOTE', fieldLine, swallowed)
    }
    this.#fault ??= new TextError('ERR_INVALID_TOKEN', line, cause)
  }

  #takeUnclosed(field: string, end: number): void {
    const error = unclosedQuote((this.#splitter as RowSplitter).fieldLine)
    // Only on the last line is it sure that the quote has taken in no other row.
    if (/[\r\n]/.test(field.trimEnd())) throw error
    this.#takeBadRow(error, end, end)
  }
}

function isBlank(field: string): boolean {
  return field.trim() === ''
}

/** Whether the later lines of a quoted field look like rows, or its quote like the start of one. */
function holdsRows(field: string, separator: string): boolean {
  const lineEnd = field.search(/[\r\n]/)
  return lineEnd >= 0 && (field.includes(separator, lineEnd) || /[\r\n]/.test(field.slice(-1)))
}
