import type { Clock } from './clock.js'
import { Patience } from './patience.js'
import type { Slot } from './slot.js'

/** Chooses the `open` or `validate` that is stopped when a caller needs its place. */
export class Reclaimer<T> {
  readonly #opens = new Patience<T>()
  readonly #validations = new Patience<T>()
  readonly #clock: Clock
  readonly #onDue: () => void
  #lastGivenUpAt = 0
  #clearTimer: (() => void) | undefined

  /** @param onDue Called when `pick`, having found no slot, would find one. */
  constructor(clock: Clock, onDue: () => void) {
    this.#clock = clock
    this.#onDue = onDue
  }

  began(slot: Slot<T>): void {
    slot.since = this.#clock.now()
    slot.isOverdue = false
    this.#patience(slot).began(slot)
  }

  succeeded(slot: Slot<T>): void {
    this.#patience(slot).succeeded(this.#clock.now() - slot.since)
  }

  ended(slot: Slot<T>): void {
    this.#patience(slot).ended(slot)
  }

  callerGaveUp(): void {
    this.#lastGivenUpAt = this.#clock.now()
  }

  /** Gives the slot to stop, if one of these has had its time. */
  pick(abandoned: Slot<T>[]): Slot<T> | undefined {
    this.rest()
    if (abandoned.length === 0) return undefined
    const now = this.#clock.now()
    const timeLeft = (slot: Slot<T>): number =>
      slot.isOverdue ? 0 : this.#patience(slot).allowance(slot) - Math.max(now - slot.since, 0)
    const due = abandoned.filter((slot) => timeLeft(slot) <= 0)
    if (due.length === 0) {
      const next = abandoned.reduce((a, b) => (timeLeft(b) < timeLeft(a) ? b : a))
      this.#clearTimer = this.#clock.setTimer(timeLeft(next), () => {
        // Fake timers may leave the clock behind.
        next.isOverdue = true
        this.#onDue()
      })
      return undefined
    }
    // A long try must make way for a longer one. Of the others, an older one is nearer to its end.
    const slot =
      due.find((slot) => this.#patience(slot).isLongTry(slot)) ??
      due.reduce((a, b) => (b.since >= a.since ? b : a))
    this.#patience(slot).ranOut(slot, this.#lastGivenUpAt - slot.since)
    return slot
  }

  /** Calls off the timer of the last `pick`. */
  rest(): void {
    if (this.#clearTimer === undefined) return
    this.#clearTimer()
    this.#clearTimer = undefined
  }

  #patience(slot: Slot<T>): Patience<T> {
    return slot.state === 'opening' ? this.#opens : this.#validations
  }
}
