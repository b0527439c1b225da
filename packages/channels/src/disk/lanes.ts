import { copyOf } from './copy.js'
import type { Delays } from './delayed/delays.js'
import { failed } from './errors.js'
import type { Ledger } from './ledger.js'
import type { Log, LogSettings } from './log.js'
import { LogReader, type Loss } from './log-reader.js'
import type { Stored } from './segment.js'
import { writeOff } from './write-off.js'

/**
 * Reads ahead in the two logs. While there are both ready messages and delayed ones that have come
 * due, the two take turns, so that a backlog of either kind starves nobody.
 */
export class Lanes {
  /** The messages at hand in the lane that `choose` has picked. The next one is last. */
  current: Stored[]
  /** When a receiver that has found nothing has to look again, as of the last `choose`. */
  wakeAt = Infinity
  readonly #log: Log
  readonly #ledger: Ledger
  readonly #delays: Delays
  readonly #settings: LogSettings
  readonly #reader: LogReader
  readonly #ready: Stored[] = []
  readonly #due: Stored[] = []
  /** The ready messages of the last read, whose bytes the next one overwrites. */
  #borrowed: Stored[] = []
  #readingReady: Promise<void> | undefined
  #readingDue: Promise<void> | undefined
  #isTurnOfDue = true

  constructor(log: Log, ledger: Ledger, delays: Delays, settings: LogSettings) {
    this.current = this.#ready
    this.#log = log
    this.#ledger = ledger
    this.#delays = delays
    this.#settings = settings
    this.#reader = new LogReader(log, settings.home, ledger, (loss) => this.#writeOff(loss))
  }

  choose(): void {
    const hasDue = this.#due.length > 0 || this.#readingDue !== undefined || this.#delays.isDue
    const servesDue = hasDue && (this.#isTurnOfDue || !this.#hasReady)
    this.current = servesDue ? this.#due : this.#ready
    this.wakeAt = hasDue ? Infinity : this.#delays.shelves.nextDue
  }

  /** Call it after a take. */
  passTurn(): void {
    this.#isTurnOfDue = this.current === this.#ready
  }

  /** Begins to read for the current lane, if it has more. `track` gets each new read. */
  fill(track: (read: Promise<void>) => Promise<void>): Promise<void> | undefined {
    if (this.current === this.#due) {
      this.#readingDue ??= track(this.#readDue())
      return this.#readingDue
    }
    if (!this.#readingReady && this.#reader.hasMore) this.#readingReady = track(this.#readReady())
    return this.#readingReady
  }

  get #hasReady(): boolean {
    return this.#ready.length > 0 || this.#reader.hasMore
  }

  async #readReady(): Promise<void> {
    for (const message of this.#borrowed.splice(0)) {
      const mayComeAgain = this.#ledger.find(message.id) !== undefined
      if (mayComeAgain) message.bytes = copyOf(message.bytes)
    }
    try {
      this.#borrowed = await this.#reader.read()
      refill(this.#ready, this.#borrowed)
    } catch (error) {
      this.#isTurnOfDue = true
      throw failed('read', this.#settings.dir, error)
    } finally {
      this.#readingReady = undefined
    }
  }

  async #readDue(): Promise<void> {
    try {
      refill(this.#due, await this.#delays.readDue())
      // The read may have written off damage.
      this.#delays.tidy()
      await this.#delays.shelves.marks.save()
    } catch (error) {
      this.#isTurnOfDue = false
      throw failed('read', this.#settings.dir, error)
    } finally {
      this.#readingDue = undefined
      this.#settings.onChange()
    }
  }

  async #writeOff(loss: Loss): Promise<void> {
    this.#settings.onError(await writeOff(this.#settings.home, loss))
    await this.#log.forget(loss.fromId, loss.toId)
  }
}

function refill(lane: Stored[], messages: Stored[]): void {
  for (let i = messages.length - 1; i >= 0; i--) lane.push(messages[i] as Stored)
}
