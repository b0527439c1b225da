import { inspect } from 'node:util'
import { isBytes } from '@x/internal'

export function checkArray<T>(values: readonly T[]): readonly T[] {
  if (Array.isArray(values)) return values
  throw new TypeError(`The values must be an array, got ${typeof values}`)
}

export function checkEncoded(message: Uint8Array): Uint8Array {
  if (isBytes(message)) return message
  throw new TypeError(`The codec must encode to a Uint8Array, got ${typeof message}`)
}

/** Gives each id once. */
export function checkIds(ids: readonly string[]): string[] {
  if (Array.isArray(ids) && ids.every((id) => typeof id === 'string')) return [...new Set(ids)]
  throw new TypeError(`ids must be an array of strings, got ${inspect(ids, { depth: 0 })}`)
}
