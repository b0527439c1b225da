// Callers who each want some number of permits, served strictly in order. A light caller never
// overtakes a heavy one, which could otherwise wait for ever.
import { checkInteger, checkKeys, show, warnOnce } from '@x/internal'
import type { CancelledError } from '../errors.js'
import { WEIGHT } from '../options.js'
import { abortError } from '../tasks/signals.js'
import { waitingTask } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { Wait, WaitQueue } from '../tasks/wait.js'

/** Options of a call that takes or gives back permits. */
export interface WeightOptions extends WaitOptions {
  /** How many permits. Default 1. More than there are in all is a `RangeError`. */
  weight?: number | undefined
}

/** Checks the options of `call`, and gives its weight. There are `most` permits in all. */
export function weightOf(call: string, options: WeightOptions, most: number): number {
  checkKeys(call, options, WEIGHT)
  const weight = options.weight ?? 1
  if (typeof weight === 'number') return checkInteger('weight', weight, 0, most)
  warnOnce('X_UNKNOWN_OPTION', `${call} ignores a weight that is no number, got ${show(weight)}.`)
  return 1
}

/** Set if a cancellation has begun that is yet to reach this wait. */
function cancellationOf({ task, mode }: Wait): CancelledError | undefined {
  if (task?.cancellation && !mode?.shielded) return task.cancellation
  return mode?.signal ? abortError(mode.signal) : undefined
}

/** What a queue's callers wait for. */
export interface Permits {
  /** Takes the permits and resumes the wait, if they are free. Gives whether it did. */
  grant(wait: Wait, weight: number): boolean
  /** `serve` has found that nobody is left. */
  onEmpty?(): void
}

export class WeightedQueue extends WaitQueue {
  readonly #permits: Permits
  /** Those other than 1. They are kept here, since a second class of wait would slow all waits. */
  #weights: Map<Wait, number> | undefined
  #isServing = false

  constructor(what: string, permits: Permits) {
    super(what)
    this.#permits = permits
  }

  /** Puts the caller at the end. Throws if it is cancelled already. */
  join<T>(weight: number, options: WaitOptions | undefined): Promise<T> {
    const wait = new Wait<T>(waitingTask(options), this, options)
    if (weight !== 1) {
      this.#weights ??= new Map()
      this.#weights.set(wait, weight)
    }
    this.push(wait)
    return wait.begin()
  }

  /** Lets waiters in from the front, for as long as their permits are free. */
  serve(): void {
    this.#isServing = true
    for (let next = this.first; next !== undefined; next = this.first) {
      const cancellation = cancellationOf(next)
      if (cancellation !== undefined) next.abort(cancellation)
      else if (!this.#permits.grant(next, this.#weights?.get(next) ?? 1)) break
    }
    this.#isServing = false
    if (this.first === undefined) this.#permits.onEmpty?.()
  }

  /** When the first waiter gives up, those behind it may need fewer permits. */
  override remove(wait: Wait): boolean {
    const wasFirst = wait === this.first
    const wasQueued = super.remove(wait)
    this.#weights?.delete(wait)
    if (wasFirst && !this.#isServing) this.serve()
    return wasQueued
  }
}
