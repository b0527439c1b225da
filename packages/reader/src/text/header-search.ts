// Finds the row that has the columns which the caller has listed.

import { show } from '@x/internal'
import { TextError } from '../errors.js'
import { CANDIDATES, separatorAdvice } from './dialect.js'
import type { Column } from './record-maker.js'

/** A header is looked for among so many rows that have content. */
export const HEADER_ROWS = 50
const NAMES_SHOWN = 30

function fold(name: string): string {
  return name.trim().normalize().toLowerCase()
}

export function listed(names: readonly string[]): string {
  const rest = names.length - NAMES_SHOWN
  return names.slice(0, NAMES_SHOWN).map(show).join(', ') + (rest > 0 ? ` and ${rest} more` : '')
}

export function twiceError(name: string, line: number): TextError {
  return new TextError('ERR_INVALID_HEADER', line, `the header has the column ${show(name)} twice`)
}

export class HeaderSearch {
  readonly #names: readonly string[]
  /** The caller's names that differ from another only in case or spaces. They must match exactly. */
  readonly #exact: Set<string>
  #rowsSeen = 0
  /** The row that lacked the fewest names so far. The first wins a tie. */
  #nearest: { row: readonly string[]; line: number; missing: string[] } | undefined
  /** The first row that could not be read. It may be a title, or the header. */
  #fault: TextError | undefined

  constructor(names: readonly string[]) {
    this.#names = names
    const byFolded = indexesOf(names.map(fold))
    this.#exact = new Set(names.filter((name) => byFolded.get(fold(name))?.length !== 1))
  }

  /** Gives the columns if this row is the header. Throws once it is too late for one. */
  try(row: readonly string[], line: number): Column[] | undefined {
    const asWritten = indexesOf(row)
    const folded = indexesOf(row.map(fold))
    const find = (name: string): number[] =>
      (this.#exact.has(name) ? asWritten.get(name) : folded.get(fold(name))) ?? []
    const missing = this.#names.filter((name) => find(name).length === 0)
    if (missing.length === 0) {
      const twice = this.#names.find((name) => find(name).length > 1)
      if (twice !== undefined) throw twiceError(twice, line)
      return this.#names.map((name) => [name, find(name)[0] as number])
    }
    if (this.#isNearer(row, missing)) this.#nearest = { row, line, missing }
    this.#countRow()
    return undefined
  }

  /** Passes over a row that cannot be read. */
  pass(fault: TextError): void {
    this.#fault ??= fault
    this.#countRow()
  }

  /** Says why no row was the header. */
  failure(): TextError {
    const nearest = this.#nearest
    const missing = nearest?.missing ?? this.#names
    // With no name found anywhere, the unreadable row is the likeliest header.
    if (this.#fault && missing.length === this.#names.length) {
      const { line, message } = this.#fault
      const cause = `no header has ${listed(missing)}, and here ${message.slice(message.indexOf(': ') + 2)}`
      return new TextError('ERR_INVALID_HEADER', line, cause)
    }
    const lack = `the header lacks the column${missing.length > 1 ? 's' : ''} ${listed(missing)}`
    if (!nearest) return new TextError('ERR_INVALID_HEADER', 1, `${lack}. The input has no rows`)
    const among = this.#rowsSeen === HEADER_ROWS ? ` of the first ${HEADER_ROWS}` : ''
    const found = `No row${among} comes nearer than this one, which has ${listed(nearest.row)}`
    const other = CANDIDATES.find((one) => this.#wouldSplit(one, nearest.row, missing))
    const advice = other ? `. ${separatorAdvice(other)}` : ''
    return new TextError('ERR_INVALID_HEADER', nearest.line, `${lack}. ${found}${advice}`)
  }

  #isNearer(row: readonly string[], missing: readonly string[]): boolean {
    if (!this.#nearest) return true
    const gain = this.#nearest.missing.length - missing.length
    if (gain !== 0) return gain > 0
    return this.#likeness(row, missing) > this.#likeness(this.#nearest.row, missing)
  }

  /** Among rows that lack as many: one with another separator is best, and a title is worst. */
  #likeness(row: readonly string[], missing: readonly string[]): number {
    if (CANDIDATES.some((one) => this.#wouldSplit(one, row, missing))) return 2
    return row.filter((field) => field !== '').length > 1 ? 1 : 0
  }

  /** Whether cutting the row at `separator` would bring out a missing name. */
  #wouldSplit(separator: string, row: readonly string[], missing: readonly string[]): boolean {
    const parts = new Set(row.flatMap((field) => field.split(separator)).map(fold))
    return missing.some((name) => !this.#exact.has(name) && parts.has(fold(name)))
  }

  #countRow(): void {
    if (++this.#rowsSeen === HEADER_ROWS) throw this.failure()
  }
}

function indexesOf(names: readonly string[]): Map<string, number[]> {
  const indexes = new Map<string, number[]>()
  for (const [index, name] of names.entries()) {
    const known = indexes.get(name)
    if (known) known.push(index)
    else indexes.set(name, [index])
  }
  return indexes
}
