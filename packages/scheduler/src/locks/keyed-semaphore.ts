// Invariant: a key is in the map only while somebody holds or waits for its permits.

import { inspect } from 'node:util'
import { checkCount, checkFunction, checkKeys, handOn, show, summary } from '@x/internal'
import { LOCK, WEIGHT } from '../options.js'
import type { LockOptions } from './lock.js'
import { Semaphore } from './semaphore.js'
import type { WeightOptions } from './weighted-queue.js'

interface BusyKey {
  readonly semaphore: Semaphore
  /** How many calls hold or wait for it. */
  calls: number
}

/**
 * A `Semaphore` for each key, such as a host or an account. With 1 permit it is a lock for each key.
 * Keys are compared as in a `Map`, and one that nobody holds or waits for takes no memory. The task
 * tree shows the key that a task waits for.
 *
 * @example
 * ```ts
 * import { delay, KeyedSemaphore } from '@x/scheduler'
 *
 * const perHost = new KeyedSemaphore<string>(1)
 * const slow = perHost.withLock('a.test', () => delay(5).then(() => console.log('first of a')))
 * const queued = perHost.withLock('a.test', () => console.log('second of a'))
 * await perHost.withLock('b.test', () => console.log('b')) // => b
 * await Promise.all([slow, queued])
 * // => first of a
 * // => second of a
 * ```
 */
export class KeyedSemaphore<K = unknown> {
  readonly #permits: number
  readonly #name: string | undefined
  readonly #busy = new Map<K, BusyKey>()

  /** @param permits How many each key has. */
  constructor(permits: number, options?: LockOptions) {
    checkKeys('KeyedSemaphore', options, LOCK)
    this.#permits = checkCount('permits', permits, 1)
    this.#name = options?.name
  }

  /**
   * Holds a permit of `key`, or `weight` of them, while `fn` runs. The callers of one key are served
   * in order. A call that is cancelled while it waits took nothing, and does not call `fn`.
   */
  async withLock<T>(key: K, fn: () => T | PromiseLike<T>, options?: WeightOptions): Promise<T> {
    checkKeys('KeyedSemaphore.withLock', options, WEIGHT)
    checkFunction('The argument after the key', fn)
    const busy = this.#busy.get(key) ?? this.#add(key)
    busy.calls++
    try {
      return await busy.semaphore.withLock(fn, handOn(options))
    } finally {
      if (--busy.calls === 0) this.#busy.delete(key)
    }
  }

  #add(key: K): BusyKey {
    const name = `${this.#name ?? 'key'} ${show(key)}`
    const busy = { semaphore: new Semaphore(this.#permits, { name }), calls: 0 }
    this.#busy.set(key, busy)
    return busy
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('KeyedSemaphore', { permits: this.#permits, busyKeys: this.#busy.size })
  }
}
