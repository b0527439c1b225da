import { Buffer } from 'node:buffer'
import { bytesCodec, type MessageCodec } from '@x/containers'
import { isCancelled, Mutex, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { checkArray, checkCount } from '../check.js'
import { DurableReceiver, type Hold } from '../durable/durable-receiver.js'
import type { DeadLetter, Verdict } from '../durable/types.js'
import { errorFromText, errorToText } from '../error-text.js'
import { ChannelClosedError, endOf, withUnsent } from '../errors.js'
import { Connection } from './connection.js'
import { Holdings } from './holdings.js'
import { BURY, CLOSE, DEAD_LETTERS, MOST_PER_CALL, OPEN, RECEIVE, SEND } from './scripts.js'
import type { RedisChannel, RedisChannelOptions } from './types.js'

const MOST_BYTES_PER_CALL = 2 ** 20

const idsOf = (holds: Hold[]): string[] => holds.map(({ id }) => id)
const closeError = (note: Buffer): Error | undefined =>
  note.length > 0 ? errorFromText(String(note)) : undefined

class StreamChannel<T> extends DurableReceiver<T, Hold> implements RedisChannel<T> {
  readonly #connection: Connection
  readonly #holdings: Holdings
  readonly #capacity: string
  /** The visibility timeout and the most deliveries, as the script takes them. */
  readonly #policy: string[]
  readonly #pollMs: number
  /** While the channel is full, this process's senders ask one at a time, in order. */
  readonly #turn = new Mutex({ name: 'room in a Redis channel' })

  constructor(options: RedisChannelOptions & { codec?: MessageCodec<T> }) {
    super(options.codec ?? (bytesCodec as MessageCodec<T>))
    const { name } = options
    if (typeof name !== 'string' || !/^[^{}]+$/.test(name)) {
      throw new TypeError(`name must be a string that is not empty and has no braces, got ${name}`)
    }
    const finite = (
      option: 'capacity' | 'visibilityTimeout' | 'maxDeliveries',
      standard: number,
    ): number =>
      Math.min(checkCount(option, options[option] ?? standard, 1), Number.MAX_SAFE_INTEGER)
    // Far more than any clock has run would keep even a released message from being due.
    const visibilityTimeout = Math.min(finite('visibilityTimeout', 30_000), 2 ** 40)
    this.#capacity = String(finite('capacity', 10_000))
    this.#policy = [visibilityTimeout, finite('maxDeliveries', 5)].map(String)
    this.#pollMs = Math.min(1000, visibilityTimeout / 2)
    this.#connection = new Connection(
      options,
      name,
      checkCount('reconnectTimeout', options.reconnectTimeout ?? 30_000, 0),
    )
    this.#holdings = new Holdings(this.#connection, visibilityTimeout)
  }

  /** A wrong address should show at once, so this does not try again. */
  async open(options: WaitOptions): Promise<void> {
    await this.#connection.run(OPEN, [], options, 0)
  }

  send(value: T, options?: WaitOptions): Promise<void> {
    return this.sendMany([value], options)
  }

  async sendMany(given: readonly T[], options?: WaitOptions): Promise<void> {
    const values = [...checkArray(given)]
    let next = 0
    let chunk: Buffer[] = []
    /** Gives false when the channel is full. */
    const sendWhatFits = async (): Promise<boolean> => {
      do {
        throwIfCancelled(options)
        if (chunk.length === 0) chunk = this.#encode(values, next)
        const reply = (await this.#connection.run(SEND, [this.#capacity, ...chunk], options)) as
          | number
          | Buffer
        if (typeof reply !== 'number') throw new ChannelClosedError('send', [], closeError(reply))
        next += reply
        chunk = chunk.slice(reply)
      } while (chunk.length === 0 && next < values.length)
      return chunk.length === 0
    }
    try {
      let heard = this.#connection.rings.room
      const tried = !this.#turn.locked
      if (tried && (await sendWhatFits())) return
      using _ = await this.#turn.lock(options)
      for (let full = tried; ; full = true) {
        if (full) await this.#connection.listen('room', heard, this.#pollMs, options)
        heard = this.#connection.rings.room
        if (await sendWhatFits()) return
      }
    } catch (error) {
      throw withUnsent(error, values.slice(next))
    }
  }

  async count(options?: WaitOptions): Promise<number> {
    throwIfCancelled(options)
    return (await this.#connection.run(OPEN, [], options)) as number
  }

  async deadLetters(max: number, options?: WaitOptions): Promise<DeadLetter[]> {
    throwIfCancelled(options)
    const count = Math.min(checkCount('max', max, 1), Number.MAX_SAFE_INTEGER)
    const entries = (await this.#connection.run(DEAD_LETTERS, [String(count)], options)) as [
      Buffer,
      Buffer[],
    ][]
    return entries.map(([, [, id, , reason, , data]]) => ({
      id: String(id),
      reason: String(reason),
      bytes: new Uint8Array(data as Buffer),
    }))
  }

  async close(error?: unknown): Promise<void> {
    await this.#connection.run(CLOSE, [error === undefined ? '' : errorToText(error)])
  }

  async disconnect(): Promise<void> {
    await this.#holdings.end()
    this.#connection.disconnect()
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect()
  }

  /** Copies, since a codec may reuse its array and a command may be sent again. */
  #encode(values: readonly T[], from: number): Buffer[] {
    const chunk: Buffer[] = []
    const end = Math.min(values.length, from + MOST_PER_CALL)
    for (let at = from, size = 0; at < end && size < MOST_BYTES_PER_CALL; at++) {
      const bytes = Buffer.from(this.codec.encode(values[at] as T))
      chunk.push(bytes)
      size += bytes.length
    }
    return chunk
  }

  /** Acknowledges `done` in the same round trip. */
  protected async take(max: number, done: Hold[], options?: WaitOptions): Promise<Hold[]> {
    const head = [this.#holdings.consumer, String(max), ...this.#policy]
    if (isCancelled(options)) await this.settle('ack', done, options)
    for (let acks = idsOf(done).filter((id) => this.#holdings.forget(id)); ; acks = []) {
      throwIfCancelled(options)
      const heard = this.#connection.rings.data
      const reply = (await this.#connection.run(RECEIVE, [...head, ...acks], options)) as
        | Buffer
        | [number, ...Buffer[]]
      if (!Array.isArray(reply)) throw endOf(closeError(reply))
      if (reply.length > 1) return this.#hold(reply)
      await this.#connection.listen('data', heard, this.#pollMs, options)
    }
  }

  protected settle(verdict: Verdict, holds: Hold[], options?: WaitOptions): Promise<void> {
    return this.#holdings.settle(verdict, idsOf(holds), options)
  }

  /** If it fails, the message stays pending, and is met again after its visibility timeout. */
  protected bury({ id }: Hold, reason: string): Promise<unknown> {
    this.#holdings.forget(id)
    return this.#connection.run(BURY, [id, reason], undefined, 0)
  }

  #hold([attempt, ...pairs]: [number, ...Buffer[]]): Hold[] {
    const holds: Hold[] = []
    for (let at = 0; at < pairs.length; at += 2) {
      const id = String(pairs[at])
      this.#holdings.add(id)
      holds.push({ id, attempt, bytes: new Uint8Array(pairs[at + 1] as Buffer) })
    }
    return holds
  }
}

/** Opens a channel on Redis 7.0 or later, for bytes or, with a codec, for values. */
export function redisChannel<T>(
  options: RedisChannelOptions & { codec: MessageCodec<T> },
): Promise<RedisChannel<T>>
export function redisChannel(options: RedisChannelOptions): Promise<RedisChannel<Uint8Array>>
export async function redisChannel<T>(
  options: RedisChannelOptions & { codec?: MessageCodec<T> },
): Promise<RedisChannel<T>> {
  throwIfCancelled(options)
  const channel = new StreamChannel(options)
  try {
    await channel.open(options)
    return channel
  } catch (error) {
    await channel.disconnect()
    throw error
  }
}
