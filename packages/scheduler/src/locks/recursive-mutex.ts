// A holder is a call of `withLock`, or a task that called `lock`. Holders nest, and so form a stack.
// Invariants:
// - A call of `withLock` enters only an empty stack, or one whose top encloses it. So two calls side
//   by side exclude each other, at any depth.
// - `lock` never waits in code that a holder encloses.
// - Nobody waits who could enter.

import { inspect } from 'node:util'
import { checkKeys, checkWait, summary } from '@x/internal'
import { LockNotHeldError } from '../errors.js'
import { LOCK } from '../options.js'
import { currentNode } from '../tasks/context.js'
import { scope } from '../tasks/go.js'
import { isCancelled, proceed, suspend } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import { Call, type Holder, lockingTasks, NO_TASK, Place } from './holders.js'
import { Guard, type Lock, type LockOptions, label } from './lock.js'

interface Request {
  readonly place: Place
  /** Set for `withLock`. */
  readonly call: Call | undefined
  readonly waiter: Waiter<Disposable>
}

/** Requests, under each holder that would let them re-enter. */
class RequestsByHolder extends Map<Holder, WaitList<Request>> {
  add(holder: Holder, request: Request): () => void {
    const requests = this.get(holder) ?? new WaitList()
    const leave = requests.add(request)
    this.set(holder, requests)
    return () => {
      leave()
      if (requests.length === 0) this.delete(holder)
    }
  }
}

/**
 * A mutex that its holder may lock again. `withLock` re-enters from within its own callback, or
 * under its task's `lock()`. `lock()` belongs to a task and its scopes, and not to the tasks that
 * it starts. Code outside any task has no identity, so there only `withLock` can re-enter.
 *
 * @example
 * ```ts
 * import { RecursiveMutex } from '@x/scheduler'
 *
 * const mutex = new RecursiveMutex()
 * await mutex.withLock(() => mutex.withLock(() => console.log(mutex.depth))) // => 2
 * ```
 */
export class RecursiveMutex implements Lock {
  readonly #label: string
  readonly #queue = new WaitList<Request>()
  readonly #waitingLocks = new RequestsByHolder()
  readonly #waitingCalls = new RequestsByHolder()
  readonly #stack: Holder[] = []
  /** How many times each holder on the stack holds it. */
  readonly #counts = new Map<Holder, number>()

  constructor(options?: LockOptions) {
    checkKeys('RecursiveMutex', options, LOCK)
    this.#label = label('recursive mutex', options)
  }

  /** Whether anybody holds it. `depth` tells whether the caller does. */
  get locked(): boolean {
    return this.#stack.length > 0
  }

  /** How many times the caller holds it. */
  get depth(): number {
    return [...this.#here()].reduce((sum, holder) => sum + (this.#counts.get(holder) ?? 0), 0)
  }

  /** Locks it if that needs no wait, and gives whether it did. */
  tryLock(): boolean {
    return this.#tryEnter(this.#here(), undefined)
  }

  /**
   * Waits for the mutex, unless this task holds it already. Each call needs its own `unlock`. A
   * cancelled call took nothing.
   */
  lock(options?: WaitOptions): Promise<Disposable> {
    options = checkWait('RecursiveMutex.lock', options)
    return this.#enter(this.#here(), undefined, options)
  }

  /** Undoes one `lock`. Throws `LockNotHeldError` for a caller that does not hold it. */
  unlock(): void {
    this.#release(this.#here())
  }

  /**
   * Holds it while `fn` runs. A call from within `fn` enters at once. A call that is cancelled while
   * it waits does not run `fn`.
   */
  async withLock<T>(fn: () => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    options = checkWait('RecursiveMutex.withLock', options)
    const place = this.#here()
    if (!currentNode() && (this.#holderOf(place) ?? NO_TASK) === NO_TASK) {
      return scope(() => this.withLock(fn, options))
    }
    const call = new Call(this)
    await this.#enter(place, call, options)
    try {
      return await call.run(fn)
    } finally {
      this.#leave(call, place)
    }
  }

  #here(): Place {
    // A `run` that has ended leaves its hold to its caller, as a scope does.
    const [first] = this.#stack
    if (typeof first === 'object' && !(first instanceof Call) && first.outcome) {
      const heir = [...lockingTasks(first)].find((task) => !task.outcome)
      if (heir) this.#transfer(first, heir)
    }
    return new Place(this)
  }

  #holderOf(place: Place): Holder | undefined {
    for (const holder of place) if (this.#counts.has(holder)) return holder
    return undefined
  }

  #tryEnter(place: Place, call: Call | undefined): boolean {
    const held = this.#holderOf(place)
    if (this.locked && (held === undefined || held === NO_TASK)) return false
    if (call && held !== this.#stack.at(-1)) return false
    this.#add(call ?? held ?? place.newHolder, 1)
    return true
  }

  #enter(
    place: Place,
    call: Call | undefined,
    options: WaitOptions | undefined,
  ): Promise<Disposable> {
    if (!isCancelled(options) && this.#tryEnter(place, call)) return proceed(this.#guard(place))
    const register = (waiter: Waiter<Disposable>): (() => void) => {
      const request = { place, call, waiter }
      const index = call ? this.#waitingCalls : this.#waitingLocks
      const leaves = [...place].map((holder) => index.add(holder, request))
      leaves.push(this.#queue.add(request))
      return () => {
        for (const leave of leaves) leave()
      }
    }
    return suspend(this.#label, register, options)
  }

  #guard(place: Place): Disposable {
    return new Guard({ unlock: () => this.#release(place) })
  }

  #release(place: Place): void {
    const holder = this.#holderOf(place)
    if (holder === undefined) {
      const why = this.locked ? 'another task holds it' : 'it is not held'
      throw new LockNotHeldError(`Cannot unlock ${this.#label}: ${why}`)
    }
    this.#add(holder, -1)
    this.#admit()
  }

  #leave(call: Call, place: Place): void {
    call.ended = true
    if (!this.#counts.has(call)) {
      this.#release(place)
      return
    }
    this.#add(call, -1)
    // What `lock` took within the callback outlasts the call.
    if (this.#counts.has(call)) this.#transfer(call, this.#holderOf(place) ?? place.newHolder)
    this.#admit()
  }

  #add(holder: Holder, change: number): void {
    const count = (this.#counts.get(holder) ?? 0) + change
    if (!this.#counts.has(holder)) this.#stack.push(holder)
    if (count > 0) {
      this.#counts.set(holder, count)
    } else {
      this.#counts.delete(holder)
      this.#stack.splice(this.#stack.lastIndexOf(holder), 1)
    }
  }

  #transfer(from: Holder, to: Holder): void {
    const count = (this.#counts.get(from) ?? 0) + (this.#counts.get(to) ?? 0)
    this.#stack.splice(
      this.#stack.lastIndexOf(from),
      1,
      ...(this.#counts.has(to) ? [] : ([to] as Holder[])),
    )
    this.#counts.delete(from)
    this.#counts.set(to, count)
    this.#admitFrom(this.#waitingLocks.get(to))
  }

  #admit(): void {
    if (!this.locked) this.#admitFrom(this.#queue)
    // A call may have entered just now, under a task whose `lock` calls still wait.
    for (const holder of new Set<Holder | undefined>([this.#stack[0], this.#stack.at(-1)])) {
      if (holder === undefined) return
      this.#admitFrom(this.#waitingLocks.get(holder))
      this.#admitFrom(this.#waitingCalls.get(holder))
    }
  }

  #admitFrom(requests: WaitList<Request> | undefined): void {
    for (let next = requests?.peek(); next; next = requests?.peek()) {
      if (!this.#tryEnter(next.place, next.call)) return
      next.waiter.resume(this.#guard(next.place))
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('RecursiveMutex', {
      locked: this.locked,
      depth: this.depth,
      waiting: this.#queue.length,
    })
  }
}
