import { inspect } from 'node:util'

/** The one line that `console.log` shows for an object. */
export function summary(kind: string, state: object): string {
  const limits = { breakLength: Infinity, compact: true, depth: 0, maxStringLength: 60 }
  return `${kind} ${inspect(state, limits)}`
}

/** The name of an object's class, without the mark that the build gives some. */
export function kindOf(object: object): string {
  return object.constructor.name.replace(/^_/, '')
}
