import { errorLine } from './reasons.js'

/**
 * `work` rides out a store that is away, and would otherwise just look idle. This warns once for
 * each outage. The other calls of a channel throw in the end, and so need no warning.
 */
export class Outages {
  /** The calls of `work` that are running. */
  workers = 0
  #isTold = false

  /** The store has failed, in a way that may pass. */
  began(error: unknown): void {
    if (this.workers === 0 || this.#isTold) return
    this.#isTold = true
    process.emitWarning(`work cannot use its channel, and keeps trying. ${errorLine(error)}`, {
      code: 'X_CHANNEL_AWAY',
    })
  }

  /** The store has served a call. */
  ended(): void {
    this.#isTold = false
  }
}
