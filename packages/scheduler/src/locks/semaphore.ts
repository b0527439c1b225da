// Invariant: the first waiter needs more permits than are free. Permits that come back go straight
// to the waiters, so a newcomer cannot take them first.

import { inspect } from 'node:util'
import { checkCount, checkKeys, kindOf, summary } from '@x/internal'
import { LockNotHeldError } from '../errors.js'
import { LOCK } from '../options.js'
import { isCancelled, proceed } from '../tasks/suspend.js'
import { Guard, type Lock, type LockOptions, label } from './lock.js'
import { WeightedQueue, type WeightOptions, weightOf } from './weighted-queue.js'

/**
 * A lock that up to `permits` holders share. A holder with a `weight` counts as that many.
 *
 * @example
 * ```ts
 * import { Semaphore } from '@x/scheduler'
 *
 * const uploads = new Semaphore(3)
 * await uploads.withLock(() => console.log(uploads.available)) // => 2
 * await uploads.withLock(() => console.log(uploads.available), { weight: 3 }) // => 0
 * ```
 */
export class Semaphore implements Lock {
  readonly #permits: number
  readonly #waiters: WeightedQueue
  #held = 0

  constructor(permits: number, options?: LockOptions) {
    checkKeys(this.#kind, options, LOCK)
    this.#permits = checkCount('permits', permits, 1)
    this.#waiters = new WeightedQueue(label(this.#kind.toLowerCase(), options), {
      grant: (wait, weight) => {
        if (!this.#take(weight)) return false
        wait.resume(this.#guard(weight))
        return true
      },
    })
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

  /** Takes the permits if that needs no wait, and gives whether it did. It overtakes no waiter. */
  tryLock(options?: Pick<WeightOptions, 'weight'>): boolean {
    const weight = options ? this.#weightOf('tryLock', options) : 1
    return this.#waiters.length === 0 && this.#take(weight)
  }

  /** Waits for the permits. Dispose of the result, or call `unlock`. Cancelled, it took none. */
  lock(options?: WeightOptions): Promise<Disposable> {
    try {
      const weight = options ? this.#weightOf('lock', options) : 1
      return this.#takeAtOnce(weight, options)
        ? proceed(this.#guard(weight))
        : this.#waiters.join(weight, options)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** Gives permits back. Throws `LockNotHeldError` if fewer are taken. */
  unlock(options?: Pick<WeightOptions, 'weight'>): void {
    // As a callback, such as `.then(unlock)`, it is passed whatever the callback gets.
    const hasOptions = typeof options === 'object' && options !== null
    this.#giveBack(hasOptions ? this.#weightOf('unlock', options) : 1)
  }

  /** Holds the permits while `fn` runs. A call that is cancelled while it waits does not run it. */
  async withLock<T>(fn: () => T | PromiseLike<T>, options?: WeightOptions): Promise<T> {
    const weight = options ? this.#weightOf('withLock', options) : 1
    await (this.#takeAtOnce(weight, options)
      ? proceed(undefined)
      : this.#waiters.join(weight, options))
    try {
      return await fn()
    } finally {
      this.#giveBack(weight)
    }
  }

  #takeAtOnce(weight: number, options: WeightOptions | undefined): boolean {
    return this.#waiters.length === 0 && !isCancelled(options) && this.#take(weight)
  }

  #guard(weight: number): Guard {
    return new Guard(weight === 1 ? this : { unlock: () => this.#giveBack(weight) })
  }

  #take(weight: number): boolean {
    if (this.#held + weight > this.#permits) return false
    this.#held += weight
    return true
  }

  #giveBack(weight: number): void {
    if (weight > this.#held) throw this.#notHeld(weight)
    this.#held -= weight
    if (this.#waiters.length > 0) this.#waiters.serve()
  }

  #notHeld(weight: number): LockNotHeldError {
    const why =
      this.#held === 0 ? 'it is not held' : `the weight is ${weight}, and ${this.#held} is held`
    return new LockNotHeldError(`Cannot unlock ${this.#waiters.what}: ${why}`)
  }

  #weightOf(method: string, options: WeightOptions): number {
    return weightOf(`${this.#kind}.${method}`, options, this.#permits)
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
