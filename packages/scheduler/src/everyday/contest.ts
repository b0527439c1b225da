import { checkFunction, checkKeys } from '@x/internal'
import { CancelledError } from '../errors.js'
import { RACE } from '../options.js'
import { currentTask, go, scope, shield } from '../tasks/go.js'
import { throwIfCancelled } from '../tasks/suspend.js'
import type { Task, WaitOptions } from '../tasks/task.js'
import type { Branches } from './branches.js'

/** Options of `race` and `any`. */
export interface RaceOptions<T> extends WaitOptions {
  /** Gets each value that is not returned, as of a loser that finished anyway. Release it here. */
  onDiscard?: ((value: T) => unknown) | undefined
}

/** Branches of which at most one wins. */
export class Contest<T> {
  readonly #name: string
  readonly #options: RaceOptions<T> | undefined
  readonly #tasks: Task[] = []
  #winner: { value: T } | undefined
  #verdict: CancelledError | undefined

  constructor(name: string, options: RaceOptions<T> | undefined) {
    checkKeys(name, options, RACE)
    if (options?.onDiscard !== undefined) checkFunction('onDiscard', options.onDiscard)
    this.#name = name
    this.#options = options
  }

  /** Calls `play` for each branch in a task of its own. Gives the winner once all have ended. */
  async run(
    branches: Branches,
    play: (branch: () => T, index: number) => Promise<void>,
  ): Promise<{ value: T } | undefined> {
    throwIfCancelled(this.#options)
    const start = (): void => {
      for (const [index, branch] of branches.entries()) {
        if (this.#verdict) return
        const name = branch.name || `branch ${index}`
        this.#tasks.push(go(() => play(branch as () => T, index), { name }))
      }
    }
    try {
      await scope(start, { name: this.#name, signal: this.#options?.signal })
    } catch (error) {
      if (!this.#winner) throw error
      // A branch that has won may have taken something, so a cancellation does not undo that.
      if (error instanceof CancelledError) return this.#winner
      await this.#discard(this.#winner.value)
      throw error
    }
    return this.#winner
  }

  /** The calling branch has a value. It wins if the contest is still open. */
  async offer(value: T): Promise<void> {
    if (this.#verdict) {
      await this.#discard(value)
    } else {
      this.#winner = { value }
      this.decide()
    }
  }

  /** Cancels every branch but the calling one. */
  decide(): void {
    this.#verdict ??= new CancelledError(`another branch of ${this.#name} came first`)
    const caller = currentTask()
    for (const task of this.#tasks) if (task !== caller) task.cancel(this.#verdict)
  }

  async #discard(value: T): Promise<void> {
    const onDiscard = this.#options?.onDiscard
    if (onDiscard) await shield(() => onDiscard(value))
  }
}
