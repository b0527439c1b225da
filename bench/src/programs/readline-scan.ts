// The script that one would write for `logflow scan --json`: readline and a regular expression.
import { createReadStream } from 'node:fs'
import { createInterface } from 'node:readline'

const ENTRY = /^\S+ \S+ \S+ \[[^\]]+\] "\S+ ([^ ?"]+)[^"]*" (\d{3}) (\d+|-)/
const status: Record<string, number> = {}
const paths = new Map<string, number>()
let lines = 0
let responseBytes = 0

createInterface({ input: createReadStream(process.argv[2] as string), crlfDelay: Infinity })
  .on('line', (line) => {
    lines++
    const match = ENTRY.exec(line)
    if (!match) return
    const [, path = '', code = '', size] = match
    status[code] = (status[code] ?? 0) + 1
    paths.set(path, (paths.get(path) ?? 0) + 1)
    if (size !== '-') responseBytes += Number(size)
  })
  .on('close', () => {
    const topPaths = [...paths]
      .sort((a, b) => b[1] - a[1])
      .slice(0, 10)
      .map(([path, count]) => ({ path, count }))
    console.log(JSON.stringify({ lines, responseBytes, status, topPaths }))
  })
