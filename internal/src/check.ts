// Checks of arguments. Each throws a `TypeError` for a value of the wrong type and a `RangeError` for
// one out of range, and gives a good value back. Errors are made apart from the checks, which V8
// inlines only while they are short.
import { show } from './summary.js'

export function refuse(name: string, expected: string, value: unknown): never {
  throw new TypeError(`${name} must be ${expected}, got ${show(value)}`)
}

function refuseNumber(name: string, expected: string, value: unknown): never {
  if (typeof value !== 'number') refuse(name, expected, value)
  throw new RangeError(`${name} must be ${expected}, got ${show(value)}`)
}

function refuseInteger(name: string, value: unknown, min: number, max: number): never {
  if (max < Infinity) refuseNumber(name, `an integer from ${min} to ${max}`, value)
  refuseNumber(name, min > -Infinity ? `an integer of at least ${min}` : 'an integer', value)
}

/** A whole number from `min` to `max`, which a double holds exactly. */
export function checkInteger(name: string, value: number, min = 0, max = Infinity): number {
  if (Number.isSafeInteger(value) && value >= min && value <= max) return value
  return refuseInteger(name, value, min, max)
}

/** A whole number of at least `min`. `Infinity` lifts a limit, so it passes. */
export function checkCount(name: string, value: number, min = 0): number {
  if (value >= min && (Number.isInteger(value) || value === Infinity)) return value
  return refuseInteger(name, value, min, Infinity)
}

export function checkDuration(name: string, value: number): number {
  if (typeof value === 'number' && value >= 0) return value
  return refuseNumber(name, '0 or more milliseconds', value)
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') refuse(name, 'a function', value)
}

export function checkBytes(name: string, value: Uint8Array): Uint8Array {
  return value instanceof Uint8Array ? value : refuse(name, 'a Uint8Array', value)
}

export function checkChoice<T>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value
  throw new RangeError(`${name} must be ${choices.map(show).join(' or ')}, got ${show(value)}`)
}

/** Refuses a bare value, such as a number, where an object of options belongs. */
export function checkOptions(options: unknown, example: string): void {
  if (options === undefined || typeof options === 'object') return
  throw new TypeError(`The options must be an object, such as ${example}, got ${options}`)
}
