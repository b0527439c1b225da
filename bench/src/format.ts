import type { Case } from './case.js'
import { type Comparison, compare, type Figure, median, type Row } from './compare.js'

export function round3(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString('en-US')
}

const digits = (ratio: number): string => ratio.toFixed(ratio < 1.995 ? 2 : 1)

export function times(ratio: number): string {
  return `${digits(ratio)}×`
}

export function figureText({ values }: Figure, unit: string): string {
  return `${round3(median(values))} ${unit}`
}

export function ratioText({ ratio, low, high }: Comparison): string {
  return `${times(ratio)} (${digits(low)} to ${digits(high)})`
}

function targetText({ ratio, target }: Comparison): string {
  if (target === undefined) return ''
  return ratio < target ? `${target}×, missed` : `${target}×`
}

/** A row as the terminal shows it. */
export function rowText(test: Case, row: Row): string {
  const verdicts = compare(test, row, process.versions.node).map((result) => {
    const target = targetText(result)
    return `  ${ratioText(result)} ${result.peer.name}${target && `; target ${target}`}`
  })
  return [
    row.tenfold ? `${test.name}: ${times(row.tenfold)} the cost at ten times the size` : test.name,
    ...verdicts,
    ...row.figures.map((figure) => `    ${figure.name.padEnd(50)}${figureText(figure, test.unit)}`),
  ].join('\n')
}
