// Draws the tables and the chart of docs/performance.md from the saved results.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { CASES } from './cases/index.js'
import { chart } from './chart.js'
import type { Footprint } from './footprint.js'
import { compare, figureText, round3, times } from './format.js'
import type { Row } from './measure.js'
import { ROOT } from './system.js'

export const RESULTS = join(ROOT, 'bench/results')

export interface Results {
  node: string
  machine: string
  rows: Record<string, Row>
  footprints: Footprint[]
}

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n')
}

function speedTable({ node, machine, rows }: Results): string {
  const body = CASES.flatMap(({ name }) => {
    const row = rows[name]
    const result = row && compare(row)
    if (!result) return []
    const others = row.figures.filter(({ role }) => role === 'floor' || role === 'context')
    return [
      [
        row.title,
        figureText(result.ours, row.unit),
        `${result.best.name}: ${figureText(result.best, row.unit)}`,
        times(result.ratio),
        result.missed ? `${row.target}×, **missed**` : `${row.target ?? '–'}×`,
        row.tenfold ? times(row.tenfold) : '',
        others
          .map(
            ({ name, role, median }) => `${role === 'floor' ? 'floor' : name}: ${round3(median)}`,
          )
          .join('; '),
      ],
    ]
  })
  const head = [
    'Work',
    'Ours',
    'Best peer',
    'Ratio',
    'Target',
    'Cost at 10× size',
    'Floor and context',
  ]
  return `### Node ${node}\n\nOn ${machine}.\n\n${table(head, body)}`
}

function footprintTable(all: Results[]): string {
  const rows = (all[0]?.footprints ?? []).map(({ name, bytes }) => [
    `\`${name}\``,
    ...all.map(
      ({ footprints }) =>
        `${round3(footprints.find((one) => one.name === name)?.importMs ?? Number.NaN)} ms`,
    ),
    bytes ? `${Math.round(bytes / 1000)} kB` : '',
  ])
  return `### Import time and size\n\n${table(['Package', ...all.map(({ node }) => `Node ${node}`), 'JavaScript, unminified'], rows)}`
}

export function writeReport(): void {
  const all = readdirSync(RESULTS)
    .sort()
    .map((file): Results => JSON.parse(readFileSync(join(RESULTS, file), 'utf8')))
  const page = join(ROOT, 'docs/performance.md')
  const tables = [...all.map(speedTable), footprintTable(all)].join('\n\n')
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(
      /(<!-- results -->\n).*(<!-- \/results -->)/s,
      (_, open, close) => `${open}${tables}\n${close}`,
    ),
  )
  writeFileSync(join(ROOT, 'docs/performance.svg'), chart(all))
}
