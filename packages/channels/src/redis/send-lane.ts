// Invariants:
// - Messages are stored in the order of their sends. So a command holds the first messages that are
//   not confirmed, and no send comes aboard behind one that does not fit whole.
// - After a lost answer, nothing is sent until the server has said what that command stored.

import { Buffer } from 'node:buffer'
import type { MessageCodec } from '@x/containers'
import { warnOnce } from '@x/internal'
import type { WaitOptions } from '@x/scheduler'
import { closeErrorFrom } from '../error-text.js'
import { ChannelClosedError, withUnsent } from '../errors.js'
import type { Bell } from './bell.js'
import { Call } from './call.js'
import type { Connection } from './connection.js'
import { Lane, type TripResult } from './lane.js'
import type { Argument } from './link.js'
import { MOST_SEND_BYTES, Outgoing } from './outgoing.js'
import { Receipt } from './receipt.js'
import { MOST_PER_CALL } from './script.js'
import { countOf, SEND, SEND_DELAYED, SETTLE_SEND, type Stored, UNKNOWN } from './send-scripts.js'

/** The fewest messages that a command offers to a channel that was full. */
const LEAST_OFFER = 16

/** A call of `send` or `sendMany`. */
class Send<T> extends Call<void> {
  readonly outgoing: Outgoing<T>
  /** In milliseconds, for each of its messages. */
  readonly delay: number

  constructor(outgoing: Outgoing<T>, delay: number) {
    super()
    this.delay = delay
    this.outgoing = outgoing
  }
}

/** How many messages of one send a command holds. */
interface Part<T> {
  readonly send: Send<T>
  readonly count: number
}

/** What one command carries: its messages, and whose they are, in the same order. */
interface Load<T> {
  readonly messages: Buffer[]
  readonly parts: Part<T>[]
}

const isDelayed = <T>({ send }: Part<T>): boolean => send.delay > 0

/** One delay for each message. */
const delaysOf = <T>(parts: Part<T>[]): string =>
  parts.map(({ send, count }) => `${send.delay} `.repeat(count)).join('')

/** Sends this process's messages in order, each exactly once if the user may write receipts. */
export class SendLane<T> extends Lane<void, Send<T>> {
  readonly receipt: Receipt
  readonly #codec: MessageCodec<T>
  /** The command whose answer was lost. `#noteDoubt` sets it, and `#settleDoubt` clears it. */
  #inDoubt: Load<T> | undefined
  /** The sends that gave up while in doubt, by the `unsent` of their error. `send` resumes them. */
  readonly #givenUp = new WeakMap<readonly T[], Outgoing<T>>()
  /** The most messages of the next command. `#noteStored` shrinks it while the channel is full. */
  #offer = MOST_PER_CALL
  /**
   * Whether the server took the last command that had a delay. Until it does, other sends share no
   * command with a delayed one, and so cannot share its refusal. Only `trip` changes it.
   */
  #takesDelays = false

  constructor(connection: Connection, bell: Bell, codec: MessageCodec<T>, id: string) {
    super(connection, bell, 'room')
    this.#codec = codec
    this.receipt = new Receipt(`sent:${id}`, connection.settings.reconnectTimeout)
  }

  /** Resolves once all are stored. Cancelled or failed, its error has the rest as `unsent`. */
  send(values: readonly T[], delay: number, options: WaitOptions | undefined): Promise<void> {
    const earlier = this.receipt.mustStay ? this.#givenUp.get(values) : undefined
    if (earlier) this.#givenUp.delete(values)
    const outgoing = earlier?.endsWith(values) ? earlier : new Outgoing([...values], this.#codec)
    const explain = (error: unknown): unknown => this.#explain(error, outgoing)
    try {
      // Encodes the first values now, before the caller can change them.
      outgoing.next()
    } catch (error) {
      return Promise.reject(explain(error))
    }
    return this.join(new Send(outgoing, delay), options, explain)
  }

  protected async trip(): Promise<TripResult> {
    if (this.#inDoubt) return await this.#settleDoubt(this.#inDoubt)
    const load = this.#load()
    const { parts } = load
    if (parts.length === 0) return 'go on'
    this.connection.rights.begin('send')
    const hasDelays = parts.some(isDelayed)
    const script = hasDelays ? SEND_DELAYED : SEND
    const outcome = await this.connection.attempt(script, this.#request(load, hasDelays))
    if (hasDelays) {
      this.#takesDelays = !outcome.failure
      // The refusal may be of the delays alone, so the two kinds of send try again apart.
      const isRefused = outcome.failure?.kind === 'refused' && !outcome.failure.inDoubt
      if (isRefused && !parts.every(isDelayed)) return 'go on'
    }
    if (outcome.failure?.inDoubt) this.#noteDoubt(load)
    if (outcome.failure) return outcome.failure
    if (Buffer.isBuffer(outcome.reply)) return this.#refuseAll(String(outcome.reply))
    return this.#noteStored(load, outcome.reply as Stored)
  }

  /** The arguments of `SEND`. */
  #request({ messages, parts }: Load<T>, hasDelays: boolean): Argument[] {
    const { capacity, waitForReplicas } = this.connection.settings
    // As one argument, since the client makes two writes for each.
    const lengths = messages.map(({ length }) => length).join(' ')
    const bytes = Buffer.concat(messages)
    const args = [...this.receipt.next(), `${capacity}`, lengths, bytes, `${waitForReplicas}`]
    if (hasDelays) args.push(delaysOf(parts))
    return args
  }

  #noteDoubt(load: Load<T>): void {
    this.#inDoubt = load
    this.receipt.mustStay = true
    for (const { send, count } of load.parts) send.outgoing.inDoubt = count
  }

  #noteStored(load: Load<T>, reply: Stored): TripResult {
    if (Array.isArray(reply)) this.#warnOfDelays()
    const stored = countOf(reply)
    this.#confirm(load, stored)
    // What does not fit is uploaded in vain, so a full channel is offered twice what it just took.
    const isFull = stored < load.messages.length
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

  /** Adds `unsent` and `maybeSent` to the error of a send. */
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

  /** Asks the server how much of the command in doubt it has stored. */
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
      const hasDelay = send.delay > 0
      const mixesDelays = parts[0] !== undefined && isDelayed(parts[0]) !== hasDelay
      if (mixesDelays && !this.#takesDelays) break
      // Add those of its messages that fit. A value that cannot be encoded fails only this send.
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
      // A send with nothing left comes aboard too, to learn whether the channel is closed.
      const count = messages.length - before
      if (count > 0 || send.outgoing.left === 0) {
        this.board(send)
        parts.push({ send, count })
      }
      // No later send may overtake the rest of this one.
      if (count < send.outgoing.left) break
    }
    return { messages, parts }
  }

  /** The first `stored` messages of the load have arrived. Finishes the sends that this completes. */
  #confirm({ parts }: Load<T>, stored: number): void {
    let rest = stored
    for (const { send, count } of parts) {
      send.outgoing.confirm(Math.min(rest, count))
      rest = Math.max(rest - count, 0)
      if (send.outgoing.left === 0 && this.calls.has(send)) this.finish(send, { result: undefined })
    }
  }
}
