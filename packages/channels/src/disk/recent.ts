import type { Buffer } from 'node:buffer'
import { LARGEST_BATCH } from './batch.js'
import { parseRun, type Run, type Segment, type Stored } from './segment.js'

const MOST_WRITES = 64

/** The last writes to a log. A reader who keeps up needs no disk. */
export class RecentWrites {
  readonly #writes: { segment: Segment; offset: number; bytes: Buffer }[] = []

  add(segment: Segment, offset: number, bytes: Buffer): void {
    const recent = this.#writes
    recent.push({ segment, offset, bytes })
    let total = recent.reduce((sum, one) => sum + one.bytes.length, 0)
    while (total > 2 * LARGEST_BATCH || recent.length > MOST_WRITES) {
      total -= recent.shift()?.bytes.length ?? 0
    }
  }

  /** The messages from there on, if recent writes have them. */
  runAt(segment: Segment, offset: number): Run | undefined {
    const messages: Stored[] = []
    let end = offset
    for (const one of this.#writes) {
      if (one.segment !== segment || one.offset !== end) continue
      if (end > offset && end - offset + one.bytes.length > LARGEST_BATCH) break
      for (const message of parseRun(segment, end, one.bytes, true).messages) messages.push(message)
      end += one.bytes.length
    }
    return end > offset ? { messages, end } : undefined
  }
}
