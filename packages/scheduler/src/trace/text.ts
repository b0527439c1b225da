import { printable } from '@x/internal'

/** The rows of a table that fit a screen. */
export const MOST_ROWS = 30
const LONGEST_LABEL = 100

export function formatDuration(ms: number): string {
  if (ms >= 10_000) return `${(ms / 1000).toFixed(1)} s`
  return `${ms >= 100 || Number.isInteger(ms) ? Math.round(ms) : ms.toFixed(1)} ms`
}

/** A name as it may stand on a terminal. */
export function formatLabel(label: string): string {
  const text = String(label)
  return printable(text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL)}…` : text)
}

/** The first `MOST_ROWS` rows under a heading. The columns before the last two hold numbers. */
export function formatTable(heading: string[], rows: string[][]): string {
  const shown = [heading, ...rows.slice(0, MOST_ROWS)].map((row) => row.map(formatLabel))
  const widths = heading.map((_, i) => Math.max(...shown.map((row) => row[i]?.length ?? 0)))
  const pad = (cell: string, column: number): string => {
    const width = widths[column] as number
    return column < heading.length - 2 ? cell.padStart(width) : cell.padEnd(width)
  }
  const lines = shown.map((row) => row.map(pad).join('  ').trimEnd())
  if (rows.length > MOST_ROWS) lines.push(`… and ${rows.length - MOST_ROWS} more rows`)
  return lines.join('\n')
}

export const largest = (values: number[]): number => values.reduce((a, b) => Math.max(a, b), 0)
export const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0)
