import { suspend, type Waiter, WaitList, type WaitOptions } from '@x/scheduler'

/** Lets calls wait, cancellably, for state that callbacks change. Wait in a loop that checks it. */
export class Change {
  readonly #waiters = new WaitList<Waiter<void>>()
  readonly #external: boolean

  /** @param external Whether the change comes from outside the tasks. */
  constructor(external = true) {
    this.#external = external
  }

  wait(what: string, options: WaitOptions | undefined, timeout = Infinity): Promise<void> {
    return suspend(what, (waiter) => this.#waiters.add(waiter), {
      signal: options?.signal,
      external: this.#external,
      timeout: timeout === Infinity ? undefined : timeout,
    })
  }

  readonly notify = (): void => {
    if (this.#waiters.length > 0) for (const waiter of this.#waiters.drain()) waiter.resume()
  }
}
