import { Buffer } from 'node:buffer'
import type { MessageCodec } from '@x/containers'
import { warnOnce } from '@x/internal'
import type { WaitOptions } from '@x/scheduler'
import { closeErrorFrom } from '../error-text.js'
import { ChannelClosedError, withUnsent } from '../errors.js'
import type { Bell } from './bell.js'
import type { Connection } from './connection.js'
import { Call, Lane, type TripResult } from './lane.js'
import { MOST_SEND_BYTES, Outgoing } from './outgoing.js'
import { Receipt } from './receipt.js'
import { MOST_PER_CALL } from './script.js'
import { countOf, SEND, SEND_DELAYED, SETTLE_SEND, type Stored, UNKNOWN } from './send-scripts.js'

const LEAST_OFFER = 16

class Send<T> extends Call<void> {
  readonly outgoing: Outgoing<T>
  readonly delay: number

  constructor(outgoing: Outgoing<T>, delay: number) {
    super()
    this.delay = delay
    this.outgoing = outgoing
  }
}

/** One command: its messages, and how many of them each send has. */
interface Load<T> {
  readonly messages: Buffer[]
  readonly parts: { send: Send<T>; count: number }[]
}

const isDelayed = <T>({ send }: Load<T>['parts'][number]): boolean => send.delay > 0

/** Sends this process's messages in order, each exactly once if the user may write receipts. */
export class SendLane<T> extends Lane<void, Send<T>> {
  readonly receipt: Receipt
  readonly #codec: MessageCodec<T>
  /** The command whose answer was lost. Nothing is sent until we know what became of it. */
  #inDoubt: Load<T> | undefined
  /** The sends that gave up while in doubt, by the `unsent` of their error. */
  readonly #givenUp = new WeakMap<readonly T[], Outgoing<T>>()
  /** How many messages to offer. It shrinks while the channel is full, which saves uploads. */
  #offer = MOST_PER_CALL
  /** Until the server has taken a delay, other sends share no command with one, nor its refusal. */
  #takesDelays = false

  constructor(connection: Connection, bell: Bell, codec: MessageCodec<T>, id: string) {
    super(connection, bell, 'room')
    this.#codec = codec
    this.receipt = new Receipt(`sent:${id}`, connection.settings.reconnectTimeout)
  }

  send(values: readonly T[], delay: number, options: WaitOptions | undefined): Promise<void> {
    const earlier = this.receipt.mustStay ? this.#givenUp.get(values) : undefined
    if (earlier) this.#givenUp.delete(values)
    const outgoing = earlier?.endsWith(values) ? earlier : new Outgoing([...values], this.#codec)
    const explain = (error: unknown): unknown => this.#explain(error, outgoing)
    try {
      outgoing.next()
    } catch (error) {
      return Promise.reject(explain(error))
    }
    return this.join(new Send(outgoing, delay), options, explain)
  }

  protected async trip(): Promise<TripResult> {
    if (this.#inDoubt) return await this.#settleDoubt(this.#inDoubt)
    const load = this.#load()
    const { messages, parts } = load
    if (parts.length === 0) return 'go on'
    this.connection.rights.begin('send')
    const { capacity, waitForReplicas } = this.connection.settings
    // As one argument, since the client makes two writes for each.
    const lengths = messages.map(({ length }) => length).join(' ')
    const bytes = Buffer.concat(messages)
    const args = [...this.receipt.next(), `${capacity}`, lengths, bytes, `${waitForReplicas}`]
    const hasDelays = parts.some(isDelayed)
    if (hasDelays)
      args.push(parts.map(({ send, count }) => `${send.delay} `.repeat(count)).join(''))
    const outcome = await this.connection.attempt(hasDelays ? SEND_DELAYED : SEND, args)
    if (hasDelays) {
      this.#takesDelays = !outcome.failure
      const isRefused = outcome.failure?.kind === 'refused' && !outcome.failure.inDoubt
      if (isRefused && !parts.every(isDelayed)) return 'go on'
    }
    if (outcome.failure?.inDoubt) {
      this.#inDoubt = load
      this.receipt.mustStay = true
      for (const { send, count } of parts) send.outgoing.inDoubt = count
    }
    if (outcome.failure) return outcome.failure
    if (Buffer.isBuffer(outcome.reply)) return this.#refuseAll(String(outcome.reply))
    if (Array.isArray(outcome.reply)) this.#warnOfDelays()
    const stored = countOf(outcome.reply as Stored)
    this.#confirm(load, stored)
    const isFull = stored < messages.length
    const offer = 2 * (isFull ? stored : this.#offer)
    this.#offer = Math.min(Math.max(offer, LEAST_OFFER), MOST_PER_CALL)
    return isFull ? 'wait' : 'served'
  }

  #warnOfDelays(): void {
    const { target, capacity } = this.connection.settings
    warnOnce(
      'X_FULL_OF_DELAYED',
      `A send waits, since delayed messages fill the capacity (${capacity}) of ${target}. It has no room until one of them is due and acknowledged. Raise capacity`,
    )
  }

  #explain(error: unknown, outgoing: Outgoing<T>): unknown {
    const { unsent, maybeSent } = outgoing
    if (maybeSent > 0) this.#givenUp.set(unsent, outgoing)
    const explained = withUnsent(error, unsent)
    return explained instanceof Error ? Object.assign(explained, { maybeSent }) : explained
  }

  #refuseAll(closeNote: string): TripResult {
    for (const send of this.calls)
      this.finish(send, { error: new ChannelClosedError('send', [], closeErrorFrom(closeNote)) })
    return 'served'
  }

  async #settleDoubt(load: Load<T>): Promise<TripResult> {
    for (const send of this.calls) if (send.outgoing.inDoubt > 0) this.board(send)
    const outcome = await this.connection.attempt(SETTLE_SEND, this.receipt.current())
    if (outcome.failure) return outcome.failure
    const stored = outcome.reply as number
    this.#inDoubt = undefined
    if (stored === UNKNOWN) for (const { send } of load.parts) send.outgoing.stayInDoubt()
    else this.#confirm(load, stored)
    // Second tries of sends that had given up are complete now too.
    for (const send of this.calls)
      if (send.aboard && send.outgoing.left === 0) this.finish(send, { result: undefined })
    return stored > 0 ? 'served' : 'go on'
  }

  /** Boards the first sends, as far as they fit in one command. A large message goes alone. */
  #load(): Load<T> {
    const { messages, parts }: Load<T> = { messages: [], parts: [] }
    let size = 0
    for (const send of this.calls) {
      if (!this.#takesDelays && parts[0] && isDelayed(parts[0]) !== send.delay > 0) break
      const before = messages.length
      try {
        for (const message of send.outgoing.next()) {
          size += message.length
          if (messages.length >= this.#offer || (size > MOST_SEND_BYTES && messages[0])) break
          messages.push(message)
        }
      } catch (error) {
        this.finish(send, { error })
        continue
      }
      const count = messages.length - before
      if (count > 0 || send.outgoing.left === 0) {
        this.board(send)
        parts.push({ send, count })
      }
      if (count < send.outgoing.left) break
    }
    return { messages, parts }
  }

  #confirm({ parts }: Load<T>, stored: number): void {
    let rest = stored
    for (const { send, count } of parts) {
      send.outgoing.confirm(Math.min(rest, count))
      rest = Math.max(rest - count, 0)
      if (send.outgoing.left === 0 && this.calls.has(send)) this.finish(send, { result: undefined })
    }
  }
}
