import {
  currentScheduler,
  suspend,
  TimeoutError,
  type Waiter,
  WaitList,
  type WaitOptions,
} from '@x/scheduler'

/** Lets calls wait, cancellably, for state that callbacks change. Wait in a loop that checks it. */
export class Change {
  readonly #waiters = new WaitList<Waiter<void>>()
  readonly #external: boolean

  /** @param external Whether the change comes from outside the tasks. */
  constructor(external = true) {
    this.#external = external
  }

  wait(what: string, options: WaitOptions | undefined, timeout = Infinity): Promise<void> {
    const register = (waiter: Waiter<void>): (() => void) => {
      const leave = this.#waiters.add(waiter)
      if (timeout === Infinity) return leave
      const clear = currentScheduler().setTimer(timeout, () => {
        waiter.fail(new TimeoutError(timeout, `Timed out after ${timeout} ms, waiting for ${what}`))
      })
      return () => {
        leave()
        clear()
      }
    }
    return suspend(what, register, { signal: options?.signal, external: this.#external })
  }

  readonly notify = (): void => {
    if (this.#waiters.length > 0) for (const waiter of this.#waiters.drain()) waiter.resume()
  }
}
