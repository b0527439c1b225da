import { LockNotHeldError } from '../errors.js'
import { currentNode } from '../tasks/context.js'
import { scope } from '../tasks/go.js'
import { isCancelled, proceed, suspend, type Waiter } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { TaskNode } from '../tasks/task-node.js'
import { WaitList } from '../tasks/wait-list.js'
import { Guard, type Lock, type LockOptions, label } from './lock.js'

type Owner = TaskNode | undefined

function currentOwner(): Owner {
  const node = currentNode()
  return node?.hooks?.owner ?? node
}

/**
 * A mutex that its owner may lock again. The owner is a task, with its scopes but not the tasks
 * that it starts. Code outside any task has no identity, so there only `withLock` can re-enter.
 */
export class RecursiveMutex implements Lock {
  readonly #label: string
  readonly #waiters = new WaitList<{ owner: Owner; waiter: Waiter<Disposable> }>()
  #owner: Owner
  #depth = 0

  constructor(options?: LockOptions) {
    this.#label = label('recursive mutex', options)
  }

  get locked(): boolean {
    return this.#depth > 0
  }

  /** How many times the caller holds it. */
  get depth(): number {
    return this.#owner === currentOwner() ? this.#depth : 0
  }

  tryLock(): boolean {
    const owner = currentOwner()
    if (this.locked && (owner === undefined || owner !== this.#owner)) return false
    this.#owner = owner
    this.#depth++
    return true
  }

  lock(options?: WaitOptions): Promise<Disposable> {
    if (!isCancelled(options) && this.tryLock()) return proceed(new Guard(this))
    const owner = currentOwner()
    return suspend(this.#label, (waiter) => this.#waiters.add({ owner, waiter }), options)
  }

  unlock(): void {
    if (this.depth === 0) {
      const why = this.locked ? 'another task holds it' : 'it is not held'
      throw new LockNotHeldError(`Cannot unlock ${this.#label}: ${why}`)
    }
    if (--this.#depth > 0) return
    this.#owner = this.#waiters.peek()?.owner
    // One task may have asked twice at once. The second must not wait behind its own hold.
    while (this.#waiters.length > 0 && this.#waiters.peek()?.owner === this.#owner) {
      this.#depth++
      this.#waiters.shift()?.waiter.resume(new Guard(this))
      if (this.#owner === undefined) break
    }
  }

  async withLock<T>(fn: () => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    if (!currentNode()) return scope(() => this.withLock(fn, options))
    await this.lock(options)
    try {
      return await fn()
    } finally {
      this.unlock()
    }
  }
}
