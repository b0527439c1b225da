import { inspect } from 'node:util'
import type { Worker } from 'node:worker_threads'
import { bytesCodec, type MessageCodec } from '@x/containers'
import { checkCount, checkKeys, checkWait, isSharedMemory, summary } from '@x/internal'
import {
  isCancelled,
  proceed,
  suspend,
  ThreadCrashError,
  type Waiter,
  type WaitOptions,
} from '@x/scheduler'
import { checkArray, checkEncoded } from '../check.js'
import { errorFromText, errorToText } from '../error-text.js'
import { ChannelClosedError, endOf, withUnsent } from '../errors.js'
import { untilClosed } from '../iterate.js'
import { batchTaker } from '../linger.js'
import { BATCHES, OPEN_THREAD_CHANNEL, THREAD_CHANNEL } from '../options.js'
import { checkHandler, closedOutcome, type Outcome, type SelectCase } from '../select.js'
import type { BatchOptions, LocalReceiver, LocalSender } from '../types.js'
import { threadEnded, watchPoolThreads } from './crash-watch.js'
import { RetryList } from './retry-list.js'
import {
  BLOCKED,
  type BUSY,
  CLOSED,
  DATA_BELL,
  HEADER_SIZE,
  MESSAGE_HEADER,
  ROOM_BELL,
  SENT,
  SharedRing,
} from './shared-ring.js'

const KIND = '@x/channels/threads/2'

/** Passes through `workerData`, `postMessage` and `offload`, to be given to `openThreadChannel`. */
export interface ThreadChannelHandle {
  /** Marks it as a handle of this version. */
  readonly kind: string
  /** The channel's ring. Do not write to it. */
  readonly memory: SharedArrayBuffer
  readonly name?: string
}

/**
 * A bounded channel in shared memory. A `try` call also fails, for a moment, while another thread
 * is in the middle of the same operation. Received bytes are a copy, which like a
 * `Buffer` may share its `buffer` with others.
 */
export interface ThreadChannel<T> extends LocalSender<T>, LocalReceiver<T>, Disposable {
  /** What another thread needs to open it. It passes through any message or argument. */
  readonly handle: ThreadChannelHandle
  /** The bytes of the ring. A message takes 8 more than its length, rounded up to 8. */
  readonly size: number
  /**
   * Closes the channel with a `ThreadCrashError` if `worker` opens it and then exits with a code
   * other than 0. Threads of a `threadPool` are watched without this.
   */
  watch(worker: Worker): void
}

/** Options of `threadChannel`. */
export interface ThreadChannelOptions {
  /** The bytes of the ring, rounded up to a power of two. Default 1 MiB. */
  size?: number | undefined
  /** Tells this channel from others in the task tree and in traces, on every thread. */
  name?: string | undefined
}

type Pending = typeof BLOCKED | typeof BUSY
/** The result of an operation that went ahead, or why it has to wait. */
type Tried<R> = { value: R } | Pending

/** Keeps the bytes of the value for which a send waits, so that it is encoded once. */
interface Send {
  message: Uint8Array | undefined
}

const OK = { value: undefined }

class SharedChannel<T> implements ThreadChannel<T> {
  readonly handle: ThreadChannelHandle
  readonly #ring: SharedRing
  readonly #codec: MessageCodec<T>
  readonly #senders: RetryList
  readonly #receivers: RetryList
  readonly #forValue: string
  readonly #forRoom: string
  #closeError: unknown
  /** A failure to decode that came behind good messages of a batch. The next receive throws it. */
  #deferred: { error: unknown } | undefined

  constructor(handle: ThreadChannelHandle, codec: MessageCodec<T> | undefined) {
    const label = handle.name === undefined ? 'a thread channel' : `thread channel "${handle.name}"`
    this.#forValue = `a value from ${label}`
    this.#forRoom = `room in ${label}`
    this.handle = handle
    this.#codec = codec ?? (bytesCodec as MessageCodec<T>)
    this.#ring = new SharedRing(handle.memory)
    this.#senders = new RetryList(this.#ring, ROOM_BELL)
    this.#receivers = new RetryList(this.#ring, DATA_BELL)
    watchPoolThreads(handle.memory, this.#ring)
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
    return this.#senders.isEmpty && typeof this.#push(this.#encode(value), value) === 'object'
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
    return this.#perform(
      this.#senders,
      this.#forRoom,
      'ThreadChannel.send',
      () => this.#put(value, send),
      options,
    )
  }

  async sendMany(given: readonly T[], options?: WaitOptions): Promise<void> {
    const values = [...checkArray(given)]
    const send: Send = { message: undefined }
    let next = 0
    const putRest = (): Tried<undefined> => {
      for (; next < values.length; next++) {
        const tried = this.#put(values[next] as T, send)
        if (tried !== OK) return tried
      }
      return OK
    }
    try {
      await this.#perform(this.#senders, this.#forRoom, 'ThreadChannel.sendMany', putRest, options)
    } catch (error) {
      throw withUnsent(error, values.slice(next))
    }
  }

  onSend<R, C>(value: T, handler: () => R, onClosed?: (error: unknown) => C): SelectCase<R | C> {
    const send: Send = { message: undefined }
    return this.#selectCase(
      this.#senders,
      this.#forRoom,
      () => this.#put(value, send),
      handler,
      onClosed,
    )
  }

  tryReceive(): { value: T } | undefined {
    const tried = this.#receivers.isEmpty ? this.#take() : BLOCKED
    return typeof tried === 'object' ? tried : undefined
  }

  tryReceiveMany(max: number): T[] {
    checkCount('max', max, 1)
    const tried = this.#receivers.isEmpty ? this.#takeUpTo(max) : BLOCKED
    return typeof tried === 'object' ? tried.value : []
  }

  receive(options?: WaitOptions): Promise<T> {
    return this.#perform(
      this.#receivers,
      this.#forValue,
      'ThreadChannel.receive',
      this.#take,
      options,
    )
  }

  async receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    checkCount('max', max, 1)
    return await this.#perform(
      this.#receivers,
      this.#forValue,
      'ThreadChannel.receiveMany',
      () => this.#takeUpTo(max),
      options,
    )
  }

  onReceive<R, C>(handler: (value: T) => R, onClosed?: (error: unknown) => C): SelectCase<R | C> {
    return this.#selectCase(this.#receivers, this.#forValue, this.#take, handler, onClosed)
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
    if (this.#ring.close(error === undefined ? '' : errorToText(error))) this.#closeError = error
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
    // A copy, since a codec may reuse its array.
    send.message = tried === OK ? undefined : (send.message ?? new Uint8Array(message))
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
    if (typeof first === 'number') return first
    const values = [first.value]
    try {
      while (values.length < max) {
        const next = this.#take()
        if (typeof next === 'number') break
        values.push(next.value)
      }
    } catch (error) {
      this.#deferred = { error }
    }
    return { value: values }
  }

  #perform<R>(
    list: RetryList,
    what: string,
    call: string,
    act: () => Tried<R>,
    options?: WaitOptions,
  ): Promise<R> {
    try {
      const tried = list.isEmpty && !isCancelled(options) ? act() : BLOCKED
      if (typeof tried === 'object') return proceed(tried.value)
    } catch (error) {
      return Promise.reject(error)
    }
    checkWait(call, options)
    return suspend<R>(what, (waiter) => retry(list, act, waiter), {
      signal: options?.signal,
      external: true,
    })
  }

  #selectCase<V, R, C>(
    list: RetryList,
    what: string,
    act: () => Tried<V>,
    handler: (value: V) => R,
    onClosed: ((error: unknown) => C) | undefined,
  ): SelectCase<R | C> {
    checkHandler(handler)
    const commit = (): Tried<Outcome<R | C>> => {
      try {
        const tried = act()
        return typeof tried === 'number' ? tried : { value: () => handler(tried.value) }
      } catch (error) {
        const isEnd = error instanceof ChannelClosedError || error === this.#closeError
        return { value: closedOutcome(error, isEnd ? onClosed : undefined) }
      }
    }
    return {
      what,
      external: true,
      attempt() {
        const tried = list.isEmpty ? commit() : BLOCKED
        return typeof tried === 'object' ? tried.value : undefined
      },
      register: (waiter) => retry(list, commit, waiter),
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('ThreadChannel', { length: this.length, size: this.size, closed: this.closed })
  }
}

function retry<R>(list: RetryList, act: () => Tried<R>, waiter: Waiter<R>): () => void {
  return list.add(() => {
    try {
      const tried = act()
      if (typeof tried === 'number') return tried
      waiter.resume(tried.value)
    } catch (error) {
      waiter.fail(error)
    }
    return undefined
  })
}

/**
 * Creates a channel between threads, for bytes or, with a codec, for values.
 *
 * @example
 * ```ts
 * import { threadChannel, valueCodec } from '@x/channels/threads'
 *
 * using numbers = threadChannel({ codec: valueCodec<number>() })
 * // Give numbers.handle to another thread, which calls openThreadChannel.
 * await numbers.send(7)
 * console.log(await numbers.receive()) // => 7
 * ```
 */
export function threadChannel(options?: ThreadChannelOptions): ThreadChannel<Uint8Array>
/** Creates a channel between threads, for values that `codec` turns into bytes. */
export function threadChannel<T>(
  options: ThreadChannelOptions & { codec: MessageCodec<T> },
): ThreadChannel<T>
export function threadChannel<T>(
  options?: ThreadChannelOptions & { codec?: MessageCodec<T> },
): ThreadChannel<T> {
  checkKeys('threadChannel', options, THREAD_CHANNEL)
  const wanted = checkCount('size', options?.size ?? 2 ** 20, 16)
  if (wanted > 2 ** 30) throw new RangeError(`size must be at most ${2 ** 30}, got ${wanted}`)
  const memory = new SharedArrayBuffer(HEADER_SIZE + 2 ** (32 - Math.clz32(wanted - 1)))
  const named = options?.name === undefined ? {} : { name: String(options.name) }
  return new SharedChannel({ kind: KIND, memory, ...named }, options?.codec)
}

/**
 * Opens, on any thread, the channel that `handle` belongs to. Give the same codec on all.
 *
 * @example
 * ```ts
 * import { openThreadChannel, threadChannel } from '@x/channels/threads'
 *
 * const mine = threadChannel()
 * // The other end is usually opened on another thread.
 * using theirs = openThreadChannel(mine.handle)
 * await theirs.send(Uint8Array.of(7))
 * console.log((await mine.receive())[0]) // => 7
 * ```
 */
export function openThreadChannel(handle: ThreadChannelHandle): ThreadChannel<Uint8Array>
/** Opens a channel of values that another thread has made. Give it the same codec. */
export function openThreadChannel<T>(
  handle: ThreadChannelHandle,
  options: { codec: MessageCodec<T> },
): ThreadChannel<T>
export function openThreadChannel<T>(
  handle: ThreadChannelHandle,
  options?: { codec: MessageCodec<T> },
): ThreadChannel<T> {
  checkKeys('openThreadChannel', options, OPEN_THREAD_CHANNEL)
  if (handle?.kind !== KIND || !isSharedMemory(handle.memory)) {
    throw new TypeError('Cannot open a thread channel: pass the `handle` of one')
  }
  return new SharedChannel(handle, options?.codec)
}
