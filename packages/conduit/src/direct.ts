// The short ways in and out of a conduit, for when no filter and no subclass stands in between.
// Lending its arrays to `copy` and to the text scanners saves an input a copy, and lets an idle
// connection hold no buffer. The offer stands under a private symbol, and any filter turns it off.
import type { NoBytes } from '@x/internal'
import type { Arrival } from './arrival.js'

/** An input that hands over its own arrays. The waiting read is `take`, then a wait, in a loop. */
export interface DirectInput {
  /** It tells when `take` is worth trying again. */
  readonly arrival: Arrival
  /** Up to `max` bytes that are at hand. The array is the caller's until `giveBack`. */
  take(max: number): Uint8Array | NoBytes
  giveBack?(chunk: Uint8Array): void
}

/** An output that can often take a write without waiting. */
export interface DirectOutput {
  /** Takes all of `data`, or none of it. */
  tryWrite(data: Uint8Array | string): boolean
}
