import { realNow } from '@x/internal'
import type { Failure } from './failure.js'

const LONGEST_PAUSE_MS = 1000
/** A process that stalls all the time must still find out that its server has gone. */
const MOST_EXCUSES = 3
/** Trouble lasts once this many tries have failed, or a second one after this long. */
const LASTING_FAILURES = 5
const LASTING_MS = 2000

/** Counts the failures in a row, and says when to try again and when to give up. */
export class Retries {
  readonly #timeout: number
  #failures = 0
  #excuses = 0
  /** When the server's trouble began, by `realNow`. */
  #since: number | undefined

  constructor(reconnectTimeout: number) {
    this.#timeout = reconnectTimeout
  }

  /** The milliseconds to wait before the next try. */
  get pause(): number {
    return Math.min(10 * 2 ** this.#failures, LONGEST_PAUSE_MS)
  }

  /** Whether this is more than a connection that broke, and was made again. */
  get isLasting(): boolean {
    if (this.#since === undefined || this.#failures < 2) return false
    return this.#failures >= LASTING_FAILURES || realNow() - this.#since >= LASTING_MS
  }

  failed(failure: Failure): void {
    this.#failures++
    if (failure.followsStall && this.#excuses < MOST_EXCUSES) this.#excuses++
    else this.#since ??= failure.since
  }

  succeeded(): void {
    this.#failures = 0
    this.#excuses = 0
    this.#since = undefined
  }

  /** Whether a call gives up after this failure. Trouble from before it began does not count. */
  givesUp(failure: Failure, callBeganAt = Number.NEGATIVE_INFINITY): boolean {
    if (failure.kind === 'refused') return true
    if (this.#since === undefined) return false
    return realNow() - Math.max(this.#since, callBeganAt) >= this.#timeout
  }
}
