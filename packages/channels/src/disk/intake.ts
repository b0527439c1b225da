import type { MessageCodec } from '@x/containers'
import { isCancelled, Mutex, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { checkEncoded } from '../check.js'
import { withUnsent } from '../errors.js'
import type { Batch } from './batch.js'
import { dueAfter } from './clock.js'
import { copyOf } from './copy.js'
import type { Delays } from './delayed/delays.js'
import { encodeLabel, NONE } from './delayed/label.js'
import { DiskChannelError, failed } from './errors.js'
import { type Log, type LogSettings, MESSAGE_OVERHEAD, roomFor } from './log.js'

const LARGEST_MESSAGE = 2 ** 30
/** The share of the room that delayed messages take when they count as having filled it. */
const FILLED = 3 / 4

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
  /** Set if they are delayed. */
  readonly label: Uint8Array | undefined
  confirmed: number
  /** The bytes of the next value, if that has to wait. */
  encoded: Uint8Array | undefined
}

/** What sending needs of the channel. */
interface Channel {
  /** Throws if it is closed or disconnected. */
  checkOpen(): void
  /** Waits until there may be new room. */
  waitForRoom(options: WaitOptions | undefined): Promise<void>
}

/** Sees each send through: encodes its values, waits for room, and tells which were not stored. */
export class Intake {
  readonly #log: Log
  readonly #delays: Delays
  readonly #settings: LogSettings
  readonly #channel: Channel
  /** While the folder is full, senders ask one at a time, in order. */
  readonly #turn: Mutex
  #hasWarned = false

  constructor(log: Log, delays: Delays, settings: LogSettings, channel: Channel) {
    this.#delays = delays
    this.#turn = new Mutex({ name: `room in ${settings.label}` })
    this.#log = log
    this.#settings = settings
    this.#channel = channel
  }

  async send<V>(
    values: V[],
    codec: MessageCodec<V>,
    options: WaitOptions | undefined,
    delay = 0,
  ): Promise<void> {
    const label =
      delay === 0
        ? undefined
        : encodeLabel({ due: dueAfter(delay), id: NONE, replaces: NONE, attempts: 0 })
    const send: Send<V> = { values, codec, label, confirmed: 0, encoded: undefined }
    let last: Part | undefined
    try {
      if (isCancelled(options) || !this.#turn.tryLock()) await this.#turn.lock(options)
      try {
        for (;;) {
          last = this.#addWhatFits(send)
          if (send.confirmed + (last?.count ?? 0) === send.values.length) break
          if (!last) await this.#waitForRoom(send, options)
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

  #waitForRoom<V>({ encoded, label }: Send<V>, options: WaitOptions | undefined): Promise<void> {
    const { budget, dir, maxBytes, room } = this.#settings
    const needed = roomFor(encoded as Uint8Array, label)
    const mayWarn = !this.#hasWarned && !room.has(needed)
    if (mayWarn && this.#delays.waitingBytes() > (budget - needed) * FILLED) {
      this.#hasWarned = true
      process.emitWarning(
        `A send to ${dir} waits, because delayed messages have filled maxBytes (${maxBytes}). Room comes back only as they come due. Raise maxBytes to hold more.`,
        { code: 'X_FULL_OF_DELAYED' },
      )
    }
    return this.#channel.waitForRoom(options)
  }

  #addWhatFits<V>(send: Send<V>): Part | undefined {
    const { label } = send
    const log = label ? this.#delays.log : this.#log
    this.#channel.checkOpen()
    let part: Part | undefined
    for (let next = send.confirmed; next < send.values.length; next++) {
      let message: Uint8Array
      try {
        message =
          send.encoded ??
          this.#checkSize(checkEncoded(send.codec.encode(send.values[next] as V)), label)
      } catch (error) {
        // The values before it are confirmed first, and then it fails again.
        if (part) break
        throw error
      }
      const batch = log.add(message, label)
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

  #checkSize(message: Uint8Array, label: Uint8Array | undefined): Uint8Array {
    const { budget, maxBytes } = this.#settings
    const largest = Math.min(budget - MESSAGE_OVERHEAD - (label?.length ?? 0), LARGEST_MESSAGE)
    if (message.length <= largest) return message
    const cause = `with maxBytes (${maxBytes}) the largest is ${largest}`
    throw new RangeError(`Cannot send a message of ${message.length} bytes: ${cause}`)
  }
}
