// Turns the rows of one input into records, and tells a header from what only looks like one.

import { show, warnOnce } from '@x/internal'
import { TextError } from '../errors.js'
import { countOf } from './count-of.js'
import { CANDIDATES, separatorAdvice } from './dialect.js'
import { HEADER_ROWS, HeaderSearch, listed, twiceError } from './header-search.js'
import { type Column, type Fields, type RecordMaker, recordMaker } from './record-maker.js'
import { type Naming, namedTwice } from './row-settings.js'

const TITLE_ADVICE = 'list the names of the columns in header, which finds them below a title'

/** What a row comes to. Headers, titles and empty rows hold no data. */
export type Verdict = Fields | TextError | 'no data'

export class Table {
  readonly #naming: Naming
  readonly #isSeparatorAssumed: boolean
  /** Set until the listed names are found. */
  #search: HeaderSearch | undefined
  /** Unset until the columns are known. */
  #make: RecordMaker | undefined
  /** All the names of the header, the empty and the unwanted ones too. */
  #header: readonly string[] = []
  #headerLine = 0
  #width = -1
  /** How many more rows are checked for signs that the header is none. */
  #doubts = 0
  #rowsChecked = 0

  constructor(naming: Naming, isSeparatorAssumed: boolean) {
    this.#naming = naming
    this.#isSeparatorAssumed = isSeparatorAssumed
    if (naming.from === 'search') this.#search = new HeaderSearch(naming.names)
    if (naming.from === 'caller') this.#begin(naming.names, 0, namedColumns(naming.names))
  }

  /** Whether the rows above the data are over. */
  get hasColumns(): boolean {
    return this.#make !== undefined
  }

  /** The record of an everyday row. Any other row is for `examine`. */
  quickRecord(row: readonly string[]): Fields | undefined {
    if (row.length !== this.#width || this.#doubts > 0 || row[0] === '') return undefined
    return (this.#make as RecordMaker)(row)
  }

  /** Gives a row's record, or the error of a bad row. Throws if the header is wrong. */
  examine(row: readonly string[], line: number, lastLine: number): Verdict {
    const fits = row.length === this.#width
    // White space is data only in a row that has the columns for it.
    if (row.every((field) => (fits ? field : field.trim()) === '')) return 'no data'
    if (!this.#make) {
      this.#tryHeader(row, line)
      return 'no data'
    }
    if (this.#doubts > 0) this.#doubt(row)
    return fits ? this.#make(row) : this.#widthError(row, line, lastLine)
  }

  /** For a row that cannot be read, before the columns are known. Throws unless it may be a title. */
  passUnreadable(fault: TextError): void {
    if (!this.#search) throw fault
    this.#search.pass(fault)
  }

  /** Throws if the input has ended without the listed names. */
  end(): void {
    if (this.#search) throw this.#search.failure()
  }

  #tryHeader(row: readonly string[], line: number): void {
    if (this.#search) {
      const columns = this.#search.try(row, line)
      if (columns) this.#begin(row, line, columns)
      return
    }
    const twice = namedTwice(row)
    if (twice !== undefined) throw twiceError(twice, line)
    if (row.some((name) => hasContent(name) && name !== name.trim())) {
      warnOfHeader(
        'with spaces around a name, which stay in its key. Set trim, or list the names in header',
      )
    }
    this.#begin(row, line, namedColumns(row))
  }

  #begin(header: readonly string[], line: number, columns: readonly Column[]): void {
    this.#doubts = this.#search ? 0 : HEADER_ROWS
    this.#search = undefined
    this.#header = header
    this.#headerLine = line
    this.#width = header.length
    this.#make = recordMaker(columns)
  }

  #doubt(row: readonly string[]): void {
    this.#doubts--
    const isFirst = this.#rowsChecked++ === 0
    if (this.#naming.from === 'caller') {
      if (isFirst) this.#checkNotHeader(row)
      return
    }
    if (isFirst && this.#isSeparatorAssumed) this.#checkSeparator(row)
    this.#checkTitle(row)
  }

  #checkNotHeader(row: readonly string[]): void {
    const isName = (name: string, index: number): boolean =>
      name.toLowerCase() === row[index]?.trim().toLowerCase()
    if (!this.#header.every(isName)) return
    warnOnce(
      'X_HEADER_AS_DATA',
      'rows gives a first row that repeats the names in columns as data. For a file with a header, list the names in header',
    )
  }

  /** Throws if another separator would give the header as many columns, and the row has it too. */
  #checkSeparator(row: readonly string[]): void {
    const header = this.#header.join()
    const other = CANDIDATES.find((one) => {
      const count = one === ',' ? 0 : countOf(one, header)
      return count >= Math.max(this.#width - 1, 1) && countOf(one, row.join()) >= count
    })
    if (other === undefined) return
    const cause = `commas cut the header into ${listed(this.#header)}. ${separatorAdvice(other)}`
    throw new TextError('ERR_UNKNOWN_SEPARATOR', this.#headerLine, cause)
  }

  /**
   * A spreadsheet pads a title to the width of the table, so that it reads as a header whose other
   * columns have no name. The first row to fill those columns shows it, by holding only names.
   */
  #checkTitle(row: readonly string[]): void {
    const header = this.#header
    const fillsUnnamed = (field: string, index: number): boolean =>
      hasContent(field) && !hasContent(header[index] as string)
    if (row.length !== this.#width || !row.some(fillsUnnamed)) return
    this.#doubts = 0
    const named = header.filter(hasContent)
    const filled = row.filter(hasContent)
    if (filled.length < named.length * 2 || !filled.every((field) => /\p{L}/u.test(field))) return
    const isPadded = row.findLastIndex(hasContent) > header.findLastIndex(hasContent)
    if (!isPadded || (named.length > 1 && filled.length === named.length * 2)) {
      // Headings over groups of columns look so, but so does a table with unnamed columns of text.
      if (filled.length > 2)
        warnOfHeader(`half of whose columns have no name. If it is a title, ${TITLE_ADVICE}`)
      return
    }
    const cause = `${show(named[0])} looks like a title above the header ${listed(filled)}. To read it, ${TITLE_ADVICE}`
    throw new TextError('ERR_INVALID_HEADER', this.#headerLine, cause)
  }

  #widthError(row: readonly string[], line: number, lastLine: number): TextError {
    const { from } = this.#naming
    const source = from === 'caller' ? 'columns' : `the header on line ${this.#headerLine}`
    const fields = `${row.length} field${row.length === 1 ? '' : 's'}`
    const cause = `the row has ${fields}, but ${source} has ${this.#width}`
    return new TextError('ERR_INVALID_ROW', line, cause + this.#widthAdvice(row, line, lastLine))
  }

  #widthAdvice(row: readonly string[], line: number, lastLine: number): string {
    if (lastLine > line) return `. It runs to line ${lastLine}. Is a quote left open?`
    const other = CANDIDATES.find((one) => countOf(one, row[0] as string) === this.#width - 1)
    if (other && row.length === 1) return `. ${separatorAdvice(other)}`
    const mayBeTitle = this.#naming.from === 'first row' && this.#rowsChecked < HEADER_ROWS
    return mayBeTitle && row.length > this.#width ? `. If that is a title, ${TITLE_ADVICE}` : ''
  }
}

function warnOfHeader(doubt: string): void {
  warnOnce('X_DOUBTFUL_HEADER', `rows has read a header ${doubt}`)
}

function hasContent(field: string): boolean {
  return field.trim() !== ''
}

function namedColumns(names: readonly string[]): Column[] {
  return names.flatMap((name, index): Column[] => (hasContent(name) ? [[name, index]] : []))
}
