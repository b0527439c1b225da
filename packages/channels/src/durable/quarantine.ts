// A job that kills its process costs every job beside it an attempt. So that only the job at fault
// uses up its attempts, a suspect runs alone: it waits until this process holds no other message,
// and no other is handed out while it is held.
//
// A program may hold one delivery while it waits for the next, and nothing tells that from a slow
// job. So whenever nothing has ended for a while, one more take is let through.
import { ownTimers, warnOnce } from '@x/internal'
import { outsideTask } from '@x/scheduler'

/** How long a loop, `forEach` or `work` waits. None of them holds a message for the sake of the next. */
const LOOP_PATIENCE_MS = 60_000
/** How long calls of `claim` and `receive` wait: several, as of a set of workers, or a single one. */
const CALLS_PATIENCE_MS = 10_000
const CALL_PATIENCE_MS = 5000
/** A single caller who keeps asking is gathering a batch, so its patience halves down to this. */
const LEAST_PATIENCE_MS = 10

export class Quarantine {
  /** The takes that are under way, and how many of them are calls of `claim` or `receive`. */
  #takes = 0
  #calls = 0
  readonly #suspectFrom: number
  readonly #wake: () => void
  /** The suspects that are held now. */
  readonly #running = new Set<object>()
  /**
   * Runs while a take is refused. `#waitedMs` is how long it has run with no hold ending, for
   * all takes together, so that a caller who polls with a short time limit gets through too.
   */
  #timer: NodeJS.Timeout | undefined
  #waitedMs = 0
  /** Set when patience has run out, until the store has taken something. */
  #isLifted = false
  /** How often it has run out for the suspects that are held now. */
  #lifts = 0

  /** @param wake Makes the store try its waiting takes again. */
  constructor(maxDeliveries: number, wake: () => void) {
    // One crash is an everyday event, and not worth running a whole crowd of jobs one by one.
    this.#suspectFrom = Math.max(1, Math.min(2, maxDeliveries - 1))
    this.#wake = wake
  }

  /** Whether a message is a suspect, if the last of its `deliveries` ended with no verdict. */
  suspects(deliveries: number): boolean {
    return deliveries >= this.#suspectFrom
  }

  /** Whether any message may be handed out now. If not, `wake` is called when that may have changed. */
  admitsAny(): boolean {
    return this.#running.size === 0 || this.#isLifted || this.#refuse()
  }

  /** Whether a suspect may be handed out, while this process holds `held` messages. */
  admitsSuspect(held: number): boolean {
    return held === 0 || this.#isLifted
  }

  /** The next message is a suspect that is not admitted. Take nothing until `wake` is called. */
  waitForSuspect(): void {
    this.#refuse()
  }

  /** The store has handed out messages. `suspect` is the hold, if it was a suspect's. */
  took(suspect?: object): void {
    if (suspect !== undefined) this.#running.add(suspect)
    this.#isLifted = false
  }

  /** A hold has ended, whichever way. */
  ended(hold: object): void {
    if (this.#running.size > 0) this.#running.delete(hold)
    if (this.#running.size === 0) this.#lifts = 0
    this.#isLifted = false
    this.#waitedMs = 0
    if (this.#timer === undefined) return
    this.#stopTimer()
    this.#wake()
  }

  takeBegan(isCall: boolean): void {
    this.#takes++
    if (isCall) this.#calls++
  }

  takeEnded(isCall: boolean): void {
    if (isCall) this.#calls--
    this.#takes--
  }

  #stopTimer(): void {
    ownTimers().clearTimeout(this.#timer)
    this.#timer = undefined
    this.#waitedMs = 0
  }

  get #patience(): number {
    if (this.#calls === 0) return LOOP_PATIENCE_MS
    if (this.#calls > 1) return CALLS_PATIENCE_MS
    return Math.max(CALL_PATIENCE_MS / 2 ** this.#lifts, LEAST_PATIENCE_MS)
  }

  #refuse(): false {
    if (this.#timer === undefined && this.#takes > 0) this.#setTimer()
    return false
  }

  /** In steps, since the patience changes as callers come and go. */
  #setTimer(): void {
    const ms = Math.max(0, Math.min(this.#patience - this.#waitedMs, 1000))
    const step = (): void => {
      this.#waitedMs += ms
      if (this.#takes === 0) this.#timer = undefined
      else if (this.#waitedMs < this.#patience) this.#setTimer()
      else this.#lift()
    }
    this.#timer = outsideTask(() => ownTimers().setTimeout(step, ms))
  }

  #lift(): void {
    this.#stopTimer()
    this.#lifts++
    this.#isLifted = true
    warnOnce(
      'X_SUSPECT_NOT_ALONE',
      'A message that was held during earlier crashes should run alone, but other work has waited too long. If the process crashes again, that costs the other messages an attempt too.',
    )
    this.#wake()
  }
}
