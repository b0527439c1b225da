// A retried or repacked message gets a new record, which names the place that it came from. To take
// that record in ends the old place, now and at every later open. So a move is one write, and a
// crash leaves the message in exactly one place.
import { RECORD_HEADER } from '../format.js'
import type { Ledger } from '../ledger.js'
import type { Segment, Stored } from '../segment.js'
import { FIRST_DELAYED_ID, labelOf, NONE } from './label.js'
import type { Marks } from './marks.js'
import { DONE, markOf, type Place, Shelf, type Shelved } from './shelf.js'

function precedes(a: Place, b: Place): boolean {
  const gap = a.shelf.dueAt(a.index) - b.shelf.dueAt(b.index)
  return (gap || a.shelf.idAt(a.index) - b.shelf.idAt(b.index)) < 0
}

/** The index of all delayed messages, from their send until they are acknowledged. */
export class Shelves {
  /** Oldest first. */
  readonly all: Shelf[] = []
  readonly marks: Marks
  /** The messages that are not done. */
  size = 0
  readonly #ready: Ledger
  readonly #records: Ledger
  #next: Place | undefined
  #isNextKnown = true

  /** @param records The ledger of the delayed log. It keeps a segment's records until all are done. */
  constructor(ready: Ledger, records: Ledger, marks: Marks) {
    this.#ready = ready
    this.#records = records
    this.marks = marks
  }

  /** The shelf of the newest segment. */
  open(segment: Segment): Shelf {
    if (this.all.at(-1)?.segment !== segment) this.all.push(new Shelf(segment))
    return this.all.at(-1) as Shelf
  }

  /** Takes in the record that lies at `offset`. Gives the offset behind it. */
  admit(shelf: Shelf, record: Stored, offset: number, mark: number): number {
    const label = labelOf(record.bytes)
    const id = label.id === NONE ? FIRST_DELAYED_ID + record.id : label.id
    const size = RECORD_HEADER + record.bytes.length
    shelf.add(record.id - shelf.segment.firstId, id, label.due, offset, size, mark)
    if (mark !== DONE) this.size++
    if (label.due <= (this.#next?.shelf.dueAt(this.#next.index) ?? Infinity)) this.#forgetNext()
    if (id < FIRST_DELAYED_ID) {
      this.#ready.remove(id, id + 1)
      // After a power cut with `sync: false`, this may be the only trace that the id is taken.
      this.#ready.extend(id + 1, id + 1)
    }
    if (label.replaces !== NONE) this.#replace(label.replaces)
    return offset + size
  }

  /** The queued message that is due first. */
  get next(): Place | undefined {
    if (this.#isNextKnown) return this.#next
    for (const shelf of this.all) {
      const index = shelf.next
      if (index === undefined) continue
      if (!this.#next || precedes({ shelf, index }, this.#next)) this.#next = { shelf, index }
    }
    this.#isNextKnown = true
    return this.#next
  }

  get nextDue(): number {
    const { next } = this
    return next ? next.shelf.dueAt(next.index) : Infinity
  }

  /** Takes the shelf's next message out of its queue. */
  takeFrom(shelf: Shelf): void {
    shelf.takeNext()
    this.#forgetNext()
  }

  putBack({ shelf, index }: Place): void {
    shelf.putBack(index)
    this.#forgetNext()
  }

  setAttempts(place: Shelved, attempts: number, lacksVerdict: boolean): void {
    place.shelf.marks[place.index] = markOf(attempts - place.earlierAttempts, lacksVerdict)
    this.marks.note(place.shelf, place.index)
  }

  finish({ shelf, index }: Place): void {
    if (!shelf.isLive(index)) return
    shelf.finish(index)
    this.size--
    this.marks.note(shelf, index)
    if (this.#next?.shelf === shelf) this.#forgetNext()
    const { firstId } = shelf.segment
    if (shelf.live === 0) this.#records.remove(firstId, firstId + shelf.length)
  }

  drop(segment: Segment): Shelf | undefined {
    const at = this.all.findIndex((shelf) => shelf.segment === segment)
    return at < 0 ? undefined : this.all.splice(at, 1)[0]
  }

  #replace(record: number): void {
    const shelf = this.all.findLast(({ segment }) => segment.firstId <= record)
    if (shelf) this.finish({ shelf, index: record - shelf.segment.firstId })
  }

  #forgetNext(): void {
    this.#next = undefined
    this.#isNextKnown = false
  }
}
