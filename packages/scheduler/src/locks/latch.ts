import { inspect } from 'node:util'
import { summary } from '../summary.js'
import { isCancelled, proceed, suspend } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import { type LockOptions, label } from './lock.js'

/**
 * A gate that opens once, and stays open.
 *
 * @example
 * const ready = new Latch()
 * server.listen(port, () => ready.open())
 * await ready.wait()
 */
export class Latch {
  readonly #label: string
  readonly #waiters = new WaitList<Waiter<void>>()
  #open = false

  constructor(options?: LockOptions) {
    this.#label = label('latch', options)
  }

  get isOpen(): boolean {
    return this.#open
  }

  /** Waits until it is open. Cancelling ends this wait alone. */
  wait(options?: WaitOptions): Promise<void> {
    if (this.#open && !isCancelled(options)) return proceed(undefined)
    return suspend(this.#label, (waiter) => this.#waiters.add(waiter), options)
  }

  open(): void {
    this.#open = true
    for (const waiter of this.#waiters.drain()) waiter.resume()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Latch', { isOpen: this.isOpen, waiting: this.#waiters.length })
  }
}
