import { ByteBuffer, type Sink } from '@x/buffer'
import type { Conduit } from '@x/conduit'
import type { Span } from './bookmark.js'
import type { Run } from './run.js'

/** Where lines go. */
export interface Target extends AsyncDisposable {
  /** A failure may pass, so writing is tried again. */
  readonly recovers: boolean
  /** Small writes are costly, so lines are gathered for a moment first. */
  readonly gathers?: boolean
  /**
   * Writes some of the first lines, and gives their count. If it throws, none count as written. A
   * file first announces where they will go, so that a write which a kill cuts short can be undone.
   */
  write(runs: Run[], announce: (span: Span) => Promise<void>): Promise<number>
  /** Makes what was written outlast a power cut. If it throws, call it again before any write. */
  sync?(): Promise<void>
  reopen?(): Promise<void>
}

export const DISCARD: Sink = { write: async ({ length }) => length }

export const countOf = (runs: Run[]): number => runs.reduce((sum, { count }) => sum + count, 0)

const scratch = new ByteBuffer(0, { maxCapacity: Infinity })

/** A view that is valid until the next call. */
export function joined(runs: Run[]): Uint8Array {
  scratch.clear()
  for (const { bytes } of runs) {
    const at = scratch.claim(bytes.length + 1)
    scratch.bytes.set(bytes, at)
    scratch.bytes[at + bytes.length] = 10
  }
  return scratch.peek()
}

export async function send(conduit: Conduit, runs: Run[]): Promise<number> {
  await conduit.writeAll(joined(runs))
  await conduit.flush()
  return countOf(runs)
}
