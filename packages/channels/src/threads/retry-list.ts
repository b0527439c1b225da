import { nextTurn, ownTimers, realSleep } from '@x/internal'
import { WaitList } from '@x/scheduler'
import { BLOCKED, BUSY, type SharedRing } from './shared-ring.js'

/** Tries an operation, and gives `undefined` once it has resumed or failed its waiter. */
export type Attempt = () => typeof BLOCKED | typeof BUSY | undefined

/** A lock is tried at each turn of the event loop this often, and then once a millisecond. */
const QUICK_RETRIES = 20
const DAY_MS = 86_400_000

/**
 * This thread's waiters on one side of a ring, in order. They share one `Atomics.waitAsync`, since
 * that cannot be called off: a wait of its own would outlive each cancelled waiter.
 */
export class RetryList {
  readonly #ring: SharedRing
  /** The word of the ring that the other side changes when it has made room, or sent. */
  readonly #bell: number
  readonly #attempts = new WaitList<Attempt>()
  /** Set by `#listen` until the bell rings, even if every waiter has left by then. */
  #listening = false
  /** Set by `#retrySoon` until its retry runs. */
  #retryDue = false
  /** The runs in a row that have found the lock held. */
  #busyRuns = 0
  /** `Atomics.waitAsync` does not hold the process open. */
  #keepAlive: NodeJS.Timeout | undefined

  constructor(ring: SharedRing, bell: number) {
    this.#ring = ring
    this.#bell = bell
  }

  get isEmpty(): boolean {
    return this.#attempts.length === 0
  }

  /** Never tries `attempt` before it has returned, so a select can register all its cases first. */
  add(attempt: Attempt): () => void {
    const leave = this.#attempts.add(attempt)
    if (this.#attempts.length === 1) {
      this.#keepAlive = ownTimers().setInterval(() => {}, DAY_MS)
      this.#runSoon()
    }
    return () => {
      const wasFirst = this.#attempts.peek() === attempt
      leave()
      if (this.isEmpty) ownTimers().clearInterval(this.#keepAlive)
      // A smaller message behind a cancelled one may fit now.
      else if (wasFirst) this.#runSoon()
    }
  }

  /** Serves waiters until one is refused, and then arranges the next run. */
  readonly #run = (): void => {
    if (this.isEmpty) return
    const rings = this.#ring.want(this.#bell)
    let refusal: ReturnType<Attempt>
    while (refusal === undefined && !this.isEmpty) refusal = this.#attempts.peek()?.()
    this.#busyRuns = refusal === BUSY ? this.#busyRuns + 1 : 0
    if (refusal === BUSY) this.#retrySoon()
    else if (refusal === BLOCKED && !this.#listening) void this.#listen(rings)
  }

  /** Fake clocks replace `queueMicrotask`. */
  #runSoon(): void {
    void Promise.resolve().then(this.#run)
  }

  async #listen(rings: number): Promise<void> {
    this.#listening = true
    await this.#ring.listen(this.#bell, rings)
    this.#listening = false
    this.#run()
  }

  /** Another thread holds the lock, and the system may have paused it. */
  #retrySoon(): void {
    if (this.#retryDue) return
    this.#retryDue = true
    const retry = (): void => {
      this.#retryDue = false
      this.#run()
    }
    if (this.#busyRuns < QUICK_RETRIES) nextTurn(retry)
    else void realSleep(1).then(retry)
  }
}
