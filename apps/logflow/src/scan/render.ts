import { styleText } from 'node:util'
import { formatBytes, formatCount, printable } from '../terminal.js'
import type { Report } from './summary.js'

type Style = 'bold' | 'dim' | 'green' | 'cyan' | 'yellow' | 'red'

const BAR = 20
const STATUS_STYLES: Record<string, Style> = { 2: 'green', 3: 'cyan', 4: 'yellow', 5: 'red' }

function bar(share: number): string {
  const eighths = Math.max(1, Math.round(share * BAR * 8))
  return ('█'.repeat(eighths >> 3) + ' ▏▎▍▌▋▊▉'[eighths & 7]).trimEnd().padEnd(BAR)
}

/** The summary for people. Paths are cut to fit `columns`. */
export function render(
  report: Report,
  { colour, columns }: { colour: boolean; columns: number },
): string {
  const paint = (style: Style, text: string): string =>
    colour ? styleText(style, text, { validateStream: false }) : text
  const requests = report.lines - report.malformed
  const width = formatCount(requests).length
  const section = (
    title: string,
    rows: [label: string, count: number, style: Style][],
  ): string[] => {
    const most = rows.reduce((max, [, count]) => Math.max(max, count), 0)
    const body = rows.map(([label, count, style]) => {
      const figures = `  ${formatCount(count).padStart(width)}  ${((count / requests) * 100).toFixed(1).padStart(5)}%  `
      const room = Math.max(columns - figures.length - BAR - 2, 20)
      const characters = [...printable(label)]
      const shown = characters.length > room ? [...characters.slice(0, room - 1), '…'] : characters
      return `${figures}${paint(style, bar(count / most))}  ${shown.join('')}`
    })
    return rows.length > 0 ? ['', paint('bold', title), ...body] : []
  }
  const statuses = Object.entries(report.status).sort(([a], [b]) => (a < b ? -1 : 1))
  const undercount = report.approximate?.maxUndercount
  return [
    `${paint('bold', formatCount(report.lines))} ${report.lines === 1 ? 'line' : 'lines'}, ${formatCount(report.malformed)} malformed, ${formatBytes(report.responseBytes)} sent`,
    ...section(
      'Status',
      statuses.map(([code, count]) => [code, count, STATUS_STYLES[code.charAt(0)] ?? 'dim']),
    ),
    ...section(
      'Top paths',
      report.topPaths.map(({ path, count }) => [path, count, 'cyan']),
    ),
    ...(undercount
      ? [
          '',
          `Path counts are approximate: there were too many paths to keep, and each may be up to ${formatCount(undercount)} too low.`,
        ]
      : []),
    '',
  ].join('\n')
}
