import type { Clock } from './clock.js'
import type { Slot } from './slot.js'

/** The unused resources of a pool. The newest is reused first, so that a surplus can expire. */
export class IdleSlots<T> {
  /** Oldest first. */
  readonly #slots: Slot<T>[] = []
  readonly #clock: Clock
  readonly #maxIdle: number
  readonly #onExpiry: (slot: Slot<T>) => void
  #clearTimer: (() => void) | undefined

  constructor(clock: Clock, maxIdle: number, onExpiry: (slot: Slot<T>) => void) {
    this.#clock = clock
    this.#maxIdle = maxIdle
    this.#onExpiry = onExpiry
  }

  get length(): number {
    return this.#slots.length
  }

  add(slot: Slot<T>): void {
    slot.since = this.#clock.now()
    this.#slots.push(slot)
    if (this.#clearTimer === undefined) this.#armTimer()
  }

  takeNewest(): Slot<T> {
    return this.#slots.pop() as Slot<T>
  }

  takeAll(): Slot<T>[] {
    this.#clearTimer?.()
    this.#clearTimer = undefined
    return this.#slots.splice(0)
  }

  #armTimer(): void {
    const [oldest] = this.#slots
    if (!oldest || this.#maxIdle === Infinity) return
    const { since } = oldest
    const unused = Math.min(Math.max(this.#clock.now() - since, 0), this.#maxIdle)
    this.#clearTimer = this.#clock.setTimer(this.#maxIdle - unused, () => this.#expire(since), {
      background: true,
    })
  }

  /** The timer was for the slots that are idle since `due`. Fake timers may leave the clock behind. */
  #expire(due: number): void {
    const now = this.#clock.now()
    const fresh = this.#slots.findIndex(({ since }) => since > due && now - since < this.#maxIdle)
    const expired = this.#slots.splice(0, fresh < 0 ? this.#slots.length : fresh)
    this.#clearTimer = undefined
    this.#armTimer()
    for (const slot of expired) this.#onExpiry(slot)
  }
}
