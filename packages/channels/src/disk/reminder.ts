import { ownTimers } from '@x/internal'
import { outsideTask } from '@x/scheduler'

const PAUSE_MS = 500

/** Tries work again after a pause, since nothing tells us when a trouble has passed. */
export class Reminder {
  readonly #work: () => void
  #timer: NodeJS.Timeout | undefined
  #hasEnded = false

  constructor(work: () => void) {
    this.#work = work
  }

  /** @param isAwaited Whether a caller waits for the work, so that the process has to stay. */
  set(isAwaited = false): void {
    if (this.#hasEnded) return
    const remind = (): void => {
      this.#timer = undefined
      this.#work()
    }
    this.#timer ??= outsideTask(() => ownTimers().setTimeout(remind, PAUSE_MS).unref())
    if (isAwaited) this.#timer.ref()
  }

  end(): void {
    this.#hasEnded = true
    ownTimers().clearTimeout(this.#timer)
  }
}
