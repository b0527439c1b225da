// The short ways in and out of a conduit, for when no filter and no subclass stands in between.
import type { IoOptions } from '@x/buffer'

/** An input that hands over its own arrays. The waiting read is `take`, then `wait`, in a loop. */
export interface DirectInput {
  /**
   * Up to `max` bytes that are at hand, `null` at the end, or `undefined` if it must wait. The
   * array is the caller's until `giveBack`.
   */
  take(max: number): Uint8Array | null | undefined
  /** Waits until `take` is worth trying again. */
  wait(options: IoOptions | undefined): Promise<void>
  /** Ends a wait early. */
  wake(): void
  giveBack?(chunk: Uint8Array): void
}

/** An output that can often take a write without waiting. */
export interface DirectOutput {
  /** Takes all of `data`, or none of it. */
  tryWrite(data: Uint8Array | string): boolean
}
