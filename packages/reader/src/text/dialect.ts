// Finds the separator of a table from its first lines.

import { show } from '@x/internal'
import { TextError } from '../errors.js'

/** The sample ends with this many lines, or characters. */
export const SAMPLE_LINES = 50
export const SAMPLE_LENGTH = 16 * 1024

const CANDIDATES = [',', ';', '\t', '|']

/** The separator that a spreadsheet's first line names, and the length of that line. */
export function declaredSeparator(text: string): { separator: string; length: number } | undefined {
  const match = /^("?)sep=([^"\r\n])\1[,;\t]*(?:\r\n?|\n|$)/i.exec(text)
  return match ? { separator: match[2] as string, length: match[0].length } : undefined
}

/** The lines that have content, each without what stands in quotes. */
function bareLines(sample: string, isWhole: boolean, quote: string | undefined): string[] {
  let text = sample
  if (quote !== undefined) {
    const mark = `\\u${quote.charCodeAt(0).toString(16).padStart(4, '0')}`
    const field = `(?<=(?:^|[,;\\t|\\r\\n]) {0,99})${mark}(?:[^${mark}]|${mark}${mark})*(?:${mark}|$)`
    text = sample.replace(new RegExp(field, 'g'), '_')
  }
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
export function guessSeparator(
  sample: string,
  isWhole: boolean,
  quote: string | undefined,
): string | undefined {
  const lines = bareLines(sample, isWhole, quote)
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
