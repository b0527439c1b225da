import type { Scheduler } from '../tasks/scheduler.js'
import type { Slot } from './slot.js'

/** The unused resources of a pool. The newest is reused first, so that a surplus can expire. */
export class IdleSlots<T> {
  /** Oldest first. */
  readonly #slots: Slot<T>[] = []
  readonly #scheduler: () => Scheduler
  readonly #maxIdle: number
  readonly #onExpiry: (slot: Slot<T>) => void
  #clearTimer: (() => void) | undefined

  constructor(scheduler: () => Scheduler, maxIdle: number, onExpiry: (slot: Slot<T>) => void) {
    this.#scheduler = scheduler
    this.#maxIdle = maxIdle
    this.#onExpiry = onExpiry
  }

  get length(): number {
    return this.#slots.length
  }

  add(slot: Slot<T>): void {
    slot.since = this.#scheduler().now()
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
    const left = Math.max(0, oldest.since + this.#maxIdle - this.#scheduler().now())
    this.#clearTimer = this.#scheduler().setTimer(left, () => this.#expire(), { background: true })
  }

  #expire(): void {
    const now = this.#scheduler().now()
    const fresh = this.#slots.findIndex(({ since }) => now - since < this.#maxIdle)
    const expired = this.#slots.splice(0, fresh < 0 ? this.#slots.length : fresh)
    this.#clearTimer = undefined
    this.#armTimer()
    for (const slot of expired) this.#onExpiry(slot)
  }
}
