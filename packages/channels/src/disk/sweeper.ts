import { HOLD_PATIENCE_MS, mayBeHeld, realNow } from '@x/internal'
import { deleteFile } from '../system.js'
import type { Appender } from './appender.js'
import { failed, stopsDeleting } from './errors.js'
import type { LogHooks, LogSettings } from './log.js'
import type { Segment } from './segment.js'
import { shrink } from './shrink.js'
import type { StateFiles } from './state-files.js'

/** Gives back the room that acknowledged messages take. The log calls it in turn. */
export class Sweeper {
  readonly #segments: Segment[]
  readonly #state: StateFiles
  readonly #appender: Appender
  readonly #settings: LogSettings
  readonly #hooks: LogHooks | undefined
  readonly #onFreed: (bytes: number) => void
  /** The segments whose failed deletion has been reported. */
  readonly #reported = new WeakSet<Segment>()
  /** Since when another program may have held each segment that could not be deleted. */
  readonly #heldSince = new WeakMap<Segment, number>()
  /** How many messages each segment had left when it last shrank. */
  readonly #shrunkTo = new WeakMap<Segment, number>()

  constructor(
    segments: Segment[],
    state: StateFiles,
    appender: Appender,
    settings: LogSettings,
    hooks: LogHooks | undefined,
    onFreed: (bytes: number) => void,
  ) {
    this.#segments = segments
    this.#state = state
    this.#appender = appender
    this.#settings = settings
    this.#hooks = hooks
    this.#onFreed = onFreed
  }

  /**
   * Deletes the segments that are acknowledged. Gives `false` if one has to be tried again. Sends
   * queue behind this, so only the last call waits for a file that another program holds.
   */
  async deleteSpent(newestToo: boolean, isLast: boolean): Promise<boolean> {
    const { ledger } = this.#state
    const kept = newestToo ? undefined : this.#appender.segment
    const spent = this.#segments.filter(
      (one) => ledger.firstFrom(one.firstId) >= one.endId && one !== kept,
    )
    if (spent.length === 0) return true
    if (!(await this.#syncState())) return false
    let isDone = true
    const deadline = isLast ? realNow() + HOLD_PATIENCE_MS : 0
    for (const segment of spent) {
      try {
        await this.#delete(segment, deadline - realNow())
      } catch (error) {
        isDone = false
        if (!isLast && this.#mayPass(segment, error)) continue
        if (!this.#reported.has(segment))
          this.#settings.onError(failed('delete', segment.path, error))
        this.#reported.add(segment)
      }
    }
    return isDone
  }

  /** Shrinks a segment that is kept only for dead letters. Gives whether that has freed anything. */
  async shrinkToLetters(isLetter: (id: number) => boolean): Promise<boolean> {
    const { home } = this.#settings
    for (const segment of this.#segments) {
      const ids = this.#lettersOf(segment, isLetter)
      if (ids.length === 0 || this.#shrunkTo.get(segment) === ids.length) continue
      if (!(await this.#syncState())) throw this.#state.failure
      if (segment === this.#appender.segment) await this.#appender.end()
      await home.check()
      const { size } = segment
      try {
        await shrink(segment, ids).catch(home.ifGone(segment.path))
      } finally {
        if (segment.size < size) this.#onFreed(size - segment.size)
      }
      this.#shrunkTo.set(segment, ids.length)
      if (segment.size < size) return true
    }
    return false
  }

  /** The ids that are left in a segment if all are those of letters, and otherwise none. */
  #lettersOf({ firstId, endId }: Segment, isLetter: (id: number) => boolean): number[] {
    const { ledger } = this.#state
    const ids: number[] = []
    for (let id = ledger.firstFrom(firstId); id < endId; id = ledger.firstFrom(id + 1)) {
      if (!isLetter(id)) return []
      ids.push(id)
    }
    return ids
  }

  /** Gives whether acknowledged messages may now be destroyed. */
  async #syncState(): Promise<boolean> {
    if (this.#hooks && !(await this.#hooks.beforeDelete())) return false
    await this.#state.sync()
    return !stopsDeleting(this.#state.failure)
  }

  /** Whether it is too early to report a failed deletion. */
  #mayPass(segment: Segment, error: unknown): boolean {
    if (!mayBeHeld(error)) return false
    const since = this.#heldSince.get(segment) ?? realNow()
    this.#heldSince.set(segment, since)
    return realNow() - since < HOLD_PATIENCE_MS
  }

  async #delete(segment: Segment, patience: number): Promise<void> {
    const { home } = this.#settings
    if (segment === this.#appender.segment) await this.#appender.end()
    await home.check()
    await deleteFile(segment.path, patience).catch(home.ifGone(segment.path))
    this.#segments.splice(this.#segments.indexOf(segment), 1)
    await this.#hooks?.onDeleted(segment)
    this.#onFreed(segment.size)
  }
}
