import type { Buffer } from 'node:buffer'
import type { WaitOptions } from '@x/scheduler'
import { closeErrorFrom } from '../error-text.js'
import { endOf } from '../errors.js'
import type { Bell } from './bell.js'
import type { Connection } from './connection.js'
import type { Holdings, RedisHold } from './holdings.js'
import { Call, Lane, type TripResult } from './lane.js'
import { Receipt } from './receipt.js'
import { RECEIVE, UNDO_RECEIVE } from './receive-scripts.js'
import { MOST_PER_CALL, MOST_REPLY_BYTES } from './script.js'

class Take extends Call<RedisHold[]> {
  readonly max: number

  constructor(max: number) {
    super()
    this.max = max
  }
}

/** Joined, since the client makes a `Buffer` for each string of a reply. */
type Messages = [attempts: number[], ids: Buffer, lengths: number[], bytes: Buffer]

/** Fetches messages for this process's receivers, and never more than they have asked for. */
export class TakeLane extends Lane<RedisHold[], Take> {
  readonly receipt: Receipt
  readonly #holdings: Holdings
  /** An answer was lost, and what it held has to be handed back as never delivered. */
  #inDoubt = false

  constructor(connection: Connection, bell: Bell, holdings: Holdings) {
    super(connection, bell, 'data')
    this.#holdings = holdings
    this.receipt = new Receipt(`took:${holdings.consumer}`, connection.settings.reconnectTimeout)
  }

  take(max: number, options: WaitOptions | undefined): Promise<RedisHold[]> {
    return this.join(new Take(max), options)
  }

  override async end(): Promise<void> {
    await super.end()
    if (this.#inDoubt) await this.#undo()
  }

  protected async trip(): Promise<TripResult> {
    if (this.#inDoubt) return await this.#undo()
    if (this.#holdings.isRepeatingRelease) return 'wait'
    this.connection.rights.begin('receive')
    const takes: Take[] = []
    let wanted = 0
    for (const take of this.calls) {
      if (wanted + take.max > MOST_PER_CALL) break
      wanted += take.max
      takes.push(take)
      this.board(take)
    }
    const { visibilityTimeout, maxDeliveries } = this.connection.settings
    const numbers = [takes.length, wanted, visibilityTimeout, maxDeliveries].map(String)
    const args = [...this.receipt.next(), this.#holdings.consumer, ...numbers]
    const outcome = await this.connection.attempt(RECEIVE, args)
    if (outcome.failure?.inDoubt) this.#inDoubt = this.receipt.mustStay = true
    if (outcome.failure) return outcome.failure
    const reply = outcome.reply as Messages | Buffer | number
    if (typeof reply === 'number') return reply === 0 ? 'wait' : 'served'
    if (Array.isArray(reply)) this.#deal(reply, takes)
    else for (const take of takes) this.finish(take, { error: endOf(closeErrorFrom(`${reply}`)) })
    return 'served'
  }

  async #undo(): Promise<TripResult> {
    const args = [...this.receipt.current(), this.#holdings.consumer]
    const { failure } = await this.connection.attempt(UNDO_RECEIVE, args)
    this.#inDoubt = failure !== undefined
    return failure ?? 'go on'
  }

  #deal([attempts, ids, lengths, { buffer, byteOffset }]: Messages, takes: Take[]): void {
    let end = byteOffset
    const holds = `${ids}`.split(' ').map((id, i) => {
      const start = end
      end += lengths[i] as number
      return this.#holdings.add(
        id,
        attempts[i] ?? 1,
        new Uint8Array(buffer, start, end - start).slice(),
      )
    })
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
