// Logs with one JSON object on each line.
import { type Count, pathOfRequest, pathOfTarget, sizeOf, statusOf } from './request.js'

/** The keys that `--keys` names. A dot leads into an object. */
export interface Keys {
  path?: string
  status?: string
  bytes?: string
}

/** The keys of nginx's variables, of Caddy and of Traefik, the most exact first. */
const KNOWN: Record<keyof Keys, string[]> = {
  path: ['request_uri', 'request.uri', 'RequestPath', 'request', 'uri'],
  status: ['status', 'DownstreamStatus'],
  bytes: ['body_bytes_sent', 'size', 'DownstreamContentSize', 'bytes_sent'],
}

type Entry = Record<string, unknown>

export function parseJson(line: string): Entry | undefined {
  try {
    return JSON.parse(line)
  } catch {
    // Without escape=json, nginx writes \xNN, which JSON lacks.
    const mended = line.replace(/\\(?:x([\dA-F]{2})|\\)/gi, (all, code) =>
      code ? `\\u00${code}` : all,
    )
    return mended === line ? undefined : parseJson(mended)
  }
}

/** A key may also hold dots itself, as "http.status" does in flattened logs. */
function lookUp(entry: unknown, key: string): unknown {
  if (typeof entry !== 'object' || entry === null) return undefined
  if (Object.hasOwn(entry, key)) return (entry as Entry)[key]
  for (let dot = key.indexOf('.'); dot >= 0; dot = key.indexOf('.', dot + 1)) {
    const value = lookUp(lookUp(entry, key.slice(0, dot)), key.slice(dot + 1))
    if (value !== undefined) return value
  }
  return undefined
}

function field(entry: Entry, name: keyof Keys, keys: Keys | undefined): unknown {
  const given = keys?.[name]
  if (given !== undefined) return lookUp(entry, given)
  for (const key of KNOWN[name]) {
    const value = lookUp(entry, key)
    if (value !== undefined) return value
  }
  return undefined
}

/** Gives false if the entry is not that of a request. */
export function readJson(entry: Entry, keys: Keys | undefined, count: Count): boolean {
  const target = field(entry, 'path', keys)
  const status = statusOf(field(entry, 'status', keys))
  const bytes = field(entry, 'bytes', keys)
  // Only leaving it out of `--keys` says that there is no size. Otherwise it may have another name.
  const size = bytes === undefined && keys && keys.bytes === undefined ? undefined : sizeOf(bytes)
  if (typeof target !== 'string' || status < 0 || size === -1) return false
  const isBareTarget = target.startsWith('/') || target === '*' || /^[a-z]+:\/\//i.test(target)
  count(status, size, isBareTarget ? pathOfTarget(target) : pathOfRequest(target))
  return true
}

/** The output of a container, if this is an entry of Docker's `json-file` driver. */
export function dockerOutput(entry: Entry): string | undefined {
  return typeof entry.log === 'string' ? entry.log : undefined
}
