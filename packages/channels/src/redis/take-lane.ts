import type { Buffer } from 'node:buffer'
import type { WaitOptions } from '@x/scheduler'
import type { Quarantine } from '../durable/quarantine.js'
import { closeErrorFrom } from '../error-text.js'
import { endOf } from '../errors.js'
import type { Bell } from './bell.js'
import type { Connection } from './connection.js'
import type { Failure } from './failure.js'
import type { Holdings } from './holdings.js'
import { Call, Lane, type TripResult } from './lane.js'
import { Receipt } from './receipt.js'
import { NoMessage, RECEIVE, UNDO_RECEIVE, UNLISTED } from './receive-scripts.js'
import { MOST_PER_CALL, MOST_REPLY_BYTES } from './script.js'
import type { RedisHold } from './verdicts.js'

class Take extends Call<RedisHold[]> {
  readonly max: number

  constructor(max: number) {
    super()
    this.max = max
  }
}

/** Joined, since the client makes a `Buffer` for each string of a reply. */
type Messages = [attempts: number[], ids: Buffer, lengths: number[], bytes: Buffer, suspect?: 1]

type Reply = Messages | Buffer | number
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
  /** An answer was lost, and what it held has to be handed back as never delivered. */
  #inDoubt = false
  /** Why the last answer had no message, if it had none. */
  #lastReason: number | undefined
  #awaitsSuspect = false
  /** The milliseconds from the last answer until a delayed message is due. */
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

  take(max: number, options: WaitOptions | undefined): Promise<RedisHold[]> {
    return this.join(new Take(max), options)
  }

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
    if (this.#inDoubt) return await this.#undo()
    if (verdicts.areOwed) return (await verdicts.tellOwed()) ?? 'go on'
    if (verdicts.isRepeatingRelease || !this.#quarantine.admitsAny()) return 'wait'
    this.connection.rights.begin('receive')
    const takes: Take[] = []
    let wanted = 0
    for (const take of this.calls) {
      if (wanted + take.max > MOST_PER_CALL) break
      wanted += take.max
      takes.push(take)
      this.board(take)
    }
    const outcome = await this.connection.attempt(RECEIVE, this.#request(takes.length, wanted))
    if (outcome.failure?.inDoubt) this.#inDoubt = this.receipt.mustStay = true
    if (outcome.failure) return outcome.failure
    this.connection.outages.ended()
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

  #noteDelays(answer: Reply | WithDelays): Reply {
    if (!hasDelays(answer)) return answer
    const [dueIn, reply, lackingRight] = answer
    if (dueIn > 0) this.#dueIn = dueIn
    if (lackingRight)
      this.connection.rights.warn(`${lackingRight}`, 'it leaves the delayed messages to others')
    return reply
  }

  #noteReason(reason: number | undefined): void {
    this.#lastReason = reason
    if (!this.#awaitsSuspect || reason === NoMessage.suspectIsNext) return
    if (reason === NoMessage.needsHeldIds) return
    // The suspect may have gone to another process, and then our patience must not run out over it.
    this.#awaitsSuspect = false
    this.#quarantine.ended(this)
  }

  #withoutMessage(reason: number): TripResult {
    if (reason === NoMessage.empty) return 'wait'
    // The last hold may have ended during the trip.
    if (reason !== NoMessage.suspectIsNext || this.#admitsSuspect) return 'served'
    this.#awaitsSuspect = true
    this.#quarantine.waitForSuspect()
    return 'wait'
  }

  async #undo(): Promise<TripResult> {
    const args = [...this.receipt.current(), this.#holdings.consumer]
    const { failure } = await this.connection.attempt(UNDO_RECEIVE, args)
    this.#inDoubt = failure !== undefined
    return failure ?? 'go on'
  }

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
    let next = 0
    for (const take of takes) {
      if (next >= holds.length) break
      const result = holds.slice(next, next + (attempts.length > 0 ? 1 : take.max))
      next += result.length
      this.finish(take, { result })
    }
  }
}
