import { Buffer } from 'node:buffer'
import { FILE_HEADER, lengthAt, RECORD_HEADER, seal, stage } from './format.js'
import type { Segment } from './segment.js'

/** A batch that has reached this size takes no more sends. */
export const LARGEST_BATCH = 2 ** 20

/** Records of a batch that are ready to be appended to one segment. */
export interface Sealed {
  /** A view of the batch. */
  readonly records: Buffer
  /** Their place in the segment's file. */
  readonly offset: number
  /** The id behind the last. */
  readonly endId: number
}

/** Messages that go to the disk together, and so share one sync. */
export class Batch {
  /** Their records, up to `end`. */
  bytes: Buffer
  end = 0
  count = 0
  /** How many of the first are stored, and why the others are not. Final once `done` resolves. */
  confirmed = 0
  error: unknown
  /** Whether it is synced even with `sync: false`. */
  needsSync = false
  readonly done: Promise<void>
  finish!: () => void

  constructor(expectedSize: number) {
    this.bytes = Buffer.allocUnsafe(expectedSize)
    this.done = new Promise((resolve) => {
      this.finish = resolve
    })
  }

  add(message: Uint8Array, label?: Uint8Array): void {
    const end = this.end + RECORD_HEADER + message.length + (label ? label.length : 0)
    if (end > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(end, this.bytes.length * 2))
      this.bytes.copy(larger, 0, 0, this.end)
      this.bytes = larger
    }
    stage(this.bytes, this.end, message, label)
    this.end = end
    this.count++
  }

  /** The size of the record that begins at `at`. */
  sizeAt(at: number): number {
    return RECORD_HEADER + lengthAt(this.bytes, at)
  }

  /**
   * Gives ids and checksums to the records from `start` on: to the first, and to as many more as
   * keep the segment within `segmentSize`.
   */
  sealFor(segment: Segment, start: number, firstId: number, segmentSize: number): Sealed {
    const offset = Math.max(segment.size, FILE_HEADER)
    let end = start
    let id = firstId
    do {
      seal(this.bytes, end, segment.salt, offset + end - start, id - segment.firstId)
      id++
      end += this.sizeAt(end)
    } while (end < this.end && offset + end - start + this.sizeAt(end) <= segmentSize)
    return { records: this.bytes.subarray(start, end), offset, endId: id }
  }
}
