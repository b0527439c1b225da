// Invariants:
// - The messages and the close are in the ring, which all ends share. An end has only its own waiters.
// - A message leaves the ring in the tick in which its receive is resumed, so cancelling loses none.
// - A message that has left the ring is given as a value, or else as the `bytes` of the codec's error.
import { inspect } from 'node:util'
import type { Worker } from 'node:worker_threads'
import { bytesCodec, type MessageCodec } from '@x/containers'
import { checkCount, checkKeys, checkWait, summary } from '@x/internal'
import { ThreadCrashError, type WaitOptions } from '@x/scheduler'
import { checkArray, checkEncoded } from '../check.js'
import { errorFromText, errorToText } from '../error-text.js'
import { ChannelClosedError, endOf, withUnsent } from '../errors.js'
import { untilClosed } from '../iterate.js'
import { batchTaker } from '../linger.js'
import { BATCHES } from '../options.js'
import type { SelectCase } from '../select.js'
import type { BatchOptions } from '../types.js'
import { threadEnded, watchPoolThreads } from './crash-watch.js'
import { RetryList } from './retry-list.js'
import {
  BLOCKED,
  CLOSED,
  DATA_BELL,
  MESSAGE_HEADER,
  ROOM_BELL,
  SENT,
  SharedRing,
} from './shared-ring.js'
import { isDone, Side, type Tried } from './side.js'
import type { ThreadChannel, ThreadChannelHandle } from './types.js'

/** Keeps the bytes of the value for which a send waits, so that it is encoded once. */
interface Send {
  message: Uint8Array | undefined
}

const OK = { value: undefined }

/** One opening of a thread channel. It turns values into the messages of the ring, and back. */
export class ChannelEnd<T> implements ThreadChannel<T> {
  readonly handle: ThreadChannelHandle
  readonly #ring: SharedRing
  readonly #codec: MessageCodec<T>
  readonly #senders: Side
  readonly #receivers: Side
  /** The error of the close. `close` keeps the one it was given, or `#error` rebuilds it once. */
  #closeError: unknown
  /** What `#takeUpTo` met behind the good messages of a batch. The next `#take` throws it. */
  #deferred: { error: unknown } | undefined

  constructor(handle: ThreadChannelHandle, codec: MessageCodec<T> | undefined) {
    const label = handle.name === undefined ? 'a thread channel' : `thread channel "${handle.name}"`
    const ring = new SharedRing(handle.memory)
    const isClosure = (error: unknown): boolean =>
      error instanceof ChannelClosedError || error === this.#closeError
    this.handle = handle
    this.#ring = ring
    this.#codec = codec ?? (bytesCodec as MessageCodec<T>)
    this.#senders = new Side(new RetryList(ring, ROOM_BELL), `room in ${label}`, isClosure)
    this.#receivers = new Side(new RetryList(ring, DATA_BELL), `a value from ${label}`, isClosure)
    watchPoolThreads(handle.memory, ring)
  }

  get size(): number {
    return this.#ring.size
  }

  get length(): number {
    return this.#ring.length
  }

  get closed(): boolean {
    return this.#ring.closed
  }

  trySend(value: T): boolean {
    return this.#senders.isFree && isDone(this.#push(this.#encode(value), value))
  }

  trySendMany(values: readonly T[]): number {
    checkArray(values)
    let count = 0
    try {
      while (count < values.length && this.trySend(values[count] as T)) count++
    } catch (error) {
      throw withUnsent(error, values.slice(count))
    }
    return count
  }

  send(value: T, options?: WaitOptions): Promise<void> {
    const send: Send = { message: undefined }
    return this.#senders.perform('ThreadChannel.send', () => this.#put(value, send), options)
  }

  async sendMany(given: readonly T[], options?: WaitOptions): Promise<void> {
    const values = [...checkArray(given)]
    const send: Send = { message: undefined }
    let next = 0
    const putRest = (): Tried<undefined> => {
      for (; next < values.length; next++) {
        const tried = this.#put(values[next] as T, send)
        if (!isDone(tried)) return tried
      }
      return OK
    }
    try {
      await this.#senders.perform('ThreadChannel.sendMany', putRest, options)
    } catch (error) {
      throw withUnsent(error, values.slice(next))
    }
  }

  onSend<R, C>(value: T, handler: () => R, onClosed?: (error: unknown) => C): SelectCase<R | C> {
    const send: Send = { message: undefined }
    return this.#senders.selectCase(() => this.#put(value, send), handler, onClosed)
  }

  tryReceive(): { value: T } | undefined {
    const tried = this.#receivers.isFree ? this.#take() : BLOCKED
    return isDone(tried) ? tried : undefined
  }

  tryReceiveMany(max: number): T[] {
    checkCount('max', max, 1)
    const tried = this.#receivers.isFree ? this.#takeUpTo(max) : BLOCKED
    return isDone(tried) ? tried.value : []
  }

  receive(options?: WaitOptions): Promise<T> {
    return this.#receivers.perform('ThreadChannel.receive', this.#take, options)
  }

  async receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    checkCount('max', max, 1)
    const take = (): Tried<T[]> => this.#takeUpTo(max)
    return await this.#receivers.perform('ThreadChannel.receiveMany', take, options)
  }

  onReceive<R, C>(handler: (value: T) => R, onClosed?: (error: unknown) => C): SelectCase<R | C> {
    return this.#receivers.selectCase(this.#take, handler, onClosed)
  }

  values(options?: WaitOptions): AsyncIterableIterator<T> {
    checkWait('ThreadChannel.values', options)
    return untilClosed((own) => this.receive(own), options)
  }

  batches(max: number, options?: BatchOptions): AsyncIterableIterator<T[]> {
    checkKeys('ThreadChannel.batches', options, BATCHES)
    return untilClosed(batchTaker(max, options, this.receiveMany.bind(this)), options)
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    return this.values()
  }

  close(error?: unknown): void {
    const isFirst = this.#ring.close(error === undefined ? '' : errorToText(error))
    if (isFirst) this.#closeError = error
  }

  [Symbol.dispose](): void {
    this.close()
  }

  watch(worker: Worker): void {
    const { threadId } = worker
    worker.once('exit', (code) => threadEnded(this.#ring, threadId, code !== 0))
  }

  /** What a closed channel was closed with, here or on another thread. */
  get #error(): unknown {
    const { note } = this.#ring
    if (this.#closeError === undefined && note) {
      const error = errorFromText(note)
      this.#closeError =
        error.name === 'ThreadCrashError' ? new ThreadCrashError(error.message) : error
    }
    return this.#closeError
  }

  #put(value: T, send: Send): Tried<undefined> {
    const message = send.message ?? this.#encode(value)
    const tried = this.#push(message, value)
    if (isDone(tried)) send.message = undefined
    // A copy, since a codec may reuse its array.
    else send.message ??= new Uint8Array(message)
    return tried
  }

  #encode(value: T): Uint8Array {
    const message = checkEncoded(this.#codec.encode(value))
    if (message.length > this.size - MESSAGE_HEADER) {
      const cause = `with its header of ${MESSAGE_HEADER} it exceeds size (${this.size} bytes)`
      throw new RangeError(`Cannot send a message of ${message.length} bytes: ${cause}`)
    }
    return message
  }

  #push(message: Uint8Array, value: T): Tried<undefined> {
    const result = this.#ring.push(message)
    if (result === CLOSED) throw new ChannelClosedError('send', [value], this.#error)
    return result === SENT ? OK : result
  }

  readonly #take = (): Tried<T> => {
    const deferred = this.#deferred
    this.#deferred = undefined
    if (deferred) throw deferred.error
    const message = this.#ring.pop()
    if (message === CLOSED) throw endOf(this.#error)
    if (typeof message === 'number') return message
    try {
      return { value: this.#codec.decode(message) }
    } catch (error) {
      // It has left the ring, so the error is the only place to keep it.
      if (error instanceof Error) Reflect.set(error, 'bytes', message)
      throw error
    }
  }

  #takeUpTo(max: number): Tried<T[]> {
    const first = this.#take()
    if (!isDone(first)) return first
    const values = [first.value]
    try {
      while (values.length < max) {
        const next = this.#take()
        if (!isDone(next)) break
        values.push(next.value)
      }
    } catch (error) {
      this.#deferred = { error }
    }
    return { value: values }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('ThreadChannel', { length: this.length, size: this.size, closed: this.closed })
  }
}
