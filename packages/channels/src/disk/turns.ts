import { outsideTask } from '@x/scheduler'

/** Runs steps one at a time, in the order in which they were asked for, and outside any task. */
export class Turns {
  /** Resolves when the last step that was asked for has ended. It never rejects. */
  #last: Promise<unknown> = Promise.resolve()
  /** The steps that wait or run. */
  #stepsLeft = 0

  /** Resolves when the steps that were asked for so far have ended, if any is left. */
  get underWay(): Promise<unknown> | undefined {
    return this.#stepsLeft > 0 ? this.#last : undefined
  }

  /** A step's failure goes to its caller alone, and the next step still runs. */
  run<T>(step: () => Promise<T>): Promise<T> {
    return outsideTask(() => {
      const done = this.#last.then(step)
      this.#stepsLeft++
      this.#last = done.then(this.#endStep, this.#endStep)
      return done
    })
  }

  readonly #endStep = (): void => {
    this.#stepsLeft--
  }
}
