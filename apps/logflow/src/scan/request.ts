// What every log format has to say of one request.

/** The statuses that have not three digits, by their place in the counts. */
export const ODD_STATUSES = new Map([
  ['0', 1000],
  ['-', 1001],
])
export const STATUS_PLACES = 1002

/**
 * Takes one request. An empty path is none, and an undefined size one that the log does not give.
 * `isGuess` says that the size may have been taken from the wrong column.
 */
export type Count = (
  status: number,
  size: number | undefined,
  path: string,
  isGuess?: boolean,
) => void

/** The place of a status in the counts, or -1. */
export function statusOf(value: unknown): number {
  const text = typeof value === 'number' ? String(value) : value
  if (typeof text !== 'string') return -1
  return /^\d{3}$/.test(text) ? Number(text) : (ODD_STATUSES.get(text) ?? -1)
}

/** The bytes that a field stands for, or -1. A dash or an empty field is 0. */
export function sizeOf(value: unknown): number {
  if (typeof value === 'number') return Number.isSafeInteger(value) && value >= 0 ? value : -1
  if (value === '-' || value === '' || value === null) return 0
  return typeof value === 'string' && /^\d{1,15}$/.test(value) ? Number(value) : -1
}

export function withoutColour(text: string): string {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: colour codes begin with one
  return text.replace(/\x1b\[[\d;]*m/g, '')
}

/** The path of a request's target, without its scheme, host and query. */
export function pathOfTarget(target: string): string {
  const query = target.indexOf('?')
  const path = query < 0 ? target : target.slice(0, query)
  if (path.startsWith('/')) return path
  const origin = /^[a-z][a-z\d+.-]*:\/\/[^/]*/i.exec(path)?.[0]
  if (origin) return path.slice(origin.length) || '/'
  // CONNECT names a host and a port alone.
  return path === '-' || /^[^/]+:\d+$/.test(path) ? '' : path
}

/** The path of METHOD TARGET [PROTOCOL]. A request such as "-" has none. */
export function pathOfRequest(request: string): string {
  const rest = /^\S+ +(.*)$/s.exec(withoutColour(request).trim())?.[1] ?? ''
  const lastSpace = rest.lastIndexOf(' ')
  if (lastSpace >= 0) return pathOfTarget(rest.slice(0, lastSpace).trimEnd())
  return /^[A-Z]+\/[\d.]+$/.test(rest) ? '' : pathOfTarget(rest)
}
