// Nothing tells an `open` that hangs from one that is slow, so a pool bets on both. One `open` at a
// time is the long try, which gets more time whenever the last long try was stopped. So an `open`
// of any length finishes in the end. The others get little more than the last success took, so a
// pool with a second place is back soon after an outage. The same goes for `validate`.
import type { Slot } from './slot.js'

/** Up to here the long try doubles. It then grows slowly, since it may outlast an outage. */
const DOUBLES_UP_TO_MS = 30_000
const SLOW_GROWTH = 1.25
/** How much longer than the last success each try may take. */
const MARGIN = 1.5

/** How long a pool lets an `open`, or a `validate`, run after its callers have given up. */
export class Patience<T> {
  #longTry: Slot<T> | undefined
  #longMs = 0
  #usualMs = 0

  isLongTry(slot: Slot<T>): boolean {
    return slot === this.#longTry
  }

  /** The milliseconds, from its start, before which the slot's try is not stopped. */
  allowance(slot: Slot<T>): number {
    return Math.ceil(Math.max(this.#usualMs, this.isLongTry(slot) ? this.#longMs : 0))
  }

  began(slot: Slot<T>): void {
    this.#longTry ??= slot
  }

  /** The slot's try is over, whichever way. */
  ended(slot: Slot<T>): void {
    if (this.isLongTry(slot)) this.#longTry = undefined
  }

  succeeded(ms: number): void {
    this.#usualMs = ms * MARGIN
    this.#longMs = 0
  }

  /** The slot's try is about to be stopped. Callers were still giving up when it was `ms` old. */
  ranOut(slot: Slot<T>, ms: number): void {
    if (!this.isLongTry(slot)) return
    const allowance = this.allowance(slot)
    const doubled = Math.min(2 * Math.max(allowance, ms, 1), DOUBLES_UP_TO_MS)
    this.#longMs = Math.max(doubled, allowance * SLOW_GROWTH)
  }
}
