import { PathTable } from './path-table.js'

const SPACE = 32
const QUOTE = 34
const DASH = 45
const ZERO = 48
const BACKSLASH = 92
const BRACKET = 93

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
    const start = requestStart(line)
    if (start < 0) return false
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
    if (path !== '') this.paths.add(path)
    return true
  }
}

/** So far below 0 for any other character that a whole status then is too. */
function digit(line: string, at: number): number {
  const value = line.charCodeAt(at) - ZERO
  return value >= 0 && value <= 9 ? value : -1000
}

function requestStart(line: string): number {
  // Searching for one character is much the faster, and only an odd user name has a quote in it.
  const quote = line.indexOf('"')
  if (quote > 1 && line.charCodeAt(quote - 2) === BRACKET && line.charCodeAt(quote - 1) === SPACE)
    return quote + 1
  const bracket = line.indexOf('] "')
  return bracket < 0 ? -1 : bracket + 3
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

/** Whether " HTTP/" stands at `at`, judged by three of its characters. */
function isProtocol(line: string, at: number): boolean {
  return (
    line.charCodeAt(at) === SPACE &&
    line.charCodeAt(at + 1) === 72 &&
    line.charCodeAt(at + 5) === 47
  )
}

/** METHOD TARGET [PROTOCOL]. A request such as "-" has no path. */
function pathOf(line: string, start: number, end: number): string {
  const from = line.indexOf(' ', start) + 1
  if (from > end) return ''
  const to = isProtocol(line, end - 9) ? end - 9 : isProtocol(line, end - 7) ? end - 7 : end
  const target = line.slice(from, to)
  const query = target.indexOf('?')
  return query < 0 ? target : target.slice(0, query)
}
