import { Buffer } from 'node:buffer'
import type { MessageCodec } from '@x/containers'
import type { WaitOptions } from '@x/scheduler'
import { closeErrorFrom } from '../error-text.js'
import { ChannelClosedError, withUnsent } from '../errors.js'
import type { Bell } from './bell.js'
import type { Connection } from './connection.js'
import { Call, Lane, type TripResult } from './lane.js'
import { Receipt } from './receipt.js'
import { MOST_PER_CALL } from './script.js'
import { SEND, SETTLE_SEND } from './send-scripts.js'

/** We cannot see an upload move once the system has it, so it must be short even on a slow link. */
const MOST_BYTES = 256 * 1024
const LEAST_OFFER = 16

class Send<T> extends Call<void> {
  readonly values: readonly T[]
  confirmed = 0
  /** The next values that are not confirmed. Copies, since a codec may reuse its array. */
  encoded: Buffer[] = []

  constructor(values: readonly T[]) {
    super()
    this.values = values
  }
}

/** The messages that one send has in a command. */
interface Part<T> {
  readonly send: Send<T>
  readonly messages: Buffer[]
}

/** Sends this process's messages in order, each exactly once even if an answer is lost. */
export class SendLane<T> extends Lane<void, Send<T>> {
  readonly receipt: Receipt
  readonly #codec: MessageCodec<T>
  /** The command whose answer was lost. Nothing is sent until we know what became of it. */
  #inDoubt: Part<T>[] | undefined
  /** How many messages to offer. It shrinks while the channel is full, which saves uploads. */
  #offer = MOST_PER_CALL

  constructor(connection: Connection, bell: Bell, codec: MessageCodec<T>, id: string) {
    super(connection, bell, 'room')
    this.#codec = codec
    this.receipt = new Receipt(`sent:${id}`, connection.settings.reconnectTimeout)
  }

  send(values: readonly T[], options: WaitOptions | undefined): Promise<void> {
    const send = new Send(values)
    const explain = (error: unknown): unknown => this.#explain(error, send)
    try {
      this.#encodeMore(send)
    } catch (error) {
      return Promise.reject(explain(error))
    }
    return this.join(send, options, explain)
  }

  protected async trip(): Promise<TripResult> {
    if (this.#inDoubt) return await this.#settleDoubt(this.#inDoubt)
    const parts = this.#load()
    if (parts.length === 0) return 'go on'
    const messages = parts.flatMap((part) => part.messages)
    const { capacity } = this.connection.settings
    // As one argument, since the client makes two writes for each.
    const lengths = messages.map(({ length }) => length).join(' ')
    const args = [...this.receipt.next(), `${capacity}`, lengths, Buffer.concat(messages)]
    const outcome = await this.connection.attempt(SEND, args)
    if (outcome.failure?.inDoubt) {
      this.#inDoubt = parts
      this.receipt.mustStay = true
    }
    if (outcome.failure) return outcome.failure
    const stored = outcome.reply
    if (typeof stored !== 'number') {
      for (const send of this.calls) {
        const cause = closeErrorFrom(String(stored))
        this.finish(send, { error: new ChannelClosedError('send', [], cause) })
      }
      return 'go on'
    }
    this.#confirm(parts, stored)
    const isFull = stored < messages.length
    this.#offer = Math.min(
      Math.max(2 * (isFull ? stored : this.#offer), LEAST_OFFER),
      MOST_PER_CALL,
    )
    return isFull ? 'wait' : 'go on'
  }

  #explain(error: unknown, send: Send<T>): unknown {
    const explained = withUnsent(error, send.values.slice(send.confirmed))
    const maybeSent = Math.max(0, ...(this.#inDoubt ?? []).map((part) => overlap(part, send)))
    return explained instanceof Error ? Object.assign(explained, { maybeSent }) : explained
  }

  async #settleDoubt(parts: Part<T>[]): Promise<TripResult> {
    for (const { send } of parts) if (this.calls.has(send)) this.board(send)
    const outcome = await this.connection.attempt(SETTLE_SEND, this.receipt.current())
    if (outcome.failure) return outcome.failure
    this.#inDoubt = undefined
    this.#confirm(parts, outcome.reply as number)
    return 'go on'
  }

  /** Boards the first sends, as far as they fit in one command. */
  #load(): Part<T>[] {
    const parts: Part<T>[] = []
    let [count, size] = [0, 0]
    for (const send of this.calls) {
      try {
        this.#encodeMore(send)
      } catch (error) {
        this.finish(send, { error })
        continue
      }
      const messages: Buffer[] = []
      for (const message of send.encoded) {
        if (count >= this.#offer || size >= MOST_BYTES) break
        messages.push(message)
        count++
        size += message.length
      }
      if (messages.length === 0 && send.encoded.length > 0) break
      this.board(send)
      parts.push({ send, messages })
      if (send.confirmed + messages.length < send.values.length) break
    }
    return parts
  }

  #confirm(parts: Part<T>[], stored: number): void {
    let left = stored
    for (const part of parts) {
      const count = Math.min(left, part.messages.length)
      left -= count
      const send = this.calls.has(part.send) ? part.send : this.#repeatOf(part, count, parts)
      if (!send) continue
      const confirmed = Math.min(count, send.encoded.length)
      send.encoded.splice(0, confirmed)
      send.confirmed += confirmed
      if (send.confirmed === send.values.length) this.finish(send, { result: undefined })
    }
  }

  /**
   * A caller who gave up was told that its values were unsent, and may be sending them again. If
   * they did arrive, they stand for that second send.
   */
  #repeatOf(part: Part<T>, stored: number, parts: Part<T>[]): Send<T> | undefined {
    if (stored === 0) return undefined
    for (const send of this.calls) {
      const isNew = !parts.some((other) => other.send === send)
      if (isNew && overlap(part, send) >= Math.min(stored, send.encoded.length || 1)) return send
    }
    return undefined
  }

  #encodeMore(send: Send<T>): void {
    if (send.encoded.length > 0) return
    const end = Math.min(send.values.length, send.confirmed + MOST_PER_CALL)
    const encoded: Buffer[] = []
    for (let at = send.confirmed, size = 0; at < end && size < MOST_BYTES; at++) {
      const message = Buffer.from(this.#codec.encode(send.values[at] as T))
      encoded.push(message)
      size += message.length
    }
    send.encoded = encoded
  }
}

/** How many of a send's next messages are those of the part. */
function overlap({ messages }: Part<unknown>, { encoded }: Send<unknown>): number {
  const differs = messages.findIndex((message, i) => !encoded[i]?.equals(message))
  return differs < 0 ? messages.length : differs
}
