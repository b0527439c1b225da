import type { FileHandle } from 'node:fs/promises'
import { types } from 'node:util'
import { BufferedInput, ByteBuffer, ConcurrentAccessError, EOF, type Source } from '@x/buffer'
import {
  type Handover,
  type Holder,
  type Holding,
  handoverOf,
  holderOf,
  isBytes,
  type Lender,
  lenderOf,
  type NoBytes,
  show,
} from '@x/internal'
import { CancelledError, suspend, type Waiter, type WaitOptions } from '@x/scheduler'
import { ChunkSource } from './chunk-source.js'

/** Anything that bytes can be read from, Node and web streams included. */
export type Input =
  | Source
  | BufferedInput
  | ByteBuffer
  | Uint8Array
  | ArrayBufferLike
  | Blob
  | FileHandle
  | AsyncIterable<Uint8Array>
  | Iterable<Uint8Array>

const EMPTY = new Uint8Array(0)

export function closedWhileWaiting(): CancelledError {
  return new CancelledError('the reader was closed')
}

interface Fill {
  waiter: Waiter<number>
  /** What came after its waiter had left. */
  failure?: { error: unknown }
}

/** The fills under way. If one's waiter is cancelled, the next reader of that input takes it over. */
const fills = new WeakMap<BufferedInput, Fill>()

/** All readers of a handle share one source, so that each finds what the last has read ahead. */
const handleSources = new WeakMap<FileHandle, Source>()

/** It reads from the handle's own position, and leaves it open. */
function sourceOf(handle: FileHandle): Source {
  const source = handleSources.get(handle) ?? {
    read: async (into) => (await handle.read(into, 0, into.length, null)).bytesRead || EOF,
  }
  handleSources.set(handle, source)
  return source
}

/** Of a reader that works in the buffer itself. */
const NOTHING: Holding = { isBusy: () => false, unread: () => EMPTY, drop: () => {} }

/** Gives the kinds of input that Node and the web platform have as kinds that a feed reads. */
function plainInput(input: Input): Exclude<Input, ArrayBufferLike | Blob | FileHandle> {
  if (isBytes(input) || typeof input !== 'object' || input === null) return input
  if ('createReadStream' in input) return sourceOf(input)
  if ('arrayBuffer' in input && 'stream' in input)
    return input.stream() as AsyncIterable<Uint8Array>
  return 'byteLength' in input && types.isAnyArrayBuffer(input)
    ? new Uint8Array(input)
    : (input as Source)
}

/** An input as a buffer and a way to refill it. */
export class Feed {
  readonly buffer: ByteBuffer
  /** Others can read the same buffer, so it must always stand at the next unread byte. */
  readonly shared: boolean
  /**
   * Set if the source hands over its own arrays, as files and sockets do. That saves a copy, and an
   * idle connection then holds no buffer.
   */
  readonly lender: Lender | undefined
  /** Unset if the input is bytes in memory, to which nothing more comes. */
  readonly #input: BufferedInput | undefined
  /** Set for a stream or an iterable, whose iterator `close` ends. */
  readonly #opened: ChunkSource | undefined
  /** Whose turn it is at the source, and this feed's own place there. */
  readonly #handover: Handover | undefined
  readonly #holder: Holder | undefined
  /** The lender's array, while the buffer works in it. */
  #borrowed: Uint8Array | undefined
  /** Ends a `fill` that waits. Its signal is joined with the caller's last one. */
  #stop:
    | { controller: AbortController; outer: AbortSignal | undefined; signal: AbortSignal }
    | undefined

  /**
   * @param maxCapacity For a buffer of its own.
   * @param scanned What a scanner has taken from the buffer and not delivered. A scanner calls
   *   `refill`, and never writes to the buffer.
   */
  constructor(given: Input, maxCapacity?: number, scanned?: Holding) {
    const input = plainInput(given)
    this.shared = input instanceof BufferedInput || input instanceof ByteBuffer
    if (input instanceof ByteBuffer || isBytes(input)) {
      this.buffer = input instanceof ByteBuffer ? input : new ByteBuffer(input)
      return
    }
    const object = (typeof input === 'object' && input) || {}
    const isSource = 'read' in object && typeof object.read === 'function' && !('pipe' in object)
    if (!isSource && !(Symbol.asyncIterator in object) && !(Symbol.iterator in object)) {
      const hint =
        typeof input === 'string' ? '. For a file, open it; for text, use Buffer.from' : ''
      throw new TypeError(
        `The input must be a source, a stream or bytes, got ${show(input)}${hint}`,
      )
    }
    if (!isSource) this.#opened = ChunkSource.of(input as AsyncIterable<Uint8Array>)
    if (scanned) this.lender = lenderOf(object)
    const bufferSize = this.lender ? 1 : undefined
    this.#input = new BufferedInput(this.#opened ?? (input as Source), { bufferSize, maxCapacity })
    this.buffer = this.#input.buffer
    this.#handover = handoverOf(this.#input.source)
    this.#holder = holderOf(this.#input)
    if (this.#holder && !this.shared) this.#holder.front = scanned ?? NOTHING
  }

  /** Whether more can come than the buffer holds now. */
  get isStream(): boolean {
    return this.#input !== undefined
  }

  /** The offset of the buffer's position in the input. */
  get offset(): number {
    return (this.#input ?? this.buffer).offset
  }

  /** Gives false at the end of input. Cancelled, it loses nothing. */
  async fill(options: WaitOptions | undefined): Promise<boolean> {
    const input = this.#input
    if (!input) return false
    const own = { signal: this.#stopSignal(options?.signal) }
    return (await (input.cancellable ? input.fill(own) : fillForeign(input, own))) !== EOF
  }

  /**
   * Adds what the source has at hand, in the source's own array where it can. After `wait`, the
   * caller waits for the lender, and the feed holds no array meanwhile. After `read`, it calls `fill`.
   */
  refill(options: WaitOptions | undefined): 'bytes' | NoBytes {
    const { buffer, lender } = this
    if (!lender) return 'read'
    if (this.#handover?.holder !== this.#holder) this.#handover?.passTo(this.#holder)
    if (this.#borrowed) {
      // The lender will fill its array again, so what is left in it moves to a copy.
      const rest = buffer.readable > 0 ? new Uint8Array(buffer.peek()) : EMPTY
      if (rest !== EMPTY) buffer.truncate(0)
      buffer.reset(rest)
      lender.giveBack(this.#borrowed)
      this.#borrowed = undefined
    }
    const chunk = lender.borrow(Infinity, options)
    if (chunk === 'read') {
      // A buffer that expected to borrow was made with no room.
      const size = this.#input?.source.bufferSize ?? 0
      if (buffer.capacity < size) buffer.reserve(size)
    } else if (chunk === 'wait' && buffer.readable === 0 && buffer.capacity > 0) {
      buffer.reset(EMPTY)
    }
    if (typeof chunk === 'string') return chunk
    if (buffer.readable === 0) {
      buffer.reset(chunk)
      this.#borrowed = chunk
    } else {
      buffer.append(chunk)
      lender.giveBack(chunk)
    }
    return 'bytes'
  }

  /** Its scanner has gone to another input, and leaves these bytes for the next reader of this one. */
  leave(unread: () => Uint8Array): void {
    const holder = this.#holder
    if (!holder || this.shared) return
    const drop = (): void => {
      holder.front = NOTHING
    }
    holder.front = { ...NOTHING, unread, drop }
  }

  /** Ends a wait for input, and closes what it opened, which is at most the iterator of an iterable. */
  async close(): Promise<void> {
    this.#stop?.controller.abort(closedWhileWaiting())
    this.#stop = undefined
    this.lender?.wake()
    await this.#opened?.close()
  }

  #stopSignal(outer: AbortSignal | undefined): AbortSignal {
    if (!this.#stop || this.#stop.outer !== outer) {
      const controller = new AbortController()
      const signal = outer ? AbortSignal.any([outer, controller.signal]) : controller.signal
      this.#stop = { controller, outer, signal }
    }
    return this.#stop.signal
  }
}

/** A source that knows nothing of tasks may never answer. Its read is left to finish by itself. */
function fillForeign(input: BufferedInput, options: WaitOptions | undefined): Promise<number> {
  const register = (waiter: Waiter<number>): void => {
    const left = fills.get(input)
    if (left?.waiter.pending) throw new ConcurrentAccessError('read')
    if (left?.failure) {
      fills.delete(input)
      throw left.failure.error
    }
    if (left) {
      left.waiter = waiter
      return
    }
    const fill: Fill = { waiter }
    fills.set(input, fill)
    const handover = handoverOf(input.source)
    const settle = (): void => {
      if (handover?.pending === filled) handover.pending = undefined
    }
    const filled: Promise<void> = input.fill().then(
      (count) => {
        settle()
        fills.delete(input)
        fill.waiter.resume(count)
      },
      (error: unknown) => {
        settle()
        if (fill.waiter.pending) fills.delete(input)
        fill.failure = { error }
        fill.waiter.fail(error)
      },
    )
    if (handover) handover.pending = filled
  }
  return suspend('input', register, { signal: options?.signal, external: true })
}
