// Invariant: a message that is not acknowledged is in one place: ahead of the reader, among the
// fresh ones, held, handed back, or on its way to be a dead letter.
import fs from 'node:fs'
import { neverAcknowledged } from '../durable/durable-receiver.js'
import type { Verdict } from '../durable/types.js'
import { copyOf } from './copy.js'
import { storeLetter, unreadable } from './dead-letters.js'
import { DiskChannelError, failed, hasCode } from './errors.js'
import { readAt } from './files.js'
import { type DiskHold, Holds } from './holds.js'
import type { Log, LogSettings } from './log.js'
import { LogReader, type Loss } from './log-reader.js'
import type { Stored } from './segment.js'
import type { StateFiles } from './state-files.js'

/** Decides which messages are delivered next, and keeps the ledger in step. */
export class Outbox {
  readonly #log: Log
  readonly #state: StateFiles
  readonly #settings: LogSettings
  readonly #reader: LogReader
  /** Both have the next message last. Those handed back come first, once they are in order. */
  #fresh: Stored[] = []
  readonly #handedBack: Stored[] = []
  #inOrder = true
  /** The messages of the last read, whose bytes the next one overwrites. */
  #borrowed: Stored[] = []
  readonly #held = new Holds()
  /** Dead letters that could not be stored yet, as on a full disk. */
  readonly #unburied: { message: Stored; reason: string }[] = []
  readonly #underWay = new Set<Promise<void>>()
  #reading: Promise<void> | undefined

  constructor(log: Log, state: StateFiles, settings: LogSettings) {
    this.#log = log
    this.#state = state
    this.#settings = settings
    this.#reader = new LogReader(log, state.ledger, (loss) => this.#writeOff(loss))
  }

  /** Holds up to `max` messages that are at hand. Save the state before you hand them on. */
  take(max: number): DiskHold[] {
    const holds: DiskHold[] = []
    if (!this.#inOrder) this.#handedBack.sort((a, b) => b.id - a.id)
    this.#inOrder = true
    while (holds.length < max) {
      const from = this.#handedBack.length > 0 ? this.#handedBack : this.#fresh
      const message = from.at(-1)
      if (!message || (message.attempts > 0 && holds.length > 0)) break
      if (message.attempts >= this.#settings.maxDeliveries) break
      from.pop()
      message.attempts++
      holds.push(this.#held.add(message))
      if (message.attempts > 1) break
    }
    this.#recordAttempts(holds)
    return holds
  }

  /** After a `take` that gave nothing: begins the work that may bring more, if there is any. */
  prepare(): Promise<void> | undefined {
    const spent = this.#handedBack.pop() ?? this.#fresh.pop()
    if (spent) return this.#buryOrPutOff(spent, neverAcknowledged(spent.attempts))
    if (this.#reading || this.#reader.hasMore) {
      this.#reading ??= this.#track(this.#read())
      return this.#reading
    }
    const again = this.#unburied.pop()
    return again && this.#track(this.#bury(again.message, again.reason))
  }

  settle(verdict: Verdict, holds: Iterable<DiskHold>): Promise<void> {
    const { ledger } = this.#state
    let changed = false
    for (const hold of holds) {
      if (!this.#held.delete(hold)) continue
      const { message } = hold
      changed = true
      if (verdict === 'ack') {
        ledger.remove(message.id, message.id + 1)
        continue
      }
      if (verdict === 'release') ledger.set(message.id, message.id + 1, --message.attempts)
      this.#handedBack.push(message)
      this.#inOrder = false
    }
    if (!changed) return Promise.resolve()
    if (verdict === 'ack') this.#log.tidy()
    if (verdict !== 'ack' || ledger.size === 0) this.#settings.onChange()
    return this.#state.save()
  }

  bury(hold: DiskHold, reason: string): Promise<void> {
    return this.#held.delete(hold) ? this.#buryOrPutOff(hold.message, reason) : Promise.resolve()
  }

  /** Releases what is held, and waits for the work that is under way. */
  async end(): Promise<void> {
    await this.settle('release', this.#held.list())
    await Promise.allSettled(this.#underWay)
  }

  #recordAttempts(holds: DiskHold[]): void {
    for (let start = 0, end = 1; start < holds.length; start = end++) {
      const { id, attempts } = (holds[start] as DiskHold).message
      while (holds[end]?.message.id === id + end - start) end++
      this.#state.ledger.set(id, id + end - start, attempts)
    }
  }

  #track(work: Promise<void>): Promise<void> {
    const tracked = work.finally(() => this.#underWay.delete(tracked))
    this.#underWay.add(tracked)
    return tracked
  }

  async #read(): Promise<void> {
    for (const message of this.#borrowed.splice(0)) {
      const mayComeAgain = this.#state.ledger.attemptsOf(message.id) !== undefined
      if (mayComeAgain) message.bytes = copyOf(message.bytes)
    }
    try {
      this.#borrowed = await this.#reader.read()
      this.#fresh = this.#borrowed.toReversed()
    } catch (error) {
      throw failed('read', this.#settings.dir, error)
    } finally {
      this.#reading = undefined
    }
  }

  /** A failure waits until nothing else is left to deliver, which may have freed some room. */
  #buryOrPutOff(message: Stored, reason: string): Promise<void> {
    return this.#track(this.#bury(message, reason)).catch(() => this.#settings.onChange())
  }

  async #bury(message: Stored, reason: string): Promise<void> {
    try {
      await storeLetter(this.#settings.dir, message.id, reason, message.bytes)
    } catch (error) {
      this.#unburied.push({ message, reason })
      throw failed('store a dead letter in', this.#settings.dir, error)
    }
    await this.#forget(message.id, message.id + 1)
  }

  /** Keeps the damaged bytes as a dead letter, or for want of room under a second name. */
  async #writeOff({ fromId, toId, place }: Loss): Promise<void> {
    const { dir, onError } = this.#settings
    const cause = !place
      ? `a file of ${dir} is missing`
      : place.from < place.to
        ? `${place.path} is damaged at byte ${place.from}`
        : `${place.path} ends at byte ${place.from}, or the file after it is missing`
    const reason = `${unreadable(fromId, toId)}: ${cause}`
    if (place && place.from < place.to) {
      const bytes = await readAt(place.path, place.from, place.to - place.from)
      await storeLetter(dir, fromId, reason, bytes)
        .catch(() => fs.promises.link(place.path, `${place.path}.damaged`))
        .catch((error: unknown) => {
          if (!hasCode(error, 'EEXIST', 'ENOENT')) throw error
        })
    }
    const details = place && { offset: place.from }
    onError(new DiskChannelError('ERR_DISK_DAMAGED', place?.path ?? dir, reason, details))
    await this.#forget(fromId, toId)
  }

  #forget(fromId: number, toId: number): Promise<void> {
    this.#state.ledger.remove(fromId, toId)
    this.#log.tidy()
    this.#settings.onChange()
    return this.#state.save()
  }
}
