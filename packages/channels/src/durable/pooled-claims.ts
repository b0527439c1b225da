// The places of `work` that become free together share one claim, which costs a store far less than
// one for each. Invariant: no more messages are asked for than places wait.
import { suspend, type Waiter } from '@x/scheduler'
import type { Claimed } from './delivery.js'

export class PooledClaims<T> {
  readonly #claimMany: (max: number) => Promise<Claimed<T>[]>
  readonly #spawn: (body: () => unknown, name: string) => void
  /** Newest last. They are never cancelled, since a stop fails the claims that they wait for. */
  readonly #waiters: Waiter<Claimed<T>>[] = []
  /** How many messages the claims that are under way have asked for. */
  #asked = 0
  #isGathering = false

  constructor(
    claimMany: (max: number) => Promise<Claimed<T>[]>,
    spawn: (body: () => unknown, name: string) => void,
  ) {
    this.#claimMany = claimMany
    this.#spawn = spawn
  }

  /** Gives a message, or throws what the claim for it has thrown. */
  next(): Promise<Claimed<T>> {
    return suspend('a job', this.#join)
  }

  readonly #join = (waiter: Waiter<Claimed<T>>): void => {
    this.#waiters.push(waiter)
    this.#askSoon()
  }

  get #wanted(): number {
    return this.#waiters.length - this.#asked
  }

  #askSoon(): void {
    if (this.#isGathering || this.#wanted === 0) return
    this.#isGathering = true
    this.#spawn(async () => {
      await null
      this.#isGathering = false
      if (this.#wanted > 0) await this.#ask(this.#wanted)
    }, 'claim')
  }

  readonly #askForOne = (): unknown => this.#wanted > 0 && this.#ask(1)

  async #ask(count: number): Promise<void> {
    this.#asked += count
    let deliveries: Claimed<T>[] = []
    try {
      deliveries = await this.#claimMany(count)
      for (const delivery of deliveries) this.#waiters.pop()?.resume(delivery)
    } catch (error) {
      for (const waiter of this.#waiters.splice(-count)) waiter.fail(error)
    }
    this.#asked -= count
    // A message that has failed before comes alone, so a run of them needs a claim for each.
    const hasFailedBefore = (deliveries[0]?.attempt ?? 1) > 1
    if (!hasFailedBefore) this.#askSoon()
    else for (let left = this.#wanted; left > 0; left--) this.#spawn(this.#askForOne, 'claim')
  }
}
