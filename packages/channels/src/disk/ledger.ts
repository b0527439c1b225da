// Invariant: the ranges are in order and not empty, and neighbours that touch differ in content.
import { Buffer } from 'node:buffer'

/** The ids from `from` up to, and without, `to`. */
interface Range {
  from: number
  to: number
  readonly attempts: number
  /** Whether the last delivery has had no verdict. It is kept only where it would make a suspect. */
  readonly lacksVerdict: boolean
}

const NUMBER = 8
/**
 * Stands for the attempts in an entry that marks ids as lacking a verdict. The entry with their
 * attempts follows it, and replaces it in a release that knows no such mark.
 */
const NO_VERDICT = -1

/**
 * Which messages are not acknowledged, and how often each was delivered. It keeps ranges of ids, so
 * its size follows the work in progress, and not the backlog.
 */
export class Ledger {
  /** The id that the next message gets. */
  end = 0
  /** How many are not acknowledged. */
  size = 0
  readonly #ranges: Range[] = []

  /** Adds the messages from `from` on, as far as they are new. */
  extend(from: number, to: number): void {
    if (to <= this.end) return
    if (to > from) this.set(Math.max(from, this.end), to, 0)
    this.end = to
  }

  /** Nothing, if it is acknowledged. */
  find(id: number): Readonly<Range> | undefined {
    const range = this.#ranges[this.#firstEndingAfter(id)]
    return range && range.from <= id ? range : undefined
  }

  /** The lowest id from `id` on that is not acknowledged, or else `Infinity`. */
  firstFrom(id: number): number {
    return Math.max(id, this.#ranges[this.#firstEndingAfter(id)]?.from ?? Infinity)
  }

  set(from: number, to: number, attempts: number, lacksVerdict = false): void {
    const ranges = this.#ranges
    const at = this.remove(from, to)
    const [before, after] = [ranges[at - 1], ranges[at]]
    const joinsBefore =
      before?.to === from && before.attempts === attempts && before.lacksVerdict === lacksVerdict
    const joinsAfter =
      after?.from === to && after.attempts === attempts && after.lacksVerdict === lacksVerdict
    if (joinsBefore) before.to = joinsAfter ? after.to : to
    if (joinsBefore && joinsAfter) ranges.splice(at, 1)
    else if (joinsAfter) after.from = from
    else if (!joinsBefore) ranges.splice(at, 0, { from, to, attempts, lacksVerdict })
    this.size += to - from
  }

  /** Acknowledges these ids. Gives the index of the first range behind them. */
  remove(from: number, to: number): number {
    const ranges = this.#ranges
    let at = this.#firstEndingAfter(from)
    for (let range = ranges[at]; range && range.from < to; range = ranges[at]) {
      this.size -= Math.min(range.to, to) - Math.max(range.from, from)
      if (range.from < from) {
        if (range.to > to) ranges.splice(at + 1, 0, { ...range, from: to })
        range.to = from
        at++
      } else if (range.to > to) {
        range.from = to
      } else {
        ranges.splice(at, 1)
      }
    }
    return at
  }

  encode(generation: number): Buffer {
    const numbers = [generation, this.end]
    for (const { from, to, attempts, lacksVerdict } of this.#ranges) {
      if (lacksVerdict) numbers.push(from, to, NO_VERDICT)
      numbers.push(from, to, attempts)
    }
    const bytes = Buffer.allocUnsafe(numbers.length * NUMBER)
    for (const [i, number] of numbers.entries()) bytes.writeDoubleLE(number, i * NUMBER)
    return bytes
  }

  static decode(bytes: Buffer): { generation: number; ledger: Ledger } {
    const number = (i: number): number => bytes.readDoubleLE(i * NUMBER)
    const ledger = new Ledger()
    ledger.end = number(1)
    for (let i = 2; i < bytes.length / NUMBER; i += 3) {
      if (number(i + 2) === NO_VERDICT) continue
      const lacksVerdict = i > 2 && number(i - 1) === NO_VERDICT
      ledger.set(number(i), number(i + 1), number(i + 2), lacksVerdict)
    }
    return { generation: number(0), ledger }
  }

  #firstEndingAfter(id: number): number {
    let low = 0
    for (let high = this.#ranges.length; low < high; ) {
      const middle = (low + high) >>> 1
      if ((this.#ranges[middle] as Range).to <= id) low = middle + 1
      else high = middle
    }
    return low
  }
}
