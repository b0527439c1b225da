// HOST IDENT USER [TIME] "REQUEST" STATUS SIZE, and then anything: the common and combined formats
// of Apache and nginx. Envoy's default format begins in the same way, and is read here too.
import { type Count, pathOfRequest, sizeOf, statusOf, withoutColour } from './request.js'
import { findColumns } from './size-column.js'

const SPACE = 32
const QUOTE = 34
const DASH = 45
const SLASH = 47
const ZERO = 48
const LETTER_H = 72
const LETTER_Z = 90
const BACKSLASH = 92
const BRACKET = 93
const LETTER_M = 109
/** From the bracket of [02/Mar/2024:10:00:00 +0000] to the start of the request. */
const TIME_LENGTH = 30

/** Gives false if the line is not in this format. */
export function readCommon(line: string, count: Count): boolean {
  return readUsual(line, count) || readAny(withoutColour(line), count)
}

/** Nearly every line: a status of three digits, a size, and after a "-" a quote or nothing. */
function readUsual(line: string, count: Count): boolean {
  const start = requestStart(line)
  // A time that ends in Z may be Envoy's, whose columns take a closer look.
  if (start < 0 || line.charCodeAt(start - 4) === LETTER_Z) return false
  const end = closingQuote(line, start)
  if (end < 0 || end + 6 >= line.length) return false
  if (line.charCodeAt(end + 1) !== SPACE || line.charCodeAt(end + 5) !== SPACE) return false
  const status = digit(line, end + 2) * 100 + digit(line, end + 3) * 10 + digit(line, end + 4)
  if (status < 0) return false

  let size = 0
  let at = end + 6
  if (line.charCodeAt(at) !== DASH) {
    for (; at < line.length && digit(line, at) >= 0; at++) size = size * 10 + digit(line, at)
  } else if (++at < line.length && !(hasCommonStart(line, start) && isAgentFields(line, at))) {
    return false
  }
  if (at === end + 6 || at > end + 21 || (at < line.length && line.charCodeAt(at) > SPACE))
    return false
  count(status, size, pathOf(line, start, end))
  return true
}

/** Whether the time has the common form, and something stands before it. */
function hasCommonStart(line: string, start: number): boolean {
  return start > TIME_LENGTH && line.charCodeAt(start - TIME_LENGTH + 3) === SLASH
}

/** Whether the referrer and the user agent follow, both in quotes. */
function isAgentFields(line: string, at: number): boolean {
  return (
    line.charCodeAt(at + 1) === QUOTE && line.charCodeAt(line.indexOf('"', at + 2) + 2) === QUOTE
  )
}

function readAny(line: string, count: Count): boolean {
  const start = requestStart(line)
  const end = start < 0 ? -1 : closingQuote(line, start)
  if (end < 0) return false
  const columns = findColumns(line.slice(0, start - 3), line.slice(end + 1))
  if (!columns) return false
  const [status, size] = [statusOf(columns.status), sizeOf(columns.size)]
  if (status < 0 || size < 0) return false
  count(status, size, pathOfRequest(line.slice(start, end)), columns.isGuess)
  return true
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
    line.charCodeAt(at + 1) === LETTER_H &&
    line.charCodeAt(at + 5) === SLASH
  )
}

/** Takes a short cut for METHOD /TARGET HTTP/x.y, with single spaces and no colour code at its end. */
function pathOf(line: string, start: number, end: number): string {
  const from = line.indexOf(' ', start) + 1
  const to = end - 9
  const last = line.charCodeAt(to - 1)
  const isUsual =
    from < to &&
    line.charCodeAt(from) === SLASH &&
    isProtocol(line, to) &&
    last !== SPACE &&
    (last !== LETTER_M || !line.includes('\x1b'))
  if (!isUsual) return pathOfRequest(line.slice(start, end))
  const target = line.slice(from, to)
  const query = target.indexOf('?')
  return query < 0 ? target : target.slice(0, query)
}
