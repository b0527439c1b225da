// A notifier is called only once the queue's own change is complete.

import { inspect } from 'node:util'
import {
  checkKeys,
  checkSignal,
  checkWait,
  isBytes,
  kindOf,
  refuse,
  StepIterator,
  summary,
} from '@x/internal'
import { type ByteQueue, ByteRingQueue } from './byte-ring-queue.js'
import { warnOfMoreItems } from './check.js'
import { bytesCodec, type MessageCodec, valueCodec } from './codec.js'
import { Notifiers } from './notifiers.js'
import { NOTIFYING_QUEUE } from './options.js'
import { type SnapshotSink, writeWhole } from './sink.js'

/**
 * A queue of values, stored as bytes, that wakes one idle consumer for each push.
 *
 * @example
 * ```ts
 * import { NotifyingQueue } from '@x/containers'
 *
 * const queue = new NotifyingQueue<string>(4096)
 * queue.ready(() => console.log(queue.pop())) // => job
 * queue.push('job')
 * ```
 */
export class NotifyingQueue<T = unknown> implements AsyncIterable<T> {
  /** The stored bytes. Changing them directly notifies nobody. */
  readonly storage: ByteQueue
  readonly #codec: MessageCodec<T>
  readonly #notifiers = new Notifiers({
    isSuspended: () => this.#suspended,
    isAvailable: () => this.#available,
    progress: () => `${this.#popped} ${this.storage.length}`,
  })
  #suspended = false
  #popped = 0

  /** @param storage A capacity in bytes, or a queue of your own. */
  constructor(storage: number | ByteQueue, options?: { codec?: MessageCodec<T> | undefined }) {
    checkKeys('NotifyingQueue', options, NOTIFYING_QUEUE)
    this.storage = typeof storage === 'object' ? storage : new ByteRingQueue(storage)
    if (typeof this.storage?.push !== 'function') refuse('storage', 'a size or a queue', storage)
    this.#codec = options?.codec ?? valueCodec()
  }

  /** The number of values. */
  get length(): number {
    return this.storage.length
  }

  /** The bytes that the encoded values take. */
  get usedSpace(): number {
    return this.storage.usedSpace
  }

  /** The bytes that are not used. Ask `willFit` whether a value fits. */
  get freeSpace(): number {
    return this.storage.freeSpace
  }

  /** The capacity in bytes. */
  get totalSpace(): number {
    return this.storage.totalSpace
  }

  /** The number of registered notifiers. */
  get waiting(): number {
    return this.#notifiers.registered.size
  }

  /** Whether `suspend` was called, and `resume` not yet. */
  get suspended(): boolean {
    return this.#suspended
  }

  /** Whether a value that encodes to `size` bytes would fit now. */
  willFit(size: number): boolean {
    return this.storage.willFit(size)
  }

  /**
   * Stores a deep copy and wakes one notifier. Gives false if it does not fit.
   * If the notifier throws, so does this, but the value is stored.
   */
  push(value: T): boolean
  push(value: T, second?: unknown, third?: unknown): boolean {
    if (second !== undefined) warnOfMoreItems(kindOf(this), value, second, third)
    if (typeof this.#codec.encode !== 'function') refuseCodec(this.#codec)
    const bytes = this.#codec.encode(value)
    if (!isBytes(bytes) && this.storage instanceof ByteRingQueue) {
      refuse("The result of the codec's encode", 'a Uint8Array', bytes)
    }
    if (!this.storage.push(bytes)) return false
    this.notifyOne()
    return true
  }

  /**
   * Removes the oldest value and gives a copy; nothing while suspended. A value that cannot be
   * decoded throws and stays: `storage.pop()` removes it.
   */
  pop(): T | undefined {
    if (typeof this.storage.peek !== 'function')
      refuse('storage', 'a size or a queue', this.storage)
    const bytes = this.#suspended ? undefined : this.storage.peek()
    if (bytes === undefined) return undefined
    if (typeof this.#codec.decode !== 'function') refuseCodec(this.#codec)
    const value = this.#codec.decode(new Uint8Array(bytes))
    this.storage.pop()
    this.#popped++
    return value
  }

  /**
   * If values can be popped, calls `notifier` now and gives false. Else registers it, once.
   * Within 200 nested notifiers it registers it too, and calls it when those have returned.
   */
  ready(notifier: () => void): boolean {
    if (typeof notifier !== 'function') refuse('A notifier', 'a function', notifier)
    if (this.#available) return !this.#notifiers.call(notifier)
    this.#notifiers.registered.add(notifier)
    return true
  }

  /** Whether this notifier waits for the next push. */
  isRegistered(notifier: () => void): boolean {
    return this.#notifiers.registered.has(notifier)
  }

  /** Gives whether it was registered. */
  unregister(notifier: () => void): boolean {
    return this.#notifiers.registered.delete(notifier)
  }

  /** Until `resume`, pushes succeed but wake nobody, and `pop` gives nothing. */
  suspend(): void {
    this.#suspended = true
  }

  /** Ends a suspension and wakes every notifier. What they throw is thrown after the last. */
  resume(): void {
    if (!this.#suspended) return
    this.#suspended = false
    this.#notifiers.wakeAll()
  }

  /** Drops every value. The notifiers stay registered. */
  clear(): void {
    this.storage.clear()
  }

  /** A snapshot of the stored values, as a copy. Load it with the same codec. */
  save(): Uint8Array {
    return this.storage.save()
  }

  /**
   * Writes a snapshot of the values as they are now, and gives its size. The queue may change while
   * the sink is busy. It does not flush, and if it is cancelled it may have written a first part.
   */
  async saveTo(
    sink: SnapshotSink,
    options?: { signal?: AbortSignal | undefined },
  ): Promise<number> {
    options = checkWait('NotifyingQueue.saveTo', options)
    return await writeWhole(sink, this.save(), options)
  }

  /** Replaces the values with a snapshot's and wakes the notifiers. Throws `SnapshotError`. */
  load(snapshot: Uint8Array): void {
    this.storage.load(snapshot)
    if (this.#available) this.#notifiers.wakeAll()
  }

  /** Pops values as they come, without end. On abort it takes nothing and throws the reason. */
  values(options?: { signal?: AbortSignal | undefined }): AsyncGenerator<T, void> {
    checkWait('NotifyingQueue.values', options)
    const signal = options?.signal
    let isLeft = false
    let wake: (() => void) | undefined
    // This consumer may have been woken for a value that it now leaves to another.
    const passOn = (): void => {
      if (this.#available) this.notifyOne()
    }
    const next = async (): Promise<IteratorResult<T, undefined>> => {
      try {
        while (!isLeft) {
          checkSignal(signal)
          if (this.#available) return { done: false, value: this.pop() as T }
          await new Promise<void>((resolve) => {
            wake = this.#whenNotified(resolve, signal)
          })
        }
        return { done: true, value: undefined }
      } catch (error) {
        passOn()
        throw error
      }
    }
    const leave = (): void => {
      isLeft = true
      wake?.()
      passOn()
    }
    return new StepIterator({ next, leave })
  }

  /** The same as `values()`, which never ends by itself. */
  [Symbol.asyncIterator](): AsyncIterator<T> {
    return this.values()
  }

  /** Wakes the oldest notifier, for a subclass that has added to `storage`. */
  protected notifyOne(): void {
    this.#notifiers.wakeOne()
  }

  get #available(): boolean {
    return !this.#suspended && this.storage.length > 0
  }

  /** Calls `resolve` on a notification or an abort. Gives the function that does so at once. */
  #whenNotified(resolve: () => void, signal: AbortSignal | undefined): () => void {
    const wake = (): void => {
      signal?.removeEventListener('abort', wake)
      this.#notifiers.registered.delete(wake)
      resolve()
    }
    signal?.addEventListener('abort', wake)
    this.#notifiers.registered.add(wake)
    return wake
  }

  /** @internal */
  [inspect.custom](): string {
    return summary(kindOf(this), {
      length: this.length,
      freeSpace: this.freeSpace,
      waiting: this.waiting,
      suspended: this.suspended,
    })
  }
}

/**
 * A `NotifyingQueue` of byte strings, stored as they are. `pop` gives a copy.
 *
 * @example
 * ```ts
 * import { NotifyingByteQueue } from '@x/containers'
 *
 * const queue = new NotifyingByteQueue(4096)
 * queue.pushWith(2, (room) => room.fill(7))
 * console.log(queue.pop()?.join()) // => 7,7
 * ```
 */
export class NotifyingByteQueue extends NotifyingQueue<Uint8Array> {
  constructor(storage: number | ByteQueue) {
    super(storage, { codec: bytesCodec })
  }

  /** Lets `fill` write an item in place, then wakes one notifier. False if it does not fit. */
  pushWith(size: number, fill: (room: Uint8Array) => void): boolean {
    if (!this.storage.pushWith(size, fill)) return false
    this.notifyOne()
    return true
  }
}

function refuseCodec(codec: unknown): never {
  refuse('codec', 'an object with encode and decode, such as the result of jsonCodec()', codec)
}
