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

/** A value as an error message shows it: short, and without its content if it is an object. */
export function show(value: unknown): string {
  return inspect(value, { depth: -1, maxStringLength: 40 })
}
