import { inspect } from 'node:util'
import { summary } from '@x/internal'
import type { WaitOptions } from '../tasks/task.js'

/** What `Mutex`, `RecursiveMutex` and `Semaphore` share. Waiters are served in order. */
export interface Lock {
  /** Whether it is taken; for a semaphore, whether every permit is. */
  readonly locked: boolean
  /**
   * Waits for the lock. Give it back with `unlock`, or by holding the result with `using`; not
   * both. A cancelled call took nothing.
   */
  lock(options?: WaitOptions): Promise<Disposable>
  /** Takes the lock if that needs no wait. */
  tryLock(): boolean
  /** Throws `LockNotHeldError` if the lock is not held. */
  unlock(): void
  /** Runs `fn` with the lock held, and unlocks however it ends. */
  withLock<T>(fn: () => T | PromiseLike<T>, options?: WaitOptions): Promise<T>
}

/** Options of a lock. */
export interface LockOptions {
  /** Tells this lock from others in the task tree, in traces and in deadlock reports. */
  name?: string | undefined
}

export function label(kind: string, options: LockOptions | undefined): string {
  return options?.name === undefined ? `a ${kind}` : `${kind} "${options.name}"`
}

export class Guard implements Disposable {
  #lock: Pick<Lock, 'unlock'> | undefined

  constructor(lock: Pick<Lock, 'unlock'>) {
    this.#lock = lock
  }

  [Symbol.dispose](): void {
    const lock = this.#lock
    this.#lock = undefined
    lock?.unlock()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('LockGuard', { held: this.#lock !== undefined })
  }
}
