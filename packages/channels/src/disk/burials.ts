// A message leaves the ledger only once its letter has a file. Until then it is put off: it stays
// in its segment, and counts as a dead letter and no longer as a message. If the process ends
// first, the next one meets the message again, and gives up on it again.
import type { DeadLetter } from '../durable/types.js'
import { storeLetter } from './dead-letters.js'
import type { Delays } from './delayed/delays.js'
import { failed, isFull } from './errors.js'
import type { Log, LogSettings } from './log.js'
import { Reminder } from './reminder.js'
import type { Stored } from './segment.js'

interface Burial {
  readonly message: Stored
  readonly reason: string
}

/** Turns messages into dead letters, also while no file can be written. */
export class Burials {
  readonly #log: Log
  readonly #delays: Delays
  readonly #settings: LogSettings
  readonly #putOff = new Map<number, Burial>()
  readonly #reminder = new Reminder(() => this.retryUnasked())
  #retrying: Promise<void> | undefined
  /** Whether `onError` has been told that the letters which are put off now find no room. */
  #hasReported = false

  constructor(log: Log, delays: Delays, settings: LogSettings) {
    this.#delays = delays
    this.#log = log
    this.#settings = settings
  }

  /** The number of letters that are put off. */
  get size(): number {
    return this.#putOff.size
  }

  has(id: number): boolean {
    return this.#putOff.has(id)
  }

  /** The letters that are put off. */
  list(): DeadLetter[] {
    return [...this.#putOff.values()].map(({ message, reason }) => ({
      id: `${message.id}`,
      reason,
      bytes: new Uint8Array(message.bytes),
    }))
  }

  /** Stores the letter, or else puts it off. It never rejects. */
  async bury(message: Stored, reason: string): Promise<void> {
    try {
      await this.#store({ message, reason })
    } catch {
      this.#putOff.set(message.id, { message, reason })
      this.#reminder.set()
      this.#settings.onChange()
    }
  }

  /** Stores the letters that are put off. Those that find no room stay so, which is no failure. */
  retry(): Promise<void> {
    // Sends wait for their turn, so they cannot take the room that is made for a letter.
    this.#retrying ??= this.#log.inTurn(async () => {
      this.#retrying = undefined
      try {
        await this.#storePutOff()
      } catch (error) {
        throw failed('store a dead letter in', this.#settings.dir, error)
      } finally {
        if (this.size > 0) this.#reminder.set()
        else this.#hasReported = false
      }
    })
    return this.#retrying
  }

  /** As `retry`. A failure is left to the next receiver that finds nothing to deliver. */
  async retryUnasked(): Promise<void> {
    if (this.size > 0) await this.retry().catch(() => {})
  }

  /** Deletes a letter if it is still put off. */
  discard(id: number): Promise<void> {
    return this.#log.inTurn(async () => {
      const burial = this.#putOff.get(id)
      if (burial) await this.#forget(burial.message)
    })
  }

  end(): Promise<void> {
    this.#reminder.end()
    return this.retryUnasked()
  }

  async #storePutOff(): Promise<void> {
    // The newest first, since the end of a segment is the cheapest part to give back.
    for (const burial of [...this.#putOff.values()].sort((a, b) => b.message.id - a.message.id)) {
      for (;;) {
        try {
          await this.#store(burial)
          break
        } catch (error) {
          if (!isFull(error)) throw error
          if (!(await this.#log.makeRoom((id) => this.has(id)))) return this.#report(error)
        }
      }
    }
  }

  async #store({ message, reason }: Burial): Promise<void> {
    await storeLetter(this.#settings.home, message.id, reason, message.bytes)
    await this.#forget(message)
  }

  #forget({ id, shelved }: Stored): Promise<void> {
    this.#putOff.delete(id)
    if (!shelved) return this.#log.forget(id, id + 1)
    this.#delays.shelves.finish(shelved)
    this.#delays.tidy()
    this.#settings.onChange()
    return this.#delays.shelves.marks.save()
  }

  #report(error: unknown): void {
    const { dir, onError } = this.#settings
    if (!this.#hasReported) onError(failed('store a dead letter in', dir, error))
    this.#hasReported = true
  }
}
