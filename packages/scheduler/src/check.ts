import { inspect } from 'node:util'

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') {
    throw new TypeError(`${name} must be a function, got ${inspect(value, { depth: -1 })}`)
  }
}

/** A whole number of at least `min`. `Infinity` lifts a limit, so it passes. */
export function checkCount(name: string, value: number, min: number): number {
  if (value >= min && (Number.isInteger(value) || value === Infinity)) return value
  const Kind = typeof value === 'number' ? RangeError : TypeError
  throw new Kind(`${name} must be an integer of at least ${min}, got ${inspect(value)}`)
}

export function checkDuration(name: string, value: number): number {
  if (typeof value === 'number' && value >= 0) return value
  const Kind = typeof value === 'number' ? RangeError : TypeError
  throw new Kind(`${name} must be 0 or more milliseconds, got ${inspect(value)}`)
}

/** Refuses a bare value, such as a number, where an object of options belongs. */
export function checkOptions(options: unknown, example: string): void {
  if (options === undefined || typeof options === 'object') return
  throw new TypeError(`The options must be an object, such as ${example}, got ${options}`)
}
