// Draws the tables of the README and docs/performance.md, and the chart, from the saved results.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { CASES } from './cases/index.js'
import { chart } from './chart.js'
import { checkFloors, compare, type Figure, median, type Row } from './compare.js'
import type { Footprint } from './footprint.js'
import { figureText, ratioText, round3, times } from './format.js'
import { ROOT } from './system.js'

export const RESULTS = join(ROOT, 'bench/results')

export interface Results {
  node: string
  /** Where that Node came from. */
  build: string
  machine: string
  peers: string[]
  rows: Record<string, Row>
  footprints: Footprint[]
}

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n')
}

const shortName = ({ node }: Results): string => `Node ${Number.parseInt(node, 10)}`

function speedTable({ node, build, machine, rows }: Results): string {
  const body = CASES.flatMap((test) => {
    const row = rows[test.name]
    if (!row) return []
    checkFloors(test, row)
    const [ours, ...rest] = row.figures as [Figure, ...Figure[]]
    const results = compare(test, row, node)
    const others = rest
      .filter((figure) => !results.some(({ peer }) => peer === figure))
      .map(
        ({ name, role, values }) =>
          `${role === 'floor' ? 'floor' : name}: ${round3(median(values))}`,
      )
    if (row.tenfold) others.push(`our cost at 10× size: ${times(row.tenfold)}`)
    if (results.length === 0)
      return [[test.title, figureText(ours, test.unit), '', '', others.join('; ')]]
    return results.map((result) => [
      result.isBest ? test.title : '',
      result.isBest ? figureText(ours, test.unit) : '',
      `${result.peer.name}: ${round3(median(result.peer.values))}`,
      ratioText(result),
      result.isBest ? others.join('; ') : '',
    ])
  })
  const head = ['Work', 'Ours', 'Peer', 'Ratio', 'Also measured']
  const rounds = new Set(Object.values(rows).map(({ figures }) => figures[0]?.values.length))
  return `### Node ${node}\n\nWith ${build}, on ${machine}, in ${[...rounds].join(' or ')} rounds.\n\n${table(head, body)}`
}

function headlineTable(all: Results[]): string {
  const body = CASES.flatMap((test) => {
    if (!test.headline) return []
    const best = all.map(({ rows, node }) => {
      const row = rows[test.name]
      return row && compare(test, row, node)[0]
    })
    const peers = new Set(best.flatMap((result) => result?.peer.name ?? []))
    return [
      [
        test.headline,
        [...peers].join(' / '),
        ...best.map((result) => (result ? times(result.ratio) : '')),
      ],
    ]
  })
  return table(['Work', 'Best peer', ...all.map(shortName)], body)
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

/** Replaces what stands between a page's two `results` comments. */
function fill(page: string, content: string): void {
  const text = readFileSync(join(ROOT, page), 'utf8').replace(
    /(<!-- results -->\n).*(<!-- \/results -->)/s,
    (_, open, close) => `${open}${content}\n${close}`,
  )
  writeFileSync(join(ROOT, page), text)
}

export function writeReport(): void {
  const all = readdirSync(RESULTS)
    .sort()
    .reverse()
    .map((file): Results => JSON.parse(readFileSync(join(RESULTS, file), 'utf8')))
  const peers = `The peers are ${[...new Set(all.flatMap(({ peers }) => peers))].join(', ')}.`
  fill('docs/performance.md', [peers, ...all.map(speedTable), footprintTable(all)].join('\n\n'))
  fill('README.md', headlineTable(all))
  writeFileSync(join(ROOT, 'docs/performance.svg'), chart(all))
}
