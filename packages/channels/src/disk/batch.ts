import { Buffer } from 'node:buffer'
import { RECORD_HEADER, stage } from './format.js'

/** A batch that has reached this size takes no more sends. */
export const LARGEST_BATCH = 2 ** 20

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
}
