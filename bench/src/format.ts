import type { Figure, Row } from './measure.js'

export function round3(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString('en-US')
}

export function times(ratio: number): string {
  return `${ratio.toFixed(ratio < 1.995 ? 2 : 1)}×`
}

export function figureText({ median, spread }: Figure, unit: string): string {
  return `${round3(median)} ${unit} ±${Math.round(spread * 100)}%`
}

/** Ours beside the best peer. Above 1, ours is better. */
export function compare({
  figures,
  unit,
  target,
}: Row): { ours: Figure; best: Figure; ratio: number; missed: boolean } | undefined {
  const cost = ({ median }: Figure): number => (unit === 'MB/s' ? 1 / median : median)
  const ours = figures.find(({ role }) => role === 'ours')
  const [best] = figures.filter(({ role }) => role === 'peer').sort((a, b) => cost(a) - cost(b))
  if (!ours || !best) return undefined
  const ratio = cost(best) / cost(ours)
  return { ours, best, ratio, missed: ratio < (target ?? 0) }
}

export function rowText(row: Row): string {
  const result = compare(row)
  const target = row.target ? `, target ${row.target}×${result?.missed ? ': MISSED' : ''}` : ''
  const tenfold = row.tenfold ? `; cost at ten times the size ${times(row.tenfold)}` : ''
  const head = `${row.name}: ${result ? times(result.ratio) : 'no peer'}${target}${tenfold}`
  return [
    head,
    ...row.figures.map((figure) => `  ${figure.name.padEnd(44)}${figureText(figure, row.unit)}`),
  ].join('\n')
}
