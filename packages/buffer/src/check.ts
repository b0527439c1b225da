import { Buffer } from 'node:buffer'
import { inspect } from 'node:util'

export function checkSize(name: string, value: number, min = 0, max = Infinity): number {
  if (Number.isSafeInteger(value) && value >= min && value <= max) return value
  throw sizeError(name, value, min, max)
}

/** Apart from the check, which V8 inlines only while it is short. */
function sizeError(name: string, value: unknown, min: number, max: number): Error {
  const Kind = typeof value === 'number' ? RangeError : TypeError
  const range =
    max < Infinity ? ` from ${min} to ${max}` : min > -Infinity ? ` of at least ${min}` : ''
  return new Kind(`${name} must be an integer${range}, got ${inspect(value, { depth: -1 })}`)
}

/** A size that `Infinity` lifts. */
export function checkLimit(name: string, value: number, min = 0): number {
  return value === Infinity ? value : checkSize(name, value, min)
}

export function checkBytes(name: string, value: Uint8Array): Uint8Array {
  if (value instanceof Uint8Array) return value
  throw new TypeError(
    `${name} must be a Uint8Array, got ${inspect(value, { depth: -1, maxStringLength: 40 })}`,
  )
}

export function toBytes(data: Uint8Array | string): Uint8Array {
  return typeof data === 'string'
    ? Buffer.from(data)
    : checkBytes('The data, if not a string,', data)
}
