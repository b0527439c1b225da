import { inspect } from 'node:util'
import { checkKeys, checkWait, summary } from '@x/internal'
import { LOCK } from '../options.js'
import { isCancelled, proceed, suspend } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import { type LockOptions, label } from './lock.js'

/**
 * A gate that opens once, and stays open.
 *
 * @example
 * ```ts
 * import { Latch } from '@x/scheduler'
 *
 * const ready = new Latch()
 * setTimeout(() => ready.open(), 5)
 * await ready.wait()
 * console.log(ready.isOpen) // => true
 * ```
 */
export class Latch {
  readonly #label: string
  readonly #waiters = new WaitList<Waiter<void>>()
  #open = false

  constructor(options?: LockOptions) {
    checkKeys('Latch', options, LOCK)
    this.#label = label('latch', options)
  }

  /** Whether `open` was called. */
  get isOpen(): boolean {
    return this.#open
  }

  /** Waits until it is open. Cancelling ends this wait alone. */
  wait(options?: WaitOptions): Promise<void> {
    if (this.#open && !isCancelled(options)) return proceed(undefined)
    return suspend(
      this.#label,
      (waiter) => this.#waiters.add(waiter),
      checkWait('Latch.wait', options),
    )
  }

  /** Lets every waiter go, and all later ones at once. It never closes again. */
  open(): void {
    this.#open = true
    for (const waiter of this.#waiters.drain()) waiter.resume()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Latch', { isOpen: this.isOpen, waiting: this.#waiters.length })
  }
}
