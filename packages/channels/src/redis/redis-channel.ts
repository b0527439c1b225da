import { Buffer } from 'node:buffer'
import { bytesCodec, type MessageCodec } from '@x/containers'
import { isCancelled, Mutex, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { checkArray, checkCount } from '../check.js'
import { errorFromText, errorToText } from '../error-text.js'
import { ChannelClosedError, endOf, withUnsent } from '../errors.js'
import { untilClosed } from '../iterate.js'
import { batchTaker } from '../linger.js'
import type { BatchOptions } from '../types.js'
import { Connection } from './connection.js'
import { Holdings, type Verdict } from './holdings.js'
import { BURY, CLOSE, DEAD_LETTERS, MOST_PER_CALL, OPEN, RECEIVE, SEND } from './scripts.js'
import type { DeadLetter, Delivery, RedisChannel, RedisChannelOptions } from './types.js'

const MOST_BYTES_PER_CALL = 2 ** 20

const idsOf = (deliveries: Delivery<unknown>[]): string[] => deliveries.map(({ id }) => id)
const valuesOf = <T>(deliveries: Delivery<T>[]): T[] => deliveries.map(({ value }) => value)
const closeError = (note: Buffer): Error | undefined =>
  note.length > 0 ? errorFromText(String(note)) : undefined

/** Work that was cancelled says nothing against its message. */
const giveUp = (): Verdict => (isCancelled() ? 'release' : 'retry')

class StreamChannel<T> implements RedisChannel<T> {
  readonly #connection: Connection
  readonly #holdings: Holdings
  readonly #codec: MessageCodec<T>
  readonly #capacity: string
  /** The visibility timeout and the most deliveries, as the script takes them. */
  readonly #policy: string[]
  readonly #pollMs: number
  /** While the channel is full, this process's senders ask one at a time, in order. */
  readonly #turn = new Mutex({ name: 'room in a Redis channel' })

  constructor(options: RedisChannelOptions & { codec?: MessageCodec<T> }) {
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
    this.#codec = options.codec ?? (bytesCodec as MessageCodec<T>)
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

  async claim(options?: WaitOptions): Promise<Delivery<T>> {
    return (await this.claimMany(1, options))[0] as Delivery<T>
  }

  claimMany(max: number, options?: WaitOptions): Promise<Delivery<T>[]> {
    return this.#claim(max, [], options)
  }

  async receive(options?: WaitOptions): Promise<T> {
    return (await this.receiveMany(1, options))[0] as T
  }

  async receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    const deliveries = await this.claimMany(max, options)
    await this.#holdings.settle('ack', idsOf(deliveries), options)
    return valuesOf(deliveries)
  }

  values(options?: WaitOptions): AsyncIterableIterator<T> {
    return this.#loop(1, ([first]) => first?.value as T, { signal: options?.signal })
  }

  batches(max: number, options?: BatchOptions): AsyncIterableIterator<T[]> {
    return this.#loop(max, valuesOf, options)
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    return this.values()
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
      const bytes = Buffer.from(this.#codec.encode(values[at] as T))
      chunk.push(bytes)
      size += bytes.length
    }
    return chunk
  }

  #loop<V>(
    max: number,
    pick: (deliveries: Delivery<T>[]) => V,
    options: BatchOptions | undefined,
  ): AsyncIterableIterator<V> {
    let current: string[] = []
    const take = batchTaker(
      max,
      options,
      (most, own) => this.#claim(most, current.splice(0), own),
      (most, own) => this.#claim(most, [], own),
    )
    const next = async (own: WaitOptions): Promise<V> => {
      const deliveries = await take(own)
      current = idsOf(deliveries)
      if (own.signal?.aborted || (options?.linger && isCancelled())) {
        await this.#holdings.settle('release', current.splice(0))
        throwIfCancelled(own)
      }
      return pick(deliveries)
    }
    // JavaScript leaves a loop alike for `break` and for a throw, so this has to assume the throw.
    return untilClosed(next, options, () => this.#holdings.settle(giveUp(), current.splice(0)))
  }

  /** Acknowledges `done` in the same round trip. */
  async #claim(
    max: number,
    done: string[],
    options: WaitOptions | undefined,
  ): Promise<Delivery<T>[]> {
    const head = [
      this.#holdings.consumer,
      String(Math.min(checkCount('max', max, 1), MOST_PER_CALL)),
      ...this.#policy,
    ]
    if (isCancelled(options)) await this.#holdings.settle('ack', done, options)
    for (let acks = done.filter((id) => this.#holdings.forget(id)); ; acks = []) {
      throwIfCancelled(options)
      const heard = this.#connection.rings.data
      const reply = (await this.#connection.run(RECEIVE, [...head, ...acks], options)) as
        | Buffer
        | [number, ...Buffer[]]
      if (!Array.isArray(reply)) throw endOf(closeError(reply))
      const deliveries = await this.#accept(reply)
      if (deliveries.length > 0) return deliveries
      if (reply.length === 1) await this.#connection.listen('data', heard, this.#pollMs, options)
    }
  }

  async #accept([attempt, ...pairs]: [number, ...Buffer[]]): Promise<Delivery<T>[]> {
    const holdings = this.#holdings
    const deliveries: Delivery<T>[] = []
    const burials: Promise<unknown>[] = []
    for (let at = 0; at < pairs.length; at += 2) {
      const id = String(pairs[at])
      try {
        deliveries.push({
          value: this.#codec.decode(new Uint8Array(pairs[at + 1] as Buffer)),
          id,
          attempt,
          ack: (options) => holdings.settle('ack', [id], options),
          retry: (options) => holdings.settle('retry', [id], options),
          release: (options) => holdings.settle('release', [id], options),
          [Symbol.asyncDispose]: () => holdings.settle(giveUp(), [id]),
        })
        holdings.add(id)
      } catch (error) {
        const reason = `It cannot be decoded: ${error instanceof Error ? error.message : error}`
        burials.push(this.#connection.run(BURY, [id, reason], undefined, 0))
      }
    }
    // One that fails stays pending, and is met again after its visibility timeout.
    await Promise.allSettled(burials)
    return deliveries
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
