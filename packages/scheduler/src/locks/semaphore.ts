// Invariant: nobody waits while a permit is free. `unlock` hands its permit straight to the oldest
// waiter, so a newcomer cannot take it first.

import { inspect } from 'node:util'
import { checkCount, checkKeys, checkWait, kindOf, summary } from '@x/internal'
import { LockNotHeldError } from '../errors.js'
import { LOCK } from '../options.js'
import { isCancelled, proceed, waitIn } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { WaitQueue } from '../tasks/wait.js'
import { Guard, type Lock, type LockOptions, label } from './lock.js'

/**
 * A lock that up to `permits` holders share.
 *
 * @example
 * ```ts
 * import { Semaphore } from '@x/scheduler'
 *
 * const uploads = new Semaphore(3)
 * await uploads.withLock(() => console.log(uploads.available)) // => 2
 * ```
 */
export class Semaphore implements Lock {
  readonly #permits: number
  readonly #waiters: WaitQueue
  #held = 0

  constructor(permits: number, options?: LockOptions) {
    checkKeys(this.#kind, options, LOCK)
    this.#permits = checkCount('permits', permits, 1)
    this.#waiters = new WaitQueue(label(this.#kind.toLowerCase(), options))
  }

  /** Whether every permit is taken. */
  get locked(): boolean {
    return this.#held === this.#permits
  }

  /** How many permits are free. */
  get available(): number {
    return this.#permits - this.#held
  }

  /** How many callers wait. */
  get waiting(): number {
    return this.#waiters.length
  }

  /** Takes a permit if that needs no wait, and gives whether it did. */
  tryLock(): boolean {
    if (this.locked) return false
    this.#held++
    return true
  }

  /** Waits for a permit. Dispose of the result, or call `unlock`. Cancelled, it took none. */
  lock(options?: WaitOptions): Promise<Disposable> {
    if (!this.locked && !isCancelled(options) && this.tryLock()) return proceed(new Guard(this))
    return waitIn(this.#waiters, options && checkWait(`${this.#kind}.lock`, options))
  }

  /** Gives a permit back. Throws `LockNotHeldError` if none is taken. */
  unlock(): void {
    if (this.#held === 0)
      throw new LockNotHeldError(`Cannot unlock ${this.#waiters.what}: it is not held`)
    const next = this.#waiters.first
    if (next !== undefined) next.resume(new Guard(this))
    else this.#held--
  }

  /** Holds a permit while `fn` runs. */
  async withLock<T>(fn: () => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    if (options && this.locked) options = checkWait(`${this.#kind}.withLock`, options)
    await this.lock(options)
    try {
      return await fn()
    } finally {
      this.unlock()
    }
  }

  get #kind(): string {
    return this instanceof Mutex ? 'Mutex' : 'Semaphore'
  }

  /** @internal */
  [inspect.custom](): string {
    return summary(kindOf(this), {
      locked: this.locked,
      available: this.available,
      waiting: this.waiting,
    })
  }
}

/**
 * A lock for one holder. It has no owner: any code may unlock it, and locking twice waits.
 *
 * @example
 * ```ts
 * import { Mutex } from '@x/scheduler'
 *
 * const mutex = new Mutex()
 * await mutex.withLock(() => console.log(mutex.locked)) // => true
 * ```
 */
export class Mutex extends Semaphore {
  constructor(options?: LockOptions) {
    super(1, options)
  }
}
