// A send goes through the intake into one of two logs, and a receive takes it from the outbox. They
// are logs on `node:fs`, and not SQLite: Node 20 has none, its calls block the event loop, and we
// ship no native addon.
//
// Invariants:
// - A delivery is handed out only once the system has its attempt.
// - Every change that a sender or receiver may wait for wakes them all, and each looks again.
// - A disconnect unlocks the folder last, and also if one of its steps has failed.

import { inspect } from 'node:util'
import { bytesCodec, type MessageCodec } from '@x/containers'
import { checkCount, checkWait, summary } from '@x/internal'
import { Mutex, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { checkArray, checkIds } from '../check.js'
import { LETTERS_FROM } from '../durable/channel-command.js'
import { readSend } from '../durable/delay.js'
import { DurableReceiver } from '../durable/durable-receiver.js'
import { Quarantine } from '../durable/quarantine.js'
import type { ChannelStats, DeadLetter, DelayOptions, Verdict } from '../durable/types.js'
import { ChannelClosedError, endOf } from '../errors.js'
import { browse } from './browse.js'
import { Burials } from './burials.js'
import { Delays } from './delayed/delays.js'
import { ShelfReader } from './delayed/read.js'
import { DiskChannelError, failed, hasCode } from './errors.js'
import { type Closure, type Folder, writeClosure } from './folder.js'
import { READY } from './format.js'
import type { DiskHold } from './holds.js'
import { Intake } from './intake.js'
import { LetterBox } from './letter-box.js'
import { Log } from './log.js'
import { LogReader } from './log-reader.js'
import { Outbox } from './outbox.js'
import { Room } from './room.js'
import type { Settings } from './settings.js'
import type { DiskChannel } from './types.js'
import { Waits } from './waits.js'

/**
 * Keeps each channel until it is disconnected, even if the program has dropped it. The garbage
 * collector would close its files, which frees the lock on Windows, and crashes Node 26.
 */
const connected = new Set<object>()

/** The channel of a folder that is open. */
export class FolderChannel<T> extends DurableReceiver<T, DiskHold> implements DiskChannel<T> {
  protected readonly quarantine: Quarantine
  readonly #settings: Settings
  readonly #folder: Folder
  /** The messages that were sent with no delay. `#delays` has the others. */
  readonly #log: Log
  readonly #delays: Delays
  readonly #outbox: Outbox
  readonly #intake: Intake
  readonly #burials: Burials
  readonly #letters: LetterBox
  /** Two callers must not both send the same letter. */
  readonly #resending = new Mutex({ name: 'the dead letters of a disk channel' })
  readonly #waits: Waits
  /** Set by the first `close`, of this process or an earlier one. From then on sends are refused. */
  #closure: Closure | undefined
  /** The storing of `#closure`. A failure clears it, so that the next `close` tries again. */
  #closing: Promise<void> | undefined
  /** Set by the first `disconnect`. From then on calls are refused. */
  #disconnecting: Promise<void> | undefined

  constructor(settings: Settings, folder: Folder, codec: MessageCodec<T>) {
    super(codec, settings.maxDeliveries)
    connected.add(this)
    this.#waits = new Waits(
      settings.label,
      () => this.#outbox.underWay ?? this.#log.underWay ?? this.#delays.underWay,
    )
    const room = new Room(settings.budget)
    const shared = { ...settings, home: folder.home, room, onChange: () => this.#waits.wakeAll() }
    this.quarantine = new Quarantine(settings.maxDeliveries, shared.onChange)
    this.#settings = settings
    this.#folder = folder
    this.#closure = folder.closure
    this.#closing = folder.closure && Promise.resolve()
    this.#log = new Log(folder.segments, folder.state, shared, READY)
    this.#delays = new Delays(folder.delayed, folder.state, shared)
    this.#burials = new Burials(this.#log, this.#delays, shared)
    this.#letters = new LetterBox(folder.home, this.#burials)
    this.#outbox = new Outbox(
      this.#log,
      folder.state,
      this.#delays,
      this.#burials,
      this.quarantine,
      shared,
    )
    this.#intake = new Intake(this.#log, this.#delays, shared, {
      checkOpen: () => this.#checkOpen(),
      waitForRoom: (options) => this.#waits.forRoom(this.#delays.shelves.nextDue, options),
    })
    // A process that was killed may have left files that are no longer needed.
    this.#log.tidy()
    this.#delays.tidy()
  }

  send(value: T, options?: DelayOptions): Promise<void> {
    if (options) return this.#sendWith('DiskChannel.send', [value], options)
    return this.#intake.send([value], this.codec, undefined)
  }

  async sendMany(values: readonly T[], options?: DelayOptions): Promise<void> {
    const own = [...checkArray(values)]
    if (options) await this.#sendWith('DiskChannel.sendMany', own, options)
    else await this.#intake.send(own, this.codec, undefined)
  }

  async count(options?: WaitOptions): Promise<number> {
    checkWait('DiskChannel.count', options)
    this.#checkUsable(options)
    return this.#outbox.count
  }

  async stats(options?: WaitOptions): Promise<ChannelStats> {
    checkWait('DiskChannel.stats', options)
    this.#checkUsable(options)
    // A verdict that is being stored would leave its message in no state.
    await this.#outbox.underWay
    const dead = await this.#letters.count()
    const { count, held } = this.#outbox
    const delayed = this.#delays.countWaiting()
    return { ready: count - held - delayed, delayed, held, dead }
  }

  async [LETTERS_FROM](skip: number, max: number): Promise<DeadLetter[]> {
    this.#checkUsable(undefined)
    return await this.#letters.list(skip, max)
  }

  async deadLetters(max: number, options?: WaitOptions): Promise<DeadLetter[]> {
    checkWait('DiskChannel.deadLetters', options)
    this.#checkUsable(options)
    return await this.#letters.list(0, checkCount('max', max, 1))
  }

  async resendDeadLetters(ids: readonly string[], options?: WaitOptions): Promise<number> {
    options = checkWait('DiskChannel.resendDeadLetters', options)
    using _ = await this.#resending.lock(options)
    this.#checkConnected()
    return await this.#letters.resend(checkIds(ids), async (bytes) => {
      await this.#intake.send([bytes], bytesCodec, options)
      // The letter is deleted next, so its message has to outlast a power cut.
      if (!this.#settings.sync) await this.#syncLogs()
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
    const readers = [
      new LogReader(this.#log, home, state.ledger, () => {}),
      new ShelfReader(this.#delays.shelves, home),
    ]
    return browse(readers, this.codec, options, {
      dir: home.dir,
      checkUsable: () => this.#checkUsable(options),
      isLetter: (id) => this.#burials.has(id),
    })
  }

  async sync(): Promise<void> {
    this.#checkConnected()
    await this.#syncLogs()
    await this.#folder.state.sync()
    await this.#delays.sync()
  }

  async close(error?: unknown): Promise<void> {
    if (!this.#closing) this.#checkConnected()
    this.#closure ??= { error }
    this.#closing ??= this.#storeClosure(this.#closure)
    this.#waits.wakeAll()
    await this.#closing
  }

  disconnect(): Promise<void> {
    this.#disconnecting ??= this.#leave()
    this.#waits.wakeAll()
    return this.#disconnecting
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect()
  }

  protected async take(max: number, done: DiskHold[], options?: WaitOptions): Promise<DiskHold[]> {
    const acknowledged = this.settle('ack', done)
    let hasRetriedLetters = false
    try {
      for (;;) {
        this.#checkUsable(options)
        // Hand out what is at hand.
        const holds = this.#outbox.take(max)
        if (holds.length > 0) {
          // The attempt has to count even if this message ends the process.
          await this.#outbox.save()
          // A disconnect has released them meanwhile.
          this.#checkConnected()
          return holds
        }
        // Or else read on, or bury a message that has no attempt left.
        const preparing = this.#outbox.prepare()
        if (preparing) {
          await preparing
        } else if (this.#burials.size > 0 && !hasRetriedLetters) {
          // With nothing to deliver, try once to store the letters that are put off.
          hasRetriedLetters = true
          await this.#burials.retry()
        } else {
          // Nothing is left to do, so end or wait.
          if (this.#closure && this.#isDrained) throw endOf(this.#closure.error)
          await this.#waits.forMessage(this.#outbox.wakeAt, options)
        }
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

  protected postpone(hold: DiskHold, delay: number): Promise<void> {
    return this.#outbox.postpone(hold, delay)
  }

  protected isPassing(error: unknown): boolean {
    return hasCode(error, 'ERR_DISK_FAILED', 'ERR_DISK_FULL')
  }

  /** Whether no message is left, and none is on its way to the disk. */
  get #isDrained(): boolean {
    return this.#outbox.count === 0 && this.#log.isIdle && this.#delays.log.isIdle
  }

  async #sendWith(call: string, values: T[], options: DelayOptions): Promise<void> {
    const [delay, waitOptions] = readSend(call, options)
    await this.#intake.send(values, this.codec, waitOptions, delay)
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

  async #syncLogs(action = 'sync'): Promise<void> {
    try {
      await this.#log.sync()
      await this.#delays.log.sync()
    } catch (error) {
      throw failed(action, this.#settings.dir, error)
    }
  }

  async #storeClosure(closure: Closure): Promise<void> {
    try {
      await this.#syncLogs('close')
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
      await this.#delays.close().finally(() => this.#log.close())
    } catch (error) {
      throw failed('sync', this.#settings.dir, error)
    } finally {
      connected.delete(this)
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
