// Invariant: a message that is not acknowledged is in one place: not read yet, at hand in a lane,
// held, handed back, or on its way to be delayed or a dead letter.

import type { Quarantine } from '../durable/quarantine.js'
import { neverAcknowledged } from '../durable/reasons.js'
import type { Verdict } from '../durable/types.js'
import type { Burials } from './burials.js'
import { dueAfter } from './clock.js'
import type { Delays } from './delayed/delays.js'
import { type DiskHold, Holds } from './holds.js'
import { Lanes } from './lanes.js'
import type { Log, LogSettings } from './log.js'
import type { Stored } from './segment.js'
import type { StateFiles } from './state-files.js'

const dueOf = (message: Stored): number => message.shelved?.due ?? 0

/** Decides which messages are delivered next, and keeps the ledger in step. */
export class Outbox {
  readonly #log: Log
  readonly #state: StateFiles
  readonly #settings: LogSettings
  readonly #burials: Burials
  readonly #quarantine: Quarantine
  readonly #delays: Delays
  readonly #lanes: Lanes
  /** They come before all others. The next one is last, once they are in order. */
  readonly #handedBack: Stored[] = []
  #inOrder = true
  readonly #held = new Holds()
  readonly #underWay = new Set<Promise<void>>()

  constructor(
    log: Log,
    state: StateFiles,
    delays: Delays,
    burials: Burials,
    quarantine: Quarantine,
    settings: LogSettings,
  ) {
    this.#log = log
    this.#state = state
    this.#burials = burials
    this.#quarantine = quarantine
    this.#settings = settings
    this.#delays = delays
    this.#lanes = new Lanes(log, state.ledger, delays, settings)
  }

  /** The messages that are neither acknowledged nor dead letters. */
  get count(): number {
    return this.#state.ledger.size + this.#delays.shelves.size - this.#burials.size
  }

  get held(): number {
    return this.#held.size
  }

  /** After a `take` that gave nothing: when the next delay ends, if that is worth waking for. */
  get wakeAt(): number {
    return this.#lanes.wakeAt
  }

  /** The reads, burials and delayed retries that have begun, if any. It never rejects. */
  get underWay(): Promise<unknown> | undefined {
    return this.#underWay.size > 0 ? Promise.allSettled(this.#underWay) : undefined
  }

  /** Holds up to `max` messages that are at hand. Call `save` before you hand them on. */
  take(max: number): DiskHold[] {
    const holds: DiskHold[] = []
    if (!this.#inOrder) this.#handedBack.sort((a, b) => dueOf(b) - dueOf(a) || b.id - a.id)
    this.#inOrder = true
    this.#lanes.choose()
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
    this.#lanes.passTurn()
    return holds
  }

  /** Resolves once the system has every attempt and verdict so far. */
  save(): Promise<void> {
    const saved = this.#state.save()
    const { all, marks } = this.#delays.shelves
    return all.length === 0 ? saved : marks.save().then(() => saved)
  }

  /** After a `take` that gave nothing: begins the work that may bring more, if there is any. */
  prepare(): Promise<void> | undefined {
    const next = this.#next
    if (next) {
      // The quarantine has refused it, and will wake the receivers.
      if (!this.#isSpent(next)) return undefined
      return this.#track(this.#burials.bury(this.#popNext(), neverAcknowledged(next.attempts)))
    }
    return this.#lanes.fill(this.#track)
  }

  settle(verdict: Verdict, holds: Iterable<DiskHold>): Promise<void> {
    const { ledger } = this.#state
    let changed = false
    let hasEndedDelayed = false
    let later: Promise<void> | undefined
    for (const hold of holds) {
      if (!this.#held.delete(hold)) {
        later = hold.postponing?.then(() => this.settle(verdict, [hold])) ?? later
        continue
      }
      this.#quarantine.ended(hold)
      const { message } = hold
      changed = true
      if (verdict === 'ack') {
        if (message.shelved) this.#delays.shelves.finish(message.shelved)
        else ledger.remove(message.id, message.id + 1)
        hasEndedDelayed ||= message.shelved !== undefined
        continue
      }
      if (verdict === 'release') message.attempts--
      else message.lacksVerdict = false
      const { id, attempts, lacksVerdict, shelved } = message
      if (shelved) this.#delays.shelves.setAttempts(shelved, attempts, lacksVerdict)
      else ledger.set(id, id + 1, attempts, lacksVerdict)
      this.#handedBack.push(message)
      this.#inOrder = false
    }
    if (!changed) return later ?? Promise.resolve()
    if (verdict === 'ack') this.#log.tidy()
    if (hasEndedDelayed) this.#delays.tidy()
    if (this.count === 0 && this.#burials.size > 0) void this.#burials.retryUnasked()
    if (verdict !== 'ack' || this.count === 0) this.#settings.onChange()
    return this.save()
  }

  /** Another verdict that comes meanwhile waits, and counts only if this one fails. */
  postpone(hold: DiskHold, delay: number): Promise<void> {
    if (!this.#held.delete(hold)) {
      return hold.postponing?.then(() => this.postpone(hold, delay)) ?? Promise.resolve()
    }
    const stored = this.#track(this.#storeRetry(hold, dueAfter(delay)))
    hold.postponing = stored.catch(() => {})
    return stored
  }

  bury(hold: DiskHold, reason: string): Promise<void> {
    if (!this.#held.delete(hold)) {
      return hold.postponing?.then(() => this.bury(hold, reason)) ?? Promise.resolve()
    }
    this.#quarantine.ended(hold)
    return this.#track(this.#burials.bury(hold.message, reason))
  }

  /** Releases what is held, and waits for the work that is under way. */
  async end(): Promise<void> {
    // A delayed retry that fails meanwhile makes its message held again.
    do {
      const holds = this.#held.list()
      const released = this.settle('release', holds)
      for (const { holder } of holds) holder?.lose('the channel was disconnected')
      await Promise.allSettled([released, ...this.#underWay])
    } while (this.#held.size > 0 || this.#underWay.size > 0)
    await this.#burials.end()
  }

  async #storeRetry(hold: DiskHold, due: number): Promise<void> {
    try {
      await this.#delays.move(hold.message, due)
    } catch (error) {
      this.#held.restore(hold)
      throw error
    } finally {
      hold.postponing = undefined
    }
    this.#quarantine.ended(hold)
    this.#log.tidy()
    this.#delays.tidy()
    await this.save()
  }

  get #next(): Stored | undefined {
    return this.#handedBack.at(-1) ?? this.#lanes.current.at(-1)
  }

  #popNext(): Stored {
    return (this.#handedBack.pop() ?? this.#lanes.current.pop()) as Stored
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
      const { id, attempts, shelved } = (holds[start] as DiskHold).message
      if (shelved) {
        this.#delays.shelves.setAttempts(shelved, attempts, this.#quarantine.suspects(attempts))
        continue
      }
      while (holds[end]?.message.id === id + end - start) end++
      this.#state.ledger.set(id, id + end - start, attempts, this.#quarantine.suspects(attempts))
    }
  }

  readonly #track = (work: Promise<void>): Promise<void> => {
    const tracked = work.finally(() => this.#underWay.delete(tracked))
    this.#underWay.add(tracked)
    return tracked
  }
}
