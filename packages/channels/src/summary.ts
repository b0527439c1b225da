import { inspect } from 'node:util'

/** The one line that `console.log` shows for an object. */
export function summary(kind: string, state: object): string {
  const limits = { breakLength: Infinity, compact: true, depth: 0, maxStringLength: 60 }
  return `${kind} ${inspect(state, limits)}`
}
