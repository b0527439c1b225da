import assert from 'node:assert/strict'
import { Buffer } from 'node:buffer'

/** Checks by name, each of which gets a subject of its own. */
export type Checks<Subject> = Record<string, (subject: Subject) => Promise<void>>

/** More bytes than a stream takes before a write waits. */
export const LARGE = 700_001

/** The pattern below repeats after this many bytes. */
const PERIOD = 251 * 256

/** A new array of bytes in which a part that is lost or moved shows. */
export function content(length: number): Uint8Array {
  const bytes = new Uint8Array(length)
  for (let i = 0; i < Math.min(length, PERIOD); i++) bytes[i] = (i * 31 + (i >>> 8)) % 251
  for (let at = PERIOD; at < length; at += PERIOD) bytes.copyWithin(at, 0, PERIOD)
  return bytes
}

export function assertSame(actual: Uint8Array, expected: Uint8Array): void {
  assert.ok(
    Buffer.compare(actual, expected) === 0,
    `expected ${expected.length} bytes, got ${actual.length} or other ones`,
  )
}
