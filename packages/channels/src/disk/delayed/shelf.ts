// Invariant: a record that is not done is in the queue, or has been taken out to be delivered.
import type { Segment, Stored } from '../segment.js'
import { FIRST_DELAYED_ID, LABEL, labelOf } from './label.js'

/** The mark of a record whose message is acknowledged, dead, or stored again in a later record. */
export const DONE = 0xffff
/** Any other mark is twice the deliveries of the record, plus 1 if the last has had no verdict. */
const MOST_DELIVERIES = 0x7ffe
/** The bytes that a mark takes on the disk. */
export const MARK = 4

/** Where a delayed message is stored. */
export interface Place {
  readonly shelf: Shelf
  readonly index: number
}

/** A delayed message that has been read. */
export interface Shelved extends Place {
  readonly due: number
  /** The attempts that it had when its record was written. */
  readonly earlierAttempts: number
}

export function markOf(attempts: number, lacksVerdict: boolean): number {
  return Math.min(attempts, MOST_DELIVERIES) * 2 + (lacksVerdict ? 1 : 0)
}

function grown<A extends Float64Array | Uint32Array | Uint16Array>(array: A, length: number): A {
  const larger = new (array.constructor as new (length: number) => A)(length)
  larger.set(array)
  return larger
}

/** What memory holds of one segment of delayed messages: 22 or 30 bytes for each, in typed arrays. */
export class Shelf {
  readonly segment: Segment
  /** The number of records. An index is a record's number less the segment's first. */
  length = 0
  /** The records that are not done, and their bytes. */
  live = 0
  liveBytes = 0
  /** Those of them that are out of the queue. */
  readonly out = new Set<number>()
  lastDue = -Infinity
  marks = new Uint16Array(0)
  #dues = new Float64Array(0)
  /** Made for the first record whose id does not follow from its place. For the others it has 0. */
  #idShifts: Float64Array | undefined
  #offsets = new Uint32Array(0)
  #sizes = new Uint32Array(0)
  /** A binary heap of indexes, by due time and then by id. Done ones leave once they are on top. */
  #queue = new Uint32Array(0)
  #queued = 0

  constructor(segment: Segment) {
    this.segment = segment
  }

  /** Makes room for that many records. Until one is added it counts as done. */
  reserve(length: number): void {
    const before = this.marks.length
    if (length <= before) return
    this.marks = grown(this.marks, length).fill(DONE, before)
    this.#dues = grown(this.#dues, length)
    this.#idShifts &&= grown(this.#idShifts, length)
    this.#offsets = grown(this.#offsets, length)
    this.#sizes = grown(this.#sizes, length)
    this.#queue = grown(this.#queue, length)
  }

  add(index: number, id: number, due: number, offset: number, size: number, mark: number): void {
    if (index >= this.marks.length) this.reserve(Math.ceil(index * 1.5) + 16)
    this.length = Math.max(this.length, index + 1)
    if (mark === DONE) return
    this.marks[index] = mark
    this.#dues[index] = due
    const shift = id - this.idAt(index)
    if (shift !== 0) {
      this.#idShifts ??= new Float64Array(this.marks.length)
      this.#idShifts[index] = shift
    }
    this.#offsets[index] = offset
    this.#sizes[index] = size
    this.lastDue = Math.max(this.lastDue, due)
    this.live++
    this.liveBytes += size
    this.#push(index)
  }

  isLive(index: number): boolean {
    return index < this.length && this.marks[index] !== DONE
  }

  finish(index: number): void {
    this.marks[index] = DONE
    this.out.delete(index)
    this.live--
    this.liveBytes -= this.sizeAt(index)
  }

  dueAt = (index: number): number => this.#dues[index] as number
  idAt = (index: number): number =>
    FIRST_DELAYED_ID + this.segment.firstId + index + (this.#idShifts?.[index] ?? 0)
  offsetAt = (index: number): number => this.#offsets[index] as number
  sizeAt = (index: number): number => this.#sizes[index] as number

  /** The message in the body of a record. */
  messageAt(index: number, body: Uint8Array): Stored {
    const { due, attempts } = labelOf(body)
    const mark = this.marks[index] as number
    return {
      id: this.idAt(index),
      bytes: body.subarray(LABEL),
      attempts: attempts + (mark >> 1),
      lacksVerdict: (mark & 1) === 1,
      shelved: { shelf: this, index, due, earlierAttempts: attempts },
    }
  }

  /** The index of the queued record that is due first. */
  get next(): number | undefined {
    while (this.#queued > 0 && !this.isLive(this.#at(0))) this.#pop()
    return this.#queued > 0 ? this.#at(0) : undefined
  }

  /** Takes `next` out of the queue. */
  takeNext(): void {
    this.out.add(this.#at(0))
    this.#pop()
  }

  putBack(index: number): void {
    this.#push(index)
    this.out.delete(index)
  }

  /** How many queued records are not due yet. */
  countWaiting(now: number): number {
    const countDue = (slot: number): number => {
      if (slot >= this.#queued || this.dueAt(this.#at(slot)) > now) return 0
      return Number(this.isLive(this.#at(slot))) + countDue(2 * slot + 1) + countDue(2 * slot + 2)
    }
    return this.lastDue <= now ? 0 : this.live - this.out.size - countDue(0)
  }

  #at(slot: number): number {
    return this.#queue[slot] as number
  }

  #precedes(a: number, b: number): boolean {
    return (this.dueAt(a) - this.dueAt(b) || this.idAt(a) - this.idAt(b)) < 0
  }

  #push(index: number): void {
    let slot = this.#queued++
    while (slot > 0) {
      const parent = (slot - 1) >> 1
      if (!this.#precedes(index, this.#at(parent))) break
      this.#queue[slot] = this.#at(parent)
      slot = parent
    }
    this.#queue[slot] = index
  }

  #pop(): void {
    const last = this.#at(--this.#queued)
    let slot = 0
    for (let child = 1; child < this.#queued; child = 2 * slot + 1) {
      if (child + 1 < this.#queued && this.#precedes(this.#at(child + 1), this.#at(child))) child++
      if (!this.#precedes(this.#at(child), last)) break
      this.#queue[slot] = this.#at(child)
      slot = child
    }
    this.#queue[slot] = last
  }
}
