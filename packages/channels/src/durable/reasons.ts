// The sentences that say why a message is a dead letter.
import { inspect } from 'node:util'

const LONGEST_ERROR = 900
const MOST_CAUSES = 3

function describe(error: unknown): string {
  if (typeof error === 'string') return error
  if (typeof (error as Error | undefined)?.message !== 'string') {
    return inspect(error, { depth: 1, breakLength: Infinity, maxStringLength: LONGEST_ERROR })
  }
  const { name, message } = error as Error
  return typeof name === 'string' ? `${name}: ${message}` : message
}

/** An error and its causes on one bounded line, since "fetch failed" alone helps nobody. */
export function errorLine(error: unknown): string {
  let text = describe(error)
  let cause = (error as Error | undefined)?.cause
  for (let depth = 0; cause !== undefined && depth < MOST_CAUSES; depth++) {
    text += `; caused by ${describe(cause)}`
    cause = (cause as Error | null)?.cause
  }
  if (text.length <= LONGEST_ERROR) return text
  // The cut must not leave half of a surrogate pair.
  return `${text.slice(0, LONGEST_ERROR).replace(/[\ud800-\udbff]$/, '')}…`
}

/** For a message that keeps coming back. */
export function neverAcknowledged(deliveries: number, error?: unknown): string {
  const reason = `It was delivered ${deliveries} times and never acknowledged`
  return error === undefined ? reason : `${reason}. Its last error: ${errorLine(error)}`
}

export function givenUp(attempt: number, error: unknown): string {
  const reason = `It was given up on at attempt ${attempt}`
  return error === undefined ? reason : `${reason}: ${errorLine(error)}`
}
