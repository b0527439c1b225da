// Finds the separator of a table from its first lines.

import { asEscapes, show, warnOnce } from '@x/internal'
import { TextError } from '../errors.js'
import type { RowSettings, Syntax } from './row-settings.js'

/** The sample ends with this many lines, or characters. */
const SAMPLE_LINES = 50
const SAMPLE_LENGTH = 16 * 1024
/** A line that declares the separator is no longer than this. */
const DECLARATION_LENGTH = 256
const DECLARATION = /^("?)sep=([^"\r\n])\1[,;\t]*(?:\r\n?|\n|$)/i
/** Stands in for the separator of a table of one column, since no decoder gives it. */
const NEVER = '\udfff\udfff'

export const CANDIDATES: readonly string[] = [',', ';', '\t', '|']

export function separatorAdvice(likely: string): string {
  return `The separator seems to be ${show(likely)}. Name it with the option separator, or set that to 'auto'`
}

/** Chooses the separator of one input, from its start. */
export class SeparatorChoice {
  /** Whether a first line such as `sep=;` has named the separator. */
  wasDeclared = false
  readonly #settings: RowSettings
  readonly #isAuto: boolean
  /** Whether the next line may declare the separator. Plain arrays keep such a line as a row. */
  #mayDeclare: boolean
  /** How much of the text after the first comments was looked at, and the lines in it. */
  #sampled = 0
  #sampledLines = 0

  constructor(settings: RowSettings) {
    this.#settings = settings
    this.#isAuto = settings.separator === 'auto'
    this.#mayDeclare = this.#isAuto || settings.naming !== undefined
  }

  /** The most text that `choose` waits for. */
  get lookahead(): number {
    if (this.#isAuto) return SAMPLE_LENGTH
    return this.#mayDeclare ? DECLARATION_LENGTH : 0
  }

  /**
   * Gives the separator, or nothing if that needs more text. It calls `drop` with the end of each
   * line that is no row, and such a line must not come again.
   */
  choose(text: string, atEnd: boolean, drop: (next: number) => void): string | undefined {
    const named = this.#isAuto ? undefined : this.#settings.separator
    if (this.#mayDeclare) {
      const head = text.slice(0, DECLARATION_LENGTH)
      const isSettled = atEnd || head.length === DECLARATION_LENGTH || /\n|\r[^\n]/.test(head)
      if (!isSettled) return undefined
      this.#mayDeclare = false
      const declared = DECLARATION.exec(head)
      if (declared) {
        this.wasDeclared = true
        drop(declared[0].length)
        return named ?? declared[2]
      }
    }
    if (this.#isAuto) return this.#guess(text, atEnd, drop)
    // A table checks its own header, and can refuse it.
    if (named === undefined && !this.#settings.naming) warnOfOtherSeparator(text)
    return named ?? ','
  }

  #guess(text: string, atEnd: boolean, drop: (next: number) => void): string | undefined {
    // Comments above the table may be many, and must not use up the sample.
    const { comment } = this.#settings
    let start = 0
    while (comment !== undefined && text.startsWith(comment, start)) {
      const lineEnd = /\r\n|\n|\r(?!$)/g
      lineEnd.lastIndex = start + Math.max(this.#sampled - 1, 0)
      if (!lineEnd.test(text)) {
        this.#sampled = text.length - start
        return atEnd ? NEVER : undefined
      }
      start = lineEnd.lastIndex
      drop(start)
      this.#sampled = this.#sampledLines = 0
    }
    const most = Math.min(text.length - start, SAMPLE_LENGTH)
    while (this.#sampled < most && this.#sampledLines < SAMPLE_LINES) {
      if (text[start + this.#sampled++] === '\n') this.#sampledLines++
    }
    const isFull = this.#sampled === SAMPLE_LENGTH || this.#sampledLines === SAMPLE_LINES
    if (!isFull && !atEnd) return undefined
    const sample = text.slice(start, start + this.#sampled)
    return guessSeparator(bareLines(sample, !isFull, this.#settings)) ?? NEVER
  }
}

/** Warns if the first line has no comma, and it and the next have as many of another separator. */
function warnOfOtherSeparator(text: string): void {
  const [first = '', second = ''] = text.slice(0, SAMPLE_LENGTH).split(/\r\n?|\n/, 2)
  if (/[,"]/.test(first)) return
  const fits = (one: string): boolean =>
    first.includes(one) && first.split(one).length === second.split(one).length
  const other = CANDIDATES.find(fits)
  if (other) warnOnce('X_DOUBTFUL_SEPARATOR', `rows cuts at commas. ${separatorAdvice(other)}`)
}

/** The lines that have content, each without what is escaped or stands in quotes. */
function bareLines(sample: string, isWhole: boolean, syntax: Syntax): string[] {
  const { quote, comment } = syntax
  // One pattern for all, since a quote within a comment opens nothing, and the reverse.
  const parts: string[] = []
  const escaped = syntax.hasBackslashes ? '\\\\[^]?' : '(?!)'
  if (comment !== undefined) parts.push(`(?<=^|[\\r\\n])${asEscapes(comment)}[^\\r\\n]*`)
  if (quote !== undefined) {
    const mark = asEscapes(quote)
    const content = `(?:${escaped}|[^${mark}]|${mark}${mark})*`
    parts.push(`(?<=(?:^|[,;\\t|\\r\\n]) {0,99})${mark}${content}(?:${mark}|$)`)
  }
  const text = sample.replace(new RegExp([...parts, escaped].join('|'), 'g'), (found) =>
    comment !== undefined && found.startsWith(comment) ? '' : '_',
  )
  const lines = text.split(/\r\n?|\n/)
  if (!isWhole && lines.length > 1) lines.pop()
  return lines.filter((line) => line.trim() !== '')
}

/** The share of the lines that have the most usual count of `separator`, if that is not 0. */
function evenness(lines: string[], separator: string): number {
  const linesByCount = new Map<number, number>()
  for (const line of lines) {
    const count = line.split(separator).length - 1
    if (count > 0) linesByCount.set(count, (linesByCount.get(count) ?? 0) + 1)
  }
  return Math.max(0, ...linesByCount.values()) / lines.length
}

/** Gives `undefined` for a table of one column. Throws if the sample can be read in two ways. */
function guessSeparator(lines: string[]): string | undefined {
  const found = CANDIDATES.filter((one) => lines.some((line) => line.includes(one)))
  if (found.length === 0) return undefined
  // Under a header that has none, commas between digits are parts of numbers.
  const isDecimal = (one: string): boolean =>
    one === ',' && !lines[0]?.includes(one) && !lines.some((line) => /(^|\D),|,(\D|$)/.test(line))
  const scored = found
    .filter((one) => !isDecimal(one))
    .map((one) => ({
      one,
      score: evenness(lines, one),
      isEverywhere: lines.every((line) => line.includes(one)),
    }))
  const best = Math.max(...scored.map(({ score }) => score))
  const fitting = scored.filter(({ score, isEverywhere }) =>
    best > 0.5 ? score === best : isEverywhere,
  )
  if (fitting.length === 1) return fitting[0]?.one
  const names = (fitting.length > 0 ? fitting.map(({ one }) => one) : found).map(show).join(' and ')
  const cause =
    fitting.length > 0 ? `${names} fit equally well` : `the lines have ${names}, but not as columns`
  throw new TextError(
    'ERR_UNKNOWN_SEPARATOR',
    1,
    `the separator is unclear, since ${cause}. Name it with the option separator`,
  )
}
