// Finds the status and the size in what follows a request. Servers write STATUS SIZE, and Envoy
// writes STATUS FLAGS, with its sizes later. A "-" may be either, so the start of the line decides.

/** STATUS FLAGS, Istio's details, RECEIVED SENT DURATION UPSTREAM_TIME, a quote. */
const ENVOY =
  /^ (\d+) (-|[A-Z][A-Za-z,]*) ((?:"[^"]*" |\S+ \S+ )?"[^"]*" )?\d+ (\d+) (?:\d+|-) (?:\d+|-) "/
const STATUS_AND_SIZE = /^ (\S+) (\d+|-)(?:$|[\0- ])/
const ENVOY_TIME = /^\d{4}-\d\d-\d\dT.*Z$/
const COMMON_TIME = /^\d\d\/\w{3}\//
/** The referrer, and the start of the user agent. */
const AGENT_FIELDS = /^"[^"]*" "/
const QUOTED = /"[^"]*"/g

export interface Columns {
  status: string
  size: string
  /** Whether another column may be the size just as well. */
  isGuess: boolean
}

/** What the start of a line says of who wrote it. */
interface Origin {
  /** HOST - USER stands before the time. */
  hasClient: boolean
  hasEnvoyTime: boolean
  hasCommonTime: boolean
}

function originOf(head: string): Origin {
  const bracket = head.lastIndexOf('[')
  const time = head.slice(bracket + 1)
  const before = head.slice(0, Math.max(bracket, 0)).trimEnd()
  const user = before.lastIndexOf(' ')
  return {
    hasClient: user > 0 && before.endsWith(' -', user),
    hasEnvoyTime: ENVOY_TIME.test(time),
    hasCommonTime: COMMON_TIME.test(time),
  }
}

/**
 * Gives nothing if the size cannot be found.
 *
 * @param head The line up to the bracket that ends its time.
 * @param rest What follows the request.
 */
export function findColumns(head: string, rest: string): Columns | undefined {
  const origin = originOf(head)
  const envoy = ENVOY.exec(rest)
  return envoy ? envoyColumns(envoy, origin) : serverColumns(rest, origin)
}

function envoyColumns(match: RegExpExecArray, origin: Origin): Columns {
  const [, status = '', flags, details = '', sent = ''] = match
  const { hasClient, hasEnvoyTime, hasCommonTime } = origin
  if (flags !== '-' || !(hasClient || hasCommonTime)) return { status, size: sent, isGuess: false }
  // After a client, two quoted fields are the referrer and the user agent of the combined format.
  if (AGENT_FIELDS.test(details)) return { status, size: '-', isGuess: hasEnvoyTime || !hasClient }
  return { status, size: sent, isGuess: !hasEnvoyTime }
}

function serverColumns(rest: string, origin: Origin): Columns | undefined {
  const match = STATUS_AND_SIZE.exec(rest)
  if (!match) return undefined
  const [{ length }, status = '', size = ''] = match
  const { hasClient, hasEnvoyTime, hasCommonTime } = origin
  const further = rest.slice(length)
  const mayBeEnvoy = !hasClient && !hasCommonTime
  // Envoy writes the bytes received before the bytes sent.
  if (size !== '-')
    return { status, size, isGuess: mayBeEnvoy && hasEnvoyTime && /^\d+(?: |$)/.test(further) }

  const fields = mayBeEnvoy ? further.replace(QUOTED, '').split(' ') : []
  const numbers = fields.filter((field) => /^\d+$/.test(field)).length
  const isUnknownLayout =
    hasEnvoyTime && status !== '-' && further !== '' && (numbers > 1 || !AGENT_FIELDS.test(further))
  return isUnknownLayout ? undefined : { status, size, isGuess: numbers > 0 }
}
