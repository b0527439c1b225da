import { CASES } from './cases/index.js'
import { compare } from './compare.js'
import { times } from './format.js'
import type { Results } from './report.js'

const COLOURS = ['#0969da', '#bf6a02', '#1a7f37']
const [WIDTH, TOP, BAR, GAP] = [1020, 64, 12, 10]

/** Ratios on a logarithmic axis: bars go right from 1 where ours is better, and left where not. */
const xOf = (ratio: number): number => Math.round(720 + Math.log2(ratio) * 56)

export function chart(all: Results[]): string {
  const cases = CASES.filter(({ name }) =>
    all.some(({ rows }) => rows[name]?.figures.some(({ role }) => role === 'peer')),
  )
  const pitch = all.length * BAR + GAP
  const bottom = TOP + cases.length * pitch
  const text = (x: number, y: number, content: string, more = ''): string =>
    `<text x="${x}" y="${y}" ${more}>${content}</text>`
  const grid = [0.125, 0.25, 0.5, 1, 2, 4, 8, 16].map(
    (ratio) =>
      `<path d="M${xOf(ratio)} ${TOP - 6}V${bottom}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/>${text(xOf(ratio), TOP - 12, `${ratio}×`, 'text-anchor="middle"')}`,
  )
  const bars = cases.flatMap((test, i) => [
    text(500, TOP + i * pitch + pitch / 2, test.title.replaceAll('`', ''), 'text-anchor="end"'),
    ...all.map(({ rows, node }, series) => {
      const row = rows[test.name]
      const best = row && compare(test, row, node)[0]
      if (!best) return ''
      const [y, end, one] = [TOP + i * pitch + series * BAR, xOf(best.ratio), xOf(1)]
      const bar = `<rect x="${Math.min(end, one)}" y="${y}" width="${Math.abs(end - one)}" height="${BAR - 2}" fill="${COLOURS[series]}"/>`
      return `${bar}${text(Math.max(end, one) + 5, y + 9, times(best.ratio), 'font-size="10"')}`
    }),
  ])
  const legend = all.map(({ node }, series) =>
    text(720 + series * 110, 22, `■ Node ${node}`, `fill="${COLOURS[series]}"`),
  )
  const title = 'How many times as fast as the best peer. Left of 1× we are slower.'
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 10}" font-family="sans-serif" font-size="12">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>`,
    text(16, 22, title, 'font-weight="bold"'),
    ...legend,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n')
}
