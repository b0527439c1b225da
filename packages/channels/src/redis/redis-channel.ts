import { inspect } from 'node:util'
import { bytesCodec, type MessageCodec } from '@x/containers'
import {
  checkCount,
  checkKeys,
  checkWait,
  ownTimers,
  summary,
  TLS_CLIENT,
  warnOnce,
} from '@x/internal'
import { throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { checkArray, checkIds } from '../check.js'
import { LETTERS_FROM } from '../durable/channel-command.js'
import { readSend } from '../durable/delay.js'
import { DurableReceiver } from '../durable/durable-receiver.js'
import { Quarantine } from '../durable/quarantine.js'
import type { ChannelStats, DeadLetter, DelayOptions, Verdict } from '../durable/types.js'
import { errorToText } from '../error-text.js'
import { REDIS, SENTINEL } from '../options.js'
import { Bell } from './bell.js'
import { CLOSE, COUNT, LEAVE, OPEN, STATS } from './channel-scripts.js'
import { Connection } from './connection.js'
import { listLetters, takeOutLetters } from './dead-letters.js'
import { Holdings } from './holdings.js'
import { SendLane } from './send-lane.js'
import { readSettings } from './settings.js'
import { TakeLane } from './take-lane.js'
import type { RedisChannel, RedisChannelOptions } from './types.js'
import type { RedisHold } from './verdicts.js'

/** Receipts expire anyway, so deleting them must not hold up a disconnect for long. */
const LEAVE_MS = 500

class StreamChannel<T> extends DurableReceiver<T, RedisHold> implements RedisChannel<T> {
  protected readonly quarantine: Quarantine
  readonly #connection: Connection
  readonly #bell: Bell
  readonly #holdings: Holdings
  readonly #sends: SendLane<T>
  readonly #takes: TakeLane
  #disconnecting: Promise<void> | undefined

  constructor(options: RedisChannelOptions & { codec?: MessageCodec<T> }) {
    const settings = readSettings(options)
    super(options.codec ?? (bytesCodec as MessageCodec<T>), settings.maxDeliveries)
    this.#connection = new Connection(settings, this.outages)
    this.quarantine = new Quarantine(this.#connection.settings.maxDeliveries, () =>
      this.#takes.wake(),
    )
    this.#bell = new Bell(this.#connection)
    this.#holdings = new Holdings(this.#connection, this.quarantine, () => this.#takes.start())
    this.#sends = new SendLane(this.#connection, this.#bell, this.codec, this.#holdings.consumer)
    this.#takes = new TakeLane(this.#connection, this.#bell, this.#holdings, this.quarantine)
  }

  /** A wrong address should show at once, so this waits only for a server that has answered. */
  async open(options: WaitOptions): Promise<void> {
    const connection = this.#connection
    const { server, target } = connection.settings
    try {
      const reply = await connection.persist(
        () => connection.attempt(OPEN, []),
        options,
        ({ kind, followsStall }) => kind === 'away' && !followsStall,
      )
      const [isOld, lacking, eviction] = reply as [number, unknown[], unknown?]
      connection.rights.lacking = lacking.map(String)
      connection.takesFlags = !isOld
      if (isOld)
        warnOnce('X_REDIS_VERSION', `The server of ${target} is too old: use Redis 7.0 or later`)
      if (eviction)
        warnOnce(
          'X_REDIS_EVICTION',
          `The server of ${target} may delete the channel with all its messages to free memory, since its maxmemory-policy is ${eviction}. Set that to noeviction`,
        )
    } catch (error) {
      throwIfCancelled(options)
      if (!server.login.tls && error instanceof Error && error.message.endsWith('ECONNRESET'))
        error.message += '. If the server expects TLS, use rediss://'
      throw error
    }
  }

  send(value: T, options?: DelayOptions): Promise<void> {
    if (!options) return this.#sends.send([value], 0, undefined)
    return this.#sendWith('RedisChannel.send', [value], options)
  }

  async sendMany(values: readonly T[], options?: DelayOptions): Promise<void> {
    if (!options) await this.#sends.send(checkArray(values), 0, undefined)
    else await this.#sendWith('RedisChannel.sendMany', checkArray(values), options)
  }

  async #sendWith(call: string, values: readonly T[], options: DelayOptions): Promise<void> {
    await this.#sends.send(values, ...readSend(call, options))
  }

  async count(options?: WaitOptions): Promise<number> {
    options = checkWait('RedisChannel.count', options)
    throwIfCancelled(options)
    await this.#sends.catchUp()
    return (await this.#connection.run(COUNT, [], options)) as number
  }

  async stats(options?: WaitOptions): Promise<ChannelStats> {
    options = checkWait('RedisChannel.stats', options)
    throwIfCancelled(options)
    await this.#sends.catchUp()
    const { visibilityTimeout } = this.#connection.settings
    const reply = await this.#connection.run(STATS, [`${visibilityTimeout}`], options)
    const [ready, delayed, held, dead] = reply as [number, number, number, number]
    return { ready, delayed, held, dead }
  }

  [LETTERS_FROM](skip: number, max: number): Promise<DeadLetter[]> {
    return listLetters(this.#connection, skip, max, undefined)
  }

  async deadLetters(max: number, options?: WaitOptions): Promise<DeadLetter[]> {
    options = checkWait('RedisChannel.deadLetters', options)
    return await listLetters(this.#connection, 0, checkCount('max', max, 1), options)
  }

  async resendDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number> {
    options = checkWait('RedisChannel.resendDeadLetters', options)
    return await takeOutLetters(this.#connection, checkIds(ids), 'resend', options)
  }

  async deleteDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number> {
    options = checkWait('RedisChannel.deleteDeadLetters', options)
    return await takeOutLetters(this.#connection, checkIds(ids), 'delete', options)
  }

  async close(error?: unknown): Promise<void> {
    await this.#sends.catchUp()
    const note = error === undefined ? '' : errorToText(error)
    await this.#connection.run(CLOSE, [note, `${this.#connection.settings.waitForReplicas}`])
  }

  disconnect(): Promise<void> {
    this.#disconnecting ??= this.#leave()
    return this.#disconnecting
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect()
  }

  protected take(max: number, done: RedisHold[], options?: WaitOptions): Promise<RedisHold[]> {
    return done.length === 0 ? this.#takes.take(max, options) : this.#takeAfter(done, max, options)
  }

  /** The acknowledgement travels together with the request for more. */
  async #takeAfter(done: RedisHold[], max: number, options?: WaitOptions): Promise<RedisHold[]> {
    const [acknowledged, taken] = await Promise.allSettled([
      this.settle('ack', done, options),
      this.#takes.take(max, options),
    ])
    if (taken.status === 'rejected') throw taken.reason
    if (acknowledged.status === 'fulfilled') return taken.value
    await this.settle('release', taken.value, options)
    throw acknowledged.reason
  }

  protected settle(verdict: Verdict, holds: RedisHold[], options?: WaitOptions): Promise<void> {
    return this.#holdings.settle(verdict, holds, options)
  }

  protected override consume(holds: RedisHold[], options?: WaitOptions): Promise<void> {
    return this.#holdings.consume(holds, options)
  }

  protected postpone(hold: RedisHold, delay: number, options?: WaitOptions): Promise<void> {
    return this.#holdings.postpone(hold, delay, options)
  }

  protected bury(hold: RedisHold, reason: string, options?: WaitOptions): Promise<void> {
    return this.#holdings.bury(hold, reason, options)
  }

  protected isPassing(error: unknown): boolean {
    return this.#connection.isPassing(error)
  }

  async #leave(): Promise<void> {
    const lanes = [this.#sends, this.#takes]
    await Promise.all([this.#takes.end(), this.#sends.catchUp().then(() => this.#sends.end())])
    await this.#holdings.end()
    const spent = lanes.flatMap(({ receipt }) => (receipt.isDisposable ? [receipt.field] : []))
    if (spent.length > 0 && this.#connection.isOpen) {
      await new Promise((resolve) => {
        ownTimers().setTimeout(resolve, LEAVE_MS).unref()
        void this.#connection.attempt(LEAVE, spent).then(resolve)
      })
    }
    this.#connection.disconnect()
    this.#bell.close()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('RedisChannel', {
      name: this.#connection.settings.name,
      held: this.#holdings.open.length,
      connected: this.#connection.isOpen,
    })
  }
}

/**
 * Opens a channel on Redis 7.0 or later, for bytes or, with a codec, for values.
 *
 * @example
 * ```ts
 * import { jsonCodec, redisChannel } from '@x/channels/redis'
 *
 * const url = process.env.REDIS_URL
 * await using mails = await redisChannel({ url, name: 'mails', codec: jsonCodec<string>() })
 * await mails.send('welcome')
 * const delivery = await mails.claim()
 * console.log(delivery.value) // => welcome
 * await delivery.ack()
 * ```
 */
export function redisChannel<T>(
  options: RedisChannelOptions & { codec: MessageCodec<T> },
): Promise<RedisChannel<T>>
/** Opens a channel of bytes on Redis 7.0 or later. */
export function redisChannel(options: RedisChannelOptions): Promise<RedisChannel<Uint8Array>>
export async function redisChannel<T>(
  options: RedisChannelOptions & { codec?: MessageCodec<T> },
): Promise<RedisChannel<T>> {
  checkKeys('redisChannel', options, REDIS)
  checkKeys('The sentinel of redisChannel', options?.sentinel, SENTINEL)
  if (typeof options?.tls === 'object')
    checkKeys('The tls of redisChannel', options.tls, TLS_CLIENT)
  throwIfCancelled(options)
  const channel = new StreamChannel(options)
  try {
    await channel.open({ signal: options.signal })
    return channel
  } catch (error) {
    await channel.disconnect()
    throw error
  }
}
