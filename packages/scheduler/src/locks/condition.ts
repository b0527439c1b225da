import { inspect } from 'node:util'
import { checkDuration, checkKeys, handOn, summary } from '@x/internal'
import { LockNotHeldError, TimeoutError } from '../errors.js'
import { CONDITION_WAIT, LOCK } from '../options.js'
import { suspend, throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { SHIELDED, type Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import { type LockOptions, label } from './lock.js'
import { RecursiveMutex } from './recursive-mutex.js'
import { Mutex } from './semaphore.js'

/**
 * Lets tasks wait, with a mutex released, until another says that the guarded state changed.
 *
 * @example
 * ```ts
 * import { Condition } from '@x/scheduler'
 *
 * const changed = new Condition()
 * let ready = false
 * const waiter = changed.mutex.withLock(async () => {
 *   while (!ready) await changed.wait()
 * })
 * await changed.mutex.withLock(() => {
 *   ready = true
 *   changed.signal()
 * })
 * await waiter
 * ```
 */
export class Condition {
  /** The mutex that a waiter must hold. */
  readonly mutex: Mutex | RecursiveMutex
  readonly #label: string
  readonly #waiters = new WaitList<Waiter<boolean>>()

  constructor(mutex: Mutex | RecursiveMutex = new Mutex(), options?: LockOptions) {
    checkKeys('Condition', options, LOCK)
    if (typeof mutex?.tryLock !== 'function') {
      throw new TypeError(`A condition needs a Mutex or a RecursiveMutex, got ${typeof mutex}`)
    }
    this.mutex = mutex
    this.#label = label('condition', options)
  }

  /**
   * Unlocks the mutex, waits for a signal and locks it again. Gives false if `timeout` passed
   * first. A cancelled wait uses up no signal, and also holds the mutex again when it rejects.
   */
  async wait(options?: WaitOptions & { timeout?: number | undefined }): Promise<boolean> {
    checkKeys('Condition.wait', options, CONDITION_WAIT)
    options = handOn(options)
    const { mutex } = this
    const timeout = options?.timeout
    if (timeout !== undefined) checkDuration('timeout', timeout)
    const depth = mutex instanceof RecursiveMutex ? mutex.depth : Number(mutex.locked)
    if (depth === 0) throw new LockNotHeldError(`Cannot wait for ${this.#label}: lock its mutex`)
    throwIfCancelled(options)
    const signalled = suspend<boolean>(this.#label, (waiter) => this.#waiters.add(waiter), options)
    for (let i = 0; i < depth; i++) mutex.unlock()
    try {
      return await signalled
    } catch (error) {
      if (error instanceof TimeoutError) return false
      throw error
    } finally {
      if (!mutex.tryLock()) await mutex.lock(handOn(SHIELDED))
      for (let i = 1; i < depth; i++) mutex.tryLock()
    }
  }

  /** Wakes the oldest waiter, if there is one. */
  signal(): void {
    this.#waiters.shift()?.resume(true)
  }

  /** Wakes every waiter. */
  broadcast(): void {
    for (const waiter of this.#waiters.drain()) waiter.resume(true)
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Condition', { waiting: this.#waiters.length })
  }
}
