import { inspect } from 'node:util'
import { bytesCodec, type MessageCodec } from '@x/containers'
import { checkCount, checkKeys, checkWait, StepIterator, summary } from '@x/internal'
import {
  Mutex,
  suspend,
  throwIfCancelled,
  type Waiter,
  WaitList,
  type WaitOptions,
} from '@x/scheduler'
import { checkArray, checkIds } from '../check.js'
import { DurableReceiver } from '../durable/durable-receiver.js'
import { Quarantine } from '../durable/quarantine.js'
import type { DeadLetter, Verdict } from '../durable/types.js'
import { ChannelClosedError, endOf } from '../errors.js'
import { DISK } from '../options.js'
import { Burials } from './burials.js'
import { copyOf } from './copy.js'
import { DiskChannelError, failed } from './errors.js'
import { type Closure, type Folder, openFolder, writeClosure } from './folder.js'
import type { DiskHold } from './holds.js'
import { Intake } from './intake.js'
import { LetterBox } from './letter-box.js'
import { Log } from './log.js'
import { LogReader } from './log-reader.js'
import { Outbox } from './outbox.js'
import { readSettings, type Settings } from './settings.js'
import type { DiskChannel, DiskChannelOptions } from './types.js'

class FolderChannel<T> extends DurableReceiver<T, DiskHold> implements DiskChannel<T> {
  protected readonly quarantine: Quarantine
  readonly #settings: Settings
  readonly #folder: Folder
  readonly #log: Log
  readonly #outbox: Outbox
  readonly #intake: Intake
  readonly #burials: Burials
  readonly #letters: LetterBox
  /** Two callers must not both send the same letter. */
  readonly #resending = new Mutex({ name: 'the dead letters of a disk channel' })
  readonly #waiters = new WaitList<Waiter<void>>()
  #closure: Closure | undefined
  #closing: Promise<void> | undefined
  #disconnecting: Promise<void> | undefined

  constructor(settings: Settings, folder: Folder, codec: MessageCodec<T>) {
    super(codec, settings.maxDeliveries)
    const shared = { ...settings, home: folder.home, onChange: () => this.#wakeAll() }
    this.quarantine = new Quarantine(settings.maxDeliveries, shared.onChange)
    this.#settings = settings
    this.#folder = folder
    this.#closure = folder.closure
    this.#closing = folder.closure && Promise.resolve()
    this.#log = new Log(folder.segments, folder.state, shared)
    this.#burials = new Burials(this.#log, shared)
    this.#letters = new LetterBox(folder.home, this.#burials)
    this.#outbox = new Outbox(this.#log, folder.state, this.#burials, this.quarantine, shared)
    this.#intake = new Intake(this.#log, settings, {
      checkOpen: () => this.#checkOpen(),
      changed: (what, options) => this.#changed(what, options),
    })
    this.#log.tidy()
  }

  send(value: T, options?: WaitOptions): Promise<void> {
    options = checkWait('DiskChannel.send', options)
    return this.#intake.send([value], this.codec, options)
  }

  async sendMany(values: readonly T[], options?: WaitOptions): Promise<void> {
    options = checkWait('DiskChannel.sendMany', options)
    await this.#intake.send([...checkArray(values)], this.codec, options)
  }

  async count(options?: WaitOptions): Promise<number> {
    checkWait('DiskChannel.count', options)
    this.#checkUsable(options)
    return this.#outbox.count
  }

  async deadLetters(max: number, options?: WaitOptions): Promise<DeadLetter[]> {
    checkWait('DiskChannel.deadLetters', options)
    this.#checkUsable(options)
    return await this.#letters.list(checkCount('max', max, 1))
  }

  async resendDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number> {
    options = checkWait('DiskChannel.resendDeadLetters', options)
    using _ = await this.#resending.lock(options)
    this.#checkConnected()
    return await this.#letters.resend(checkIds(ids), async (bytes) => {
      await this.#intake.send([bytes], bytesCodec, options)
      if (!this.#settings.sync) await this.#syncLog()
    })
  }

  async deleteDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number> {
    checkWait('DiskChannel.deleteDeadLetters', options)
    this.#checkUsable(options)
    return await this.#letters.delete(checkIds(ids), () => this.#checkUsable(options))
  }

  browse(options?: WaitOptions): AsyncIterableIterator<{ id: string; value: T }> {
    const { home, state } = this.#folder
    // Damage is dealt with when a receiver comes to it.
    const reader = new LogReader(this.#log, home, state.ledger, () => {})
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
        const messages = await reader.read().catch((error: unknown) => {
          throw failed('read', home.dir, error)
        })
        run = messages.filter(({ id }) => !this.#burials.has(id)).reverse()
      }
    }
    return new StepIterator({ next, leave: () => {} })
  }

  async sync(): Promise<void> {
    this.#checkConnected()
    await this.#syncLog()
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
    let hasRetriedLetters = false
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
        let work = this.#outbox.prepare()
        if (!work && this.#burials.size > 0 && !hasRetriedLetters) {
          hasRetriedLetters = true
          work = this.#burials.retry()
        }
        const isDrained = this.#outbox.count === 0 && this.#log.isIdle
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

  #checkOpen(): void {
    this.#checkConnected()
    if (this.#closure) throw new ChannelClosedError('send', [], this.#closure.error)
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

  #syncLog(): Promise<void> {
    return this.#log.sync().catch((error: unknown) => {
      throw failed('sync', this.#settings.dir, error)
    })
  }

  async #storeClosure(closure: Closure): Promise<void> {
    try {
      await this.#log.sync()
      await writeClosure(this.#folder.home, closure)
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
    } catch (error) {
      throw failed('sync', this.#settings.dir, error)
    } finally {
      await state.sync()
      await state.close().finally(unlock)
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('DiskChannel', {
      dir: this.#settings.dir,
      count: this.#outbox.count,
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
