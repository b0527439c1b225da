// Invariant: a message that is not acknowledged is in one place: ahead of the reader, among the
// fresh ones, held, handed back, or on its way to be a dead letter.

import type { Quarantine } from '../durable/quarantine.js'
import { neverAcknowledged } from '../durable/reasons.js'
import type { Verdict } from '../durable/types.js'
import type { Burials } from './burials.js'
import { copyOf } from './copy.js'
import { failed } from './errors.js'
import { type DiskHold, Holds } from './holds.js'
import type { Log, LogSettings } from './log.js'
import { LogReader, type Loss } from './log-reader.js'
import type { Stored } from './segment.js'
import type { StateFiles } from './state-files.js'
import { writeOff } from './write-off.js'

/** Decides which messages are delivered next, and keeps the ledger in step. */
export class Outbox {
  readonly #log: Log
  readonly #state: StateFiles
  readonly #settings: LogSettings
  readonly #burials: Burials
  readonly #quarantine: Quarantine
  readonly #reader: LogReader
  /** Both have the next message last. Those handed back come first, once they are in order. */
  #fresh: Stored[] = []
  readonly #handedBack: Stored[] = []
  #inOrder = true
  /** The messages of the last read, whose bytes the next one overwrites. */
  #borrowed: Stored[] = []
  readonly #held = new Holds()
  readonly #underWay = new Set<Promise<void>>()
  #reading: Promise<void> | undefined

  constructor(
    log: Log,
    state: StateFiles,
    burials: Burials,
    quarantine: Quarantine,
    settings: LogSettings,
  ) {
    this.#log = log
    this.#state = state
    this.#burials = burials
    this.#quarantine = quarantine
    this.#settings = settings
    this.#reader = new LogReader(log, settings.home, state.ledger, (loss) => this.#writeOff(loss))
  }

  /** The messages that are neither acknowledged nor dead letters. */
  get count(): number {
    return this.#state.ledger.size - this.#burials.size
  }

  /** Holds up to `max` messages that are at hand. Save the state before you hand them on. */
  take(max: number): DiskHold[] {
    const holds: DiskHold[] = []
    if (!this.#inOrder) this.#handedBack.sort((a, b) => b.id - a.id)
    this.#inOrder = true
    const first = this.#next
    if (!first || this.#isSpent(first)) return holds
    const isSuspect = first.lacksVerdict && this.#quarantine.suspects(first.attempts)
    if (!this.#admits(isSuspect)) return holds
    // A message that has been delivered before comes alone.
    const most = first.attempts > 0 ? 1 : max
    do {
      const message = this.#popNext()
      message.attempts++
      holds.push(this.#held.add(message))
    } while (holds.length < most && this.#next?.attempts === 0)
    this.#quarantine.took(isSuspect ? holds[0] : undefined)
    this.#recordAttempts(holds)
    return holds
  }

  /** After a `take` that gave nothing: begins the work that may bring more, if there is any. */
  prepare(): Promise<void> | undefined {
    const next = this.#next
    if (next) {
      // The quarantine has refused it, and will wake the receivers.
      if (!this.#isSpent(next)) return undefined
      return this.#track(this.#burials.bury(this.#popNext(), neverAcknowledged(next.attempts)))
    }
    if (!this.#reading && this.#reader.hasMore) this.#reading = this.#track(this.#read())
    return this.#reading
  }

  settle(verdict: Verdict, holds: Iterable<DiskHold>): Promise<void> {
    const { ledger } = this.#state
    let changed = false
    for (const hold of holds) {
      if (!this.#held.delete(hold)) continue
      this.#quarantine.ended(hold)
      const { message } = hold
      changed = true
      if (verdict === 'ack') {
        ledger.remove(message.id, message.id + 1)
        continue
      }
      if (verdict === 'release') message.attempts--
      else message.lacksVerdict = false
      ledger.set(message.id, message.id + 1, message.attempts, message.lacksVerdict)
      this.#handedBack.push(message)
      this.#inOrder = false
    }
    if (!changed) return Promise.resolve()
    if (verdict === 'ack') this.#log.tidy()
    if (this.count === 0 && this.#burials.size > 0) void this.#burials.retryUnasked()
    if (verdict !== 'ack' || this.count === 0) this.#settings.onChange()
    return this.#state.save()
  }

  bury(hold: DiskHold, reason: string): Promise<void> {
    if (!this.#held.delete(hold)) return Promise.resolve()
    this.#quarantine.ended(hold)
    return this.#track(this.#burials.bury(hold.message, reason))
  }

  /** Releases what is held, and waits for the work that is under way. */
  async end(): Promise<void> {
    await this.settle('release', this.#held.list())
    await Promise.allSettled(this.#underWay)
    await this.#burials.end()
  }

  get #next(): Stored | undefined {
    return this.#handedBack.at(-1) ?? this.#fresh.at(-1)
  }

  #popNext(): Stored {
    return (this.#handedBack.pop() ?? this.#fresh.pop()) as Stored
  }

  #isSpent(message: Stored): boolean {
    return message.attempts >= this.#settings.maxDeliveries
  }

  /** Asked only with a message at hand, so that an idle receiver does not use up the patience. */
  #admits(isSuspect: boolean): boolean {
    if (!this.#quarantine.admitsAny()) return false
    if (!isSuspect || this.#quarantine.admitsSuspect(this.#held.size)) return true
    this.#quarantine.waitForSuspect()
    return false
  }

  /** The ledger says what is true if the process dies now, until a verdict corrects it. */
  #recordAttempts(holds: DiskHold[]): void {
    for (let start = 0, end = 1; start < holds.length; start = end++) {
      const { id, attempts } = (holds[start] as DiskHold).message
      while (holds[end]?.message.id === id + end - start) end++
      this.#state.ledger.set(id, id + end - start, attempts, this.#quarantine.suspects(attempts))
    }
  }

  #track(work: Promise<void>): Promise<void> {
    const tracked = work.finally(() => this.#underWay.delete(tracked))
    this.#underWay.add(tracked)
    return tracked
  }

  async #read(): Promise<void> {
    for (const message of this.#borrowed.splice(0)) {
      const mayComeAgain = this.#state.ledger.find(message.id) !== undefined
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

  async #writeOff(loss: Loss): Promise<void> {
    this.#settings.onError(await writeOff(this.#settings.home, loss))
    await this.#log.forget(loss.fromId, loss.toId)
  }
}
