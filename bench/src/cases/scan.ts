import { type Case, context, type Input, ours, peer, type SetUp, total } from '../case.js'
import { accessLog, repeated } from '../inputs.js'
import { LOGFLOW, output, program } from '../system.js'

const AWK = `{ status[$9]++; bytes += $10; at = index($7, "?"); paths[at ? substr($7, 1, at - 1) : $7]++ }
END { for (path in paths) if (paths[path] > top) top = paths[path]; printf "%d %.0f %d %d", NR, bytes, status[200], top }`

/** The lines, the response bytes, the count of status 200 and that of the top path. */
export async function scanInput(megabytes: number): Promise<Input> {
  const { repeats, ...input } = await repeated(accessLog(), megabytes)
  const entries = accessLog()
    .trimEnd()
    .split('\n')
    .map((line) => line.split(' '))
  const paths = new Map<string | undefined, number>()
  for (const path of entries.map((fields) => fields[6]?.split('?')[0]))
    paths.set(path, (paths.get(path) ?? 0) + 1)
  const bytes = total(entries.map((fields) => Number(fields[9]) || 0))
  const counts = [
    entries.length,
    bytes,
    entries.filter((fields) => fields[8] === '200').length,
    Math.max(...paths.values()),
  ]
  return { ...input, answer: counts.map((count) => count * repeats).join(' ') }
}

export function scanAnswer(json: string): string {
  const { lines, responseBytes, status, topPaths } = JSON.parse(json)
  return [lines, responseBytes, status[200], topPaths[0].count].join(' ')
}

const node =
  (...args: string[]): SetUp =>
  async ({ file }) =>
  () =>
    output(process.execPath, [...args, file]).then(scanAnswer)
const awk =
  (name: string): SetUp =>
  async ({ file }) =>
  () =>
    output('env', ['LC_ALL=C', name, AWK, file])
const common = { unit: 'MB/s', size: 240, expect: scanInput, cold: true } as const
const logflow = ours(node(LOGFLOW, 'scan', '--json'))

export const scanCases: Case[] = [
  {
    ...common,
    name: 'scan',
    title: '`logflow scan`, whole process',
    contenders: {
      ours: logflow,
      'readline and a regex': peer(node(program('readline-scan'))),
      'ours on one thread': context(node(LOGFLOW, 'scan', '--json', '--threads', '1')),
    },
  },
  {
    ...common,
    name: 'scan-awk',
    title: '`logflow scan` beside awk',
    contenders: { ours: logflow, mawk: peer(awk('mawk'), 'mawk'), gawk: peer(awk('gawk'), 'gawk') },
  },
]
