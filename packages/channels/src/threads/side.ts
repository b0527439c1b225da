// Turns an operation that may be refused into a `try` call, a waiting call or a `select` case.
// Invariant: an operation is tried at once only if none of this side waits, so nobody overtakes.
import { checkWait } from '@x/internal'
import { isCancelled, proceed, suspend, type Waiter, type WaitOptions } from '@x/scheduler'
import { checkHandler, closedOutcome, type Outcome, type SelectCase } from '../select.js'
import type { RetryList } from './retry-list.js'
import { BLOCKED, type BUSY } from './shared-ring.js'

/** An operation went ahead, with this result. */
interface Done<R> {
  readonly value: R
}

/** What came of one try: it is done, the ring is full or empty, or another thread has the lock. */
export type Tried<R> = Done<R> | typeof BLOCKED | typeof BUSY

/** Changes nothing unless it is done or throws, so it can be tried any number of times. */
type Operation<R> = () => Tried<R>

export function isDone<R>(tried: Tried<R>): tried is Done<R> {
  return typeof tried === 'object'
}

/** The sends or the receives of one end of a thread channel. */
export class Side {
  readonly #waiting: RetryList
  readonly #what: string
  readonly #isClosure: (error: unknown) => boolean

  /**
   * @param what Completes "waiting for …".
   * @param isClosure Tells the channel's close from a failure of its codec.
   */
  constructor(waiting: RetryList, what: string, isClosure: (error: unknown) => boolean) {
    this.#waiting = waiting
    this.#what = what
    this.#isClosure = isClosure
  }

  /** Whether no call waits, so that a new one may be tried at once. */
  get isFree(): boolean {
    return this.#waiting.isEmpty
  }

  /** Tries `operation` until it is done or throws. Cancelled, it is not tried again. */
  perform<R>(call: string, operation: Operation<R>, options: WaitOptions | undefined): Promise<R> {
    try {
      const tried = this.isFree && !isCancelled(options) ? operation() : BLOCKED
      if (isDone(tried)) return proceed(tried.value)
    } catch (error) {
      return Promise.reject(error)
    }
    checkWait(call, options)
    return suspend<R>(this.#what, (waiter) => this.#queue(operation, waiter), {
      signal: options?.signal,
      external: true,
    })
  }

  /** A case that commits when `operation` is done or throws. */
  selectCase<V, R, C>(
    operation: Operation<V>,
    handler: (value: V) => R,
    onClosed: ((error: unknown) => C) | undefined,
  ): SelectCase<R | C> {
    checkHandler(handler)
    const commit = (): Tried<Outcome<R | C>> => {
      try {
        const tried = operation()
        return isDone(tried) ? { value: () => handler(tried.value) } : tried
      } catch (error) {
        return { value: closedOutcome(error, this.#isClosure(error) ? onClosed : undefined) }
      }
    }
    return {
      what: this.#what,
      external: true,
      attempt: () => {
        const tried = this.isFree ? commit() : BLOCKED
        return isDone(tried) ? tried.value : undefined
      },
      register: (waiter) => this.#queue(commit, waiter),
    }
  }

  /** Gives the function that takes the waiter off the list. */
  #queue<R>(operation: Operation<R>, waiter: Waiter<R>): () => void {
    return this.#waiting.add(() => {
      try {
        const tried = operation()
        if (!isDone(tried)) return tried
        waiter.resume(tried.value)
      } catch (error) {
        waiter.fail(error)
      }
      return undefined
    })
  }
}
