import { inspect } from 'node:util'

export function checkInteger(name: string, value: number, min: number, max = 2 ** 32 - 1): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value
  const Kind = typeof value === 'number' ? RangeError : TypeError
  throw new Kind(`${name} must be an integer from ${min} to ${max}, got ${inspect(value)}`)
}

export function refuse(name: string, expected: string, value: unknown): never {
  throw new TypeError(
    `${name} must be ${expected}, got ${inspect(value, { depth: -1, maxStringLength: 40 })}`,
  )
}
