import { PathTable } from './path-table.js'

const SPACE = 32
const QUOTE = 34
const DASH = 45
const ZERO = 48
const BACKSLASH = 92

/** The counts of a log in common or combined format. */
export class Tally {
  /** Those that are not blank, malformed ones included. */
  lines = 0
  malformed = 0
  responseBytes = 0
  readonly status = new Float64Array(1000)
  readonly paths = new PathTable()

  /** Counts a line. Gives false if it is malformed. */
  add(line: string): boolean {
    if (this.#parse(line)) {
      this.lines++
      return true
    }
    if (line.trim() === '') return true
    this.lines++
    this.malformed++
    return false
  }

  /** HOST IDENT USER [TIME] "REQUEST" STATUS SIZE, and then anything. */
  #parse(line: string): boolean {
    const start = line.indexOf('] "') + 3
    if (start < 3) return false
    const end = closingQuote(line, start)
    if (end < 0 || end + 6 >= line.length) return false
    if (line.charCodeAt(end + 1) !== SPACE || line.charCodeAt(end + 5) !== SPACE) return false
    const status = digit(line, end + 2) * 100 + digit(line, end + 3) * 10 + digit(line, end + 4)
    if (status < 0) return false

    let size = 0
    let at = end + 6
    if (line.charCodeAt(at) === DASH) at++
    else for (; at < line.length && digit(line, at) >= 0; at++) size = size * 10 + digit(line, at)
    if (at === end + 6 || at > end + 21 || (at < line.length && line.charCodeAt(at) > SPACE))
      return false

    this.status[status] = (this.status[status] as number) + 1
    this.responseBytes += size
    const path = pathOf(line, start, end)
    if (path !== '') this.paths.add(path, 1)
    return true
  }
}

/** So far below 0 for any other character that a whole status then is too. */
function digit(line: string, at: number): number {
  const value = line.charCodeAt(at) - ZERO
  return value >= 0 && value <= 9 ? value : -1000
}

function closingQuote(line: string, start: number): number {
  const first = line.indexOf('"', start)
  if (first < 0 || line.charCodeAt(first - 1) !== BACKSLASH) return first
  for (let at = start; at < line.length; at++) {
    const code = line.charCodeAt(at)
    if (code === QUOTE) return at
    if (code === BACKSLASH) at++
  }
  return -1
}

/** METHOD TARGET [PROTOCOL]. A request such as "-" has no path. */
function pathOf(line: string, start: number, end: number): string {
  const from = line.indexOf(' ', start) + 1
  if (from > end) return ''
  let to = end
  if (line.startsWith(' HTTP/', end - 9)) to = end - 9
  else if (line.startsWith(' HTTP/', end - 7)) to = end - 7
  const target = line.slice(from, to)
  const query = target.indexOf('?')
  return query < 0 ? target : target.slice(0, query)
}
