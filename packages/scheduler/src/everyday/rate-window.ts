import { WaitList } from '../tasks/wait-list.js'

interface Grant {
  readonly weight: number
  readonly expiry: number
}

/** The permits that were given out within the last `interval`, on one clock. */
export class RateWindow {
  readonly #limit: number
  readonly #interval: number
  /** Oldest first. */
  readonly #grants = new WaitList<Grant>()
  /** The sum of their weights. */
  #used = 0
  #lastNow = -Infinity

  constructor(limit: number, interval: number) {
    this.#limit = limit
    this.#interval = interval
  }

  /** Takes the permits and gives 0, or gives the milliseconds until the oldest grant expires. */
  take(weight: number, now: number): number {
    // Only a fake clock goes back, when a test starts it afresh. The old times then mean nothing.
    this.#expire(now < this.#lastNow ? Infinity : now)
    this.#lastNow = now
    if (this.#used + weight > this.#limit) return (this.#grants.peek() as Grant).expiry - now
    if (weight > 0) this.#grants.add({ weight, expiry: now + this.#interval })
    this.#used += weight
    return 0
  }

  #expire(now: number): void {
    const grants = this.#grants
    for (let grant = grants.peek(); grant && grant.expiry <= now; grant = grants.peek()) {
      grants.shift()
      this.#used -= grant.weight
    }
  }
}
