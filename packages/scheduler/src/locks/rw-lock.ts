// Invariant: callers enter in order. So a reader that comes behind a waiting writer waits too, and
// no writer starves.

import { inspect } from 'node:util'
import { checkFunction, checkKeys, checkWait, summary } from '@x/internal'
import { LOCK } from '../options.js'
import { suspend } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import { type LockOptions, label } from './lock.js'

type Mode = 'read' | 'write'

/**
 * A lock for many readers or one writer. It cannot be entered again from within. A call that is
 * cancelled while it waits never runs its function.
 *
 * @example
 * ```ts
 * import { RwLock } from '@x/scheduler'
 *
 * const lock = new RwLock()
 * let routes = ['/']
 * await lock.withWrite(() => (routes = ['/', '/about']))
 * console.log(await lock.withRead(() => routes.length)) // => 2
 * ```
 */
export class RwLock {
  readonly #label: string
  readonly #waiters = new WaitList<{ mode: Mode; waiter: Waiter<void> }>()
  #holders = 0
  #mode: Mode = 'read'

  constructor(options?: LockOptions) {
    checkKeys('RwLock', options, LOCK)
    this.#label = label('read-write lock', options)
  }

  /** Runs `fn` beside other readers, and no writer. */
  withRead<T>(fn: () => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return this.#hold('read', fn, checkWait('RwLock.withRead', options))
  }

  /** Runs `fn` alone. */
  withWrite<T>(fn: () => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return this.#hold('write', fn, checkWait('RwLock.withWrite', options))
  }

  async #hold<T>(mode: Mode, fn: () => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    checkFunction(`What to ${mode}`, fn)
    const register = (waiter: Waiter<void>): (() => void) => {
      const leave = this.#waiters.add({ mode, waiter })
      this.#admit()
      return leave
    }
    let held = false
    try {
      await suspend(`${this.#label}, to ${mode}`, register, options)
      held = true
      return await fn()
    } finally {
      if (held) this.#holders--
      // Also after a cancelled wait: the readers behind a writer that has left may enter.
      this.#admit()
    }
  }

  #admit(): void {
    for (let next = this.#waiters.peek(); next; next = this.#waiters.peek()) {
      if (this.#holders > 0 && (next.mode === 'write' || this.#mode === 'write')) return
      this.#waiters.shift()
      this.#holders++
      this.#mode = next.mode
      next.waiter.resume()
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('RwLock', {
      held: this.#holders > 0 && this.#mode,
      holders: this.#holders,
      waiting: this.#waiters.length,
    })
  }
}
