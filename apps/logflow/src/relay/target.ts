import { ByteBuffer, type Sink } from '@x/buffer'
import type { Conduit } from '@x/conduit'

/** Where lines go. */
export interface Target extends AsyncDisposable {
  /** A failure may pass, so writing is tried again. */
  readonly recovers: boolean
  /** Small writes are costly, so lines are gathered for a moment first. */
  readonly gathers?: boolean
  /** Writes some of the first lines, and gives their count. If it throws, none count as written. */
  write(lines: Uint8Array[]): Promise<number>
  /** Makes what was written outlast a power cut. */
  sync?(): Promise<void>
  reopen?(): Promise<void>
}

export const DISCARD: Sink = { write: async ({ length }) => length }

const scratch = new ByteBuffer(0, { maxCapacity: Infinity })

/** A view that is valid until the next call. */
export function joined(lines: Uint8Array[]): Uint8Array {
  scratch.clear()
  for (const line of lines) {
    const at = scratch.claim(line.length + 1)
    scratch.bytes.set(line, at)
    scratch.bytes[at + line.length] = 10
  }
  return scratch.peek()
}

export async function send(conduit: Conduit, lines: Uint8Array[]): Promise<number> {
  await conduit.writeAll(joined(lines))
  await conduit.flush()
  return lines.length
}
