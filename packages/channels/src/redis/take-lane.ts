// Invariants:
// - Each message of a reply becomes a hold, and goes to a caller who is aboard. Nothing is fetched
//   ahead, so a process that dies costs no message an attempt that its program never saw.
// - After a lost answer, nothing is taken until the server has handed back what that command took.
// - Verdicts whose callers have given up reach the server before anything more is taken.

import type { Buffer } from 'node:buffer'
import type { WaitOptions } from '@x/scheduler'
import type { Quarantine } from '../durable/quarantine.js'
import { closeErrorFrom } from '../error-text.js'
import { endOf } from '../errors.js'
import type { Bell } from './bell.js'
import { Call } from './call.js'
import type { Connection } from './connection.js'
import type { Failure } from './failure.js'
import type { Holdings } from './holdings.js'
import { Lane, type TripResult } from './lane.js'
import { Receipt } from './receipt.js'
import { NoMessage, RECEIVE, UNDO_RECEIVE, UNLISTED } from './receive-scripts.js'
import { MOST_PER_CALL, MOST_REPLY_BYTES } from './script.js'
import type { RedisHold } from './verdicts.js'

/** A call that waits for up to `max` messages. */
class Take extends Call<RedisHold[]> {
  readonly max: number

  constructor(max: number) {
    super()
    this.max = max
  }
}

/** Joined, since the client makes a `Buffer` for each string of a reply. */
type Messages = [attempts: number[], ids: Buffer, lengths: number[], bytes: Buffer, suspect?: 1]

/** What a drained channel was closed with, as text. */
type CloseNote = Buffer
/** One of `NoMessage`. */
type Reason = number

type Reply = Messages | CloseNote | Reason
/** What a channel with delayed messages replies. */
type WithDelays = [dueIn: number, reply: Reply, lackingRight?: Buffer]

const hasDelays = (reply: Reply | WithDelays): reply is WithDelays =>
  Array.isArray(reply) && typeof reply[0] === 'number'

/** The script cannot ask the quarantine, so it gets the fewest deliveries that make a suspect. */
function suspectFrom(quarantine: Quarantine, maxDeliveries: number): number {
  let deliveries = 1
  while (deliveries < maxDeliveries && !quarantine.suspects(deliveries)) deliveries++
  return deliveries
}

/** Fetches messages for this process's receivers, and never more than they have asked for. */
export class TakeLane extends Lane<RedisHold[], Take> {
  readonly receipt: Receipt
  readonly #holdings: Holdings
  readonly #quarantine: Quarantine
  /** The arguments of `RECEIVE` that never change. */
  readonly #rules: string[]
  /** An answer was lost, and what it held has to be handed back. `trip` sets it, `#undo` clears it. */
  #inDoubt = false
  /** Why the last answer had no message, if it had none. Only `#noteReason` changes it. */
  #lastReason: Reason | undefined
  /**
   * The next message is a suspect, and the quarantine counts how long we wait for it.
   * `#withoutMessage` sets it, and `#noteReason` clears it once that is no longer so.
   */
  #awaitsSuspect = false
  /** The milliseconds from the last answer until a delayed message is due. Each trip sets it anew. */
  #dueIn = Infinity

  constructor(connection: Connection, bell: Bell, holdings: Holdings, quarantine: Quarantine) {
    super(connection, bell, 'data')
    const { reconnectTimeout, visibilityTimeout, maxDeliveries } = connection.settings
    this.#holdings = holdings
    this.#quarantine = quarantine
    this.#rules = [visibilityTimeout, maxDeliveries, suspectFrom(quarantine, maxDeliveries)].map(
      String,
    )
    this.receipt = new Receipt(`took:${holdings.consumer}`, reconnectTimeout)
  }

  /** Waits for at least one message. Cancelled while aboard, it still gives what that trip took. */
  take(max: number, options: WaitOptions | undefined): Promise<RedisHold[]> {
    return this.join(new Take(max), options)
  }

  /** Also tries once more to hand back what a lost answer held. */
  override async end(): Promise<void> {
    await super.end()
    if (this.#inDoubt) await this.#undo()
  }

  protected override get hasChores(): boolean {
    return this.#inDoubt || this.#holdings.verdicts.areOwed
  }

  protected override get longestWait(): number {
    return Math.min(super.longestWait, this.#dueIn)
  }

  protected override onLastingTrouble(failure: Failure): void {
    this.connection.reportOutage(failure)
  }

  protected async trip(): Promise<TripResult> {
    this.#dueIn = Infinity
    const { verdicts } = this.#holdings
    // Chores come first, and nothing is taken while a release is repeated or a suspect runs.
    if (this.#inDoubt) return await this.#undo()
    if (verdicts.areOwed) return (await verdicts.tellOwed()) ?? 'go on'
    if (verdicts.isRepeatingRelease || !this.#quarantine.admitsAny()) return 'wait'
    this.connection.rights.begin('receive')
    // Board the first callers, as far as one command can serve them.
    const takes: Take[] = []
    let wanted = 0
    for (const take of this.calls) {
      if (wanted + take.max > MOST_PER_CALL) break
      wanted += take.max
      takes.push(take)
      this.board(take)
    }
    const outcome = await this.connection.attempt(RECEIVE, this.#request(takes.length, wanted))
    if (outcome.failure?.inDoubt) {
      this.#inDoubt = true
      this.receipt.mustStay = true
    }
    if (outcome.failure) return outcome.failure
    this.connection.outages.ended()
    // The reply has messages, a reason why there are none, or the end of the channel.
    const reply = this.#noteDelays(outcome.reply as Reply | WithDelays)
    this.#noteReason(typeof reply === 'number' ? reply : undefined)
    if (typeof reply === 'number') return this.#withoutMessage(reply)
    if (Array.isArray(reply)) this.#deal(reply, takes)
    else for (const take of takes) this.finish(take, { error: endOf(closeErrorFrom(`${reply}`)) })
    return 'served'
  }

  get #admitsSuspect(): boolean {
    return this.#quarantine.admitsSuspect(this.#holdings.size)
  }

  /** The arguments of `RECEIVE`. */
  #request(callers: number, wanted: number): string[] {
    const listsHeld = this.#holdings.size === 0 || this.#lastReason === NoMessage.needsHeldIds
    return [
      ...this.receipt.next(),
      this.#holdings.consumer,
      `${callers}`,
      `${wanted}`,
      ...this.#rules,
      this.#admitsSuspect ? '1' : '0',
      listsHeld ? this.#holdings.ids.join(' ') : UNLISTED,
    ]
  }

  /** Takes note of what an answer says about delayed messages, and gives the rest of it. */
  #noteDelays(answer: Reply | WithDelays): Reply {
    if (!hasDelays(answer)) return answer
    const [dueIn, reply, lackingRight] = answer
    if (dueIn > 0) this.#dueIn = dueIn
    if (lackingRight)
      this.connection.rights.warn(`${lackingRight}`, 'it leaves the delayed messages to others')
    return reply
  }

  #noteReason(reason: Reason | undefined): void {
    this.#lastReason = reason
    if (!this.#awaitsSuspect || reason === NoMessage.suspectIsNext) return
    // This answer does not tell whether the suspect is still next.
    if (reason === NoMessage.needsHeldIds) return
    // The suspect may have gone to another process, and then our patience must not run out over it.
    this.#awaitsSuspect = false
    this.#quarantine.ended(this)
  }

  #withoutMessage(reason: Reason): TripResult {
    if (reason === NoMessage.empty) return 'wait'
    // The last hold may have ended during the trip.
    if (reason !== NoMessage.suspectIsNext || this.#admitsSuspect) return 'served'
    this.#awaitsSuspect = true
    this.#quarantine.waitForSuspect()
    return 'wait'
  }

  /** Hands back what the command in doubt took, with no attempt used. */
  async #undo(): Promise<TripResult> {
    const args = [...this.receipt.current(), this.#holdings.consumer]
    const { failure } = await this.connection.attempt(UNDO_RECEIVE, args)
    this.#inDoubt = failure !== undefined
    return failure ?? 'go on'
  }

  /** Makes a hold of each message, and gives them out to the callers in order. */
  #deal([attempts, ids, lengths, { buffer, byteOffset }, suspect]: Messages, takes: Take[]): void {
    let end = byteOffset
    const holds = `${ids}`.split(' ').map((id, i) => {
      const start = end
      end += lengths[i] as number
      const bytes = new Uint8Array(buffer, start, end - start).slice()
      return this.#holdings.add(id, attempts[i] ?? 1, bytes, suspect === 1)
    })
    this.#quarantine.took(suspect && holds[0])
    if (holds.length > 1 && end - byteOffset > MOST_REPLY_BYTES)
      this.connection.rights.warn('XGROUP SETID or XACK', 'a reply can pass 1 MiB by one message')
    // A disconnect is about to release them.
    if (this.isEnded) return
    // Messages that have failed before go one to a caller, so that none can sink a batch.
    const haveFailed = attempts.length > 0
    let next = 0
    for (const take of takes) {
      if (next >= holds.length) break
      const result = holds.slice(next, next + (haveFailed ? 1 : take.max))
      next += result.length
      this.finish(take, { result })
    }
  }
}
