import { inspect } from 'node:util'
import { bytesCodec, type MessageCodec } from '@x/containers'
import { checkCount, checkKeys, checkWait, StepIterator, summary } from '@x/internal'
import {
  isCancelled,
  Mutex,
  suspend,
  throwIfCancelled,
  type Waiter,
  WaitList,
  type WaitOptions,
} from '@x/scheduler'
import { checkArray, checkEncoded, checkIds } from '../check.js'
import { DurableReceiver } from '../durable/durable-receiver.js'
import { Quarantine } from '../durable/quarantine.js'
import type { DeadLetter, Verdict } from '../durable/types.js'
import { ChannelClosedError, endOf, withUnsent } from '../errors.js'
import { DISK } from '../options.js'
import type { Batch } from './batch.js'
import { copyOf } from './copy.js'
import { listLetters, readLetter, takeOutLetters } from './dead-letters.js'
import { DiskChannelError, failed } from './errors.js'
import { type Closure, type Folder, openFolder, writeClosure } from './folder.js'
import type { DiskHold } from './holds.js'
import { Log, MESSAGE_OVERHEAD } from './log.js'
import { LogReader } from './log-reader.js'
import { Outbox } from './outbox.js'
import { readSettings, type Settings } from './settings.js'
import type { DiskChannel, DiskChannelOptions } from './types.js'

const LARGEST_MESSAGE = 2 ** 30

/** The `count` messages of one send that a batch has from its index `first` on. */
interface Part {
  readonly batch: Batch
  readonly first: number
  count: number
}

/** How far a send has come. */
interface Send<V> {
  readonly values: readonly V[]
  readonly codec: MessageCodec<V>
  confirmed: number
  /** The bytes of the next value, if that has to wait. */
  encoded: Uint8Array | undefined
}

class FolderChannel<T> extends DurableReceiver<T, DiskHold> implements DiskChannel<T> {
  protected readonly quarantine: Quarantine
  readonly #settings: Settings
  readonly #folder: Folder
  readonly #log: Log
  readonly #outbox: Outbox
  /** While the folder is full, senders ask one at a time, in order. */
  readonly #turn = new Mutex({ name: 'room in a disk channel' })
  /** Two callers must not both send the same letter. */
  readonly #resending = new Mutex({ name: 'the dead letters of a disk channel' })
  readonly #waiters = new WaitList<Waiter<void>>()
  #closure: Closure | undefined
  #closing: Promise<void> | undefined
  #disconnecting: Promise<void> | undefined

  constructor(settings: Settings, folder: Folder, codec: MessageCodec<T>) {
    super(codec)
    const shared = { ...settings, onChange: () => this.#wakeAll() }
    this.quarantine = new Quarantine(settings.maxDeliveries, shared.onChange)
    this.#settings = settings
    this.#folder = folder
    this.#closure = folder.closure
    this.#closing = folder.closure && Promise.resolve()
    this.#log = new Log(folder.segments, folder.state, shared)
    this.#outbox = new Outbox(this.#log, folder.state, shared)
    this.#log.tidy()
  }

  send(value: T, options?: WaitOptions): Promise<void> {
    options = checkWait('DiskChannel.send', options)
    return this.#send([value], this.codec, options)
  }

  async sendMany(values: readonly T[], options?: WaitOptions): Promise<void> {
    options = checkWait('DiskChannel.sendMany', options)
    await this.#send([...checkArray(values)], this.codec, options)
  }

  async #send<V>(
    values: V[],
    codec: MessageCodec<V>,
    options: WaitOptions | undefined,
  ): Promise<void> {
    const send: Send<V> = { values, codec, confirmed: 0, encoded: undefined }
    let last: Part | undefined
    try {
      if (isCancelled(options) || !this.#turn.tryLock()) await this.#turn.lock(options)
      try {
        for (;;) {
          last = this.#addWhatFits(send)
          if (send.confirmed + (last?.count ?? 0) === send.values.length) break
          if (!last) await this.#changed('room in a disk channel', options)
          else await last.batch.done.then(() => this.#confirm(send, last as Part))
          throwIfCancelled(options)
        }
      } finally {
        this.#turn.unlock()
      }
      // The turn is free by now, so that the next sender can share this sync.
      await last?.batch.done
      if (last) this.#confirm(send, last)
    } catch (error) {
      throw withUnsent(error, send.values.slice(send.confirmed))
    }
  }

  async count(options?: WaitOptions): Promise<number> {
    checkWait('DiskChannel.count', options)
    this.#checkUsable(options)
    return this.#folder.state.ledger.size
  }

  async deadLetters(max: number, options?: WaitOptions): Promise<DeadLetter[]> {
    checkWait('DiskChannel.deadLetters', options)
    this.#checkUsable(options)
    return await listLetters(this.#settings.dir, checkCount('max', max, 1))
  }

  async resendDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number> {
    options = checkWait('DiskChannel.resendDeadLetters', options)
    using _ = await this.#resending.lock(options)
    this.#checkConnected()
    return await takeOutLetters(this.#settings.dir, checkIds(ids), async (path) => {
      const letter = await readLetter(path)
      if (!letter) return
      if (!letter.isWhole) {
        const message = `Cannot resend dead letter ${letter.id}: it holds damaged bytes, and no message`
        throw new DiskChannelError('ERR_DISK_DAMAGED', path, message)
      }
      await this.#send([letter.bytes], bytesCodec, options)
      if (!this.#settings.sync) await this.#log.sync()
    })
  }

  async deleteDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number> {
    checkWait('DiskChannel.deleteDeadLetters', options)
    this.#checkUsable(options)
    return await takeOutLetters(this.#settings.dir, checkIds(ids), () => this.#checkUsable(options))
  }

  browse(options?: WaitOptions): AsyncIterableIterator<{ id: string; value: T }> {
    // Damage is dealt with when a receiver comes to it.
    const reader = new LogReader(this.#log, this.#folder.state.ledger, () => {})
    let run: Awaited<ReturnType<LogReader['read']>> = []
    const next = async (): Promise<IteratorResult<{ id: string; value: T }, undefined>> => {
      checkWait('DiskChannel.browse', options)
      for (;;) {
        const message = run.pop()
        if (message) {
          const value = this.codec.decode(copyOf(message.bytes))
          return { done: false, value: { id: `${message.id}`, value } }
        }
        if (!reader.hasMore) return { done: true, value: undefined }
        this.#checkUsable(options)
        run = (await reader.read()).reverse()
      }
    }
    return new StepIterator({ next, leave: () => {} })
  }

  async sync(): Promise<void> {
    this.#checkConnected()
    await this.#log.sync()
    await this.#folder.state.sync()
  }

  async close(error?: unknown): Promise<void> {
    if (!this.#closing) this.#checkConnected()
    this.#closure ??= { error }
    this.#closing ??= this.#storeClosure(this.#closure)
    this.#wakeAll()
    await this.#closing
  }

  disconnect(): Promise<void> {
    this.#disconnecting ??= this.#leave()
    this.#wakeAll()
    return this.#disconnecting
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect()
  }

  protected async take(max: number, done: DiskHold[], options?: WaitOptions): Promise<DiskHold[]> {
    const { state } = this.#folder
    const acknowledged = this.settle('ack', done)
    try {
      for (;;) {
        this.#checkUsable(options)
        const holds = this.#outbox.take(max)
        if (holds.length > 0) {
          // The attempt has to count even if this message ends the process.
          await state.save()
          // A disconnect has released them meanwhile.
          this.#checkConnected()
          return holds
        }
        const work = this.#outbox.prepare()
        const isDrained = state.ledger.size === 0 && this.#log.isIdle
        if (!work && this.#closure && isDrained) throw endOf(this.#closure.error)
        await (work ?? this.#changed('a value from a disk channel', options))
      }
    } catch (error) {
      await acknowledged
      throw error
    }
  }

  protected settle(verdict: Verdict, holds: DiskHold[]): Promise<void> {
    return this.#outbox.settle(verdict, holds)
  }

  protected bury(hold: DiskHold, reason: string): Promise<void> {
    return this.#outbox.bury(hold, reason)
  }

  #addWhatFits<V>(send: Send<V>): Part | undefined {
    this.#checkConnected()
    if (this.#closure) throw new ChannelClosedError('send', [], this.#closure.error)
    let part: Part | undefined
    for (let next = send.confirmed; next < send.values.length; next++) {
      let message: Uint8Array
      try {
        message =
          send.encoded ?? this.#checkSize(checkEncoded(send.codec.encode(send.values[next] as V)))
      } catch (error) {
        // The values before it are confirmed first, and then it fails again.
        if (part) break
        throw error
      }
      const batch = this.#log.add(message)
      // A copy, since a codec may reuse its array.
      send.encoded = batch ? undefined : (send.encoded ?? copyOf(message))
      if (!batch) break
      part ??= { batch, first: batch.count - 1, count: 0 }
      part.count++
    }
    return part
  }

  #confirm<V>(send: Send<V>, { batch, first, count }: Part): void {
    const stored = Math.min(Math.max(batch.confirmed - first, 0), count)
    send.confirmed += stored
    if (stored === count) return
    // Each sender needs an error of its own, for its `unsent`.
    const { code, path, message, cause } = failed('write to', this.#settings.dir, batch.error)
    throw new DiskChannelError(code, path, message, { cause })
  }

  #checkSize(message: Uint8Array): Uint8Array {
    const { budget, maxBytes } = this.#settings
    const largest = Math.min(budget - MESSAGE_OVERHEAD, LARGEST_MESSAGE)
    if (message.length <= largest) return message
    const cause = `with maxBytes (${maxBytes}) the largest is ${largest}`
    throw new RangeError(`Cannot send a message of ${message.length} bytes: ${cause}`)
  }

  #changed(what: string, options: WaitOptions | undefined): Promise<void> {
    const mode = { signal: options?.signal, external: true }
    return suspend(what, (waiter) => this.#waiters.add(waiter), mode)
  }

  #wakeAll(): void {
    for (const waiter of this.#waiters.drain()) waiter.resume()
  }

  #checkUsable(options: WaitOptions | undefined): void {
    throwIfCancelled(options)
    this.#checkConnected()
  }

  #checkConnected(): void {
    if (!this.#disconnecting) return
    const { dir } = this.#settings
    throw new DiskChannelError(
      'ERR_DISK_DISCONNECTED',
      dir,
      `Cannot use ${dir}: it is disconnected`,
    )
  }

  async #storeClosure(closure: Closure): Promise<void> {
    try {
      await this.#log.sync()
      await writeClosure(this.#settings.dir, closure)
    } catch (error) {
      this.#closing = undefined
      throw failed('close', this.#settings.dir, error)
    }
  }

  async #leave(): Promise<void> {
    const { state, unlock } = this.#folder
    try {
      await Promise.allSettled([this.#outbox.end(), this.#closing])
      await this.#log.close()
    } finally {
      await state.sync()
      await state.close().finally(unlock)
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('DiskChannel', {
      dir: this.#settings.dir,
      count: this.#folder.state.ledger.size,
      closed: !!this.#closure,
      connected: !this.#disconnecting,
    })
  }
}

/**
 * Opens a durable channel in a folder, for bytes or, with a codec, for values.
 *
 * @example
 * ```ts
 * import { diskChannel, jsonCodec } from '@x/channels/disk'
 *
 * await using jobs = await diskChannel({ dir: 'jobs', codec: jsonCodec<string>() })
 * await jobs.send('resize')
 * const delivery = await jobs.claim()
 * console.log(delivery.value) // => resize
 * await delivery.ack()
 * ```
 */
export function diskChannel<T>(
  options: DiskChannelOptions & { codec: MessageCodec<T> },
): Promise<DiskChannel<T>>
/** Opens a durable channel of bytes in a folder. */
export function diskChannel(options: DiskChannelOptions): Promise<DiskChannel<Uint8Array>>
export async function diskChannel<T>(
  options: DiskChannelOptions & { codec?: MessageCodec<T> },
): Promise<DiskChannel<T>> {
  checkKeys('diskChannel', options, DISK)
  const settings = readSettings(options)
  throwIfCancelled(options)
  const folder = await openFolder(settings.dir, settings.onError).catch((error: unknown) => {
    throw failed('open', settings.dir, error)
  })
  return new FolderChannel(settings, folder, options.codec ?? (bytesCodec as MessageCodec<T>))
}
