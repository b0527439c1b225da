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

export class WeightedWait<T = unknown> extends Wait<T> {
  weight = 1
  /** What the wait resolves with. */
  answer: T | undefined = undefined

  /** Set if a cancellation has begun that is yet to reach this wait. */
  get cancellation(): CancelledError | undefined {
    const { task, mode } = this
    if (task?.cancellation && !mode?.shielded) return task.cancellation
    return mode?.signal ? abortError(mode.signal) : undefined
  }
}

export class WeightedQueue extends WaitQueue {
  readonly #take: (wait: WeightedWait) => boolean
  readonly #onEmpty: (() => void) | undefined

  /**
   * @param take Takes the permits for the first waiter if they are free, and gives whether it did.
   * @param onEmpty Called when `serve` finds that nobody is left.
   */
  constructor(what: string, take: (wait: WeightedWait) => boolean, onEmpty?: () => void) {
    super(what)
    this.#take = take
    this.#onEmpty = onEmpty
  }

  /** Puts the caller at the end. Throws if it is cancelled already. */
  join<T>(weight: number, options: WaitOptions | undefined, answer: T): Promise<T> {
    const wait = new WeightedWait<T>(waitingTask(options), this, options)
    wait.weight = weight
    wait.answer = answer
    this.push(wait)
    return wait.promise
  }

  /** Lets waiters in from the front, for as long as their permits are free. */
  serve(): void {
    while (this.first !== undefined) {
      const next = this.first as WeightedWait
      const { cancellation } = next
      if (cancellation === undefined && !this.#take(next)) return
      super.remove(next)
      if (cancellation === undefined) next.resume(next.answer)
      else next.abort(cancellation)
    }
    this.#onEmpty?.()
  }

  /** When the first waiter gives up, those behind it may need fewer permits. */
  override remove(wait: Wait): boolean {
    const wasFirst = wait === this.first
    const wasQueued = super.remove(wait)
    if (wasFirst) this.serve()
    return wasQueued
  }
}
