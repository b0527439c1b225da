import { BufferedInput, ByteBuffer, ConcurrentAccessError, EOF, type Source } from '@x/buffer'
import { suspend, throwIfCancelled, type Waiter, type WaitOptions } from '@x/scheduler'
import { ChunkSource } from './chunk-source.js'
import { show } from './errors.js'

/** Anything that bytes can be read from, Node and web streams included. */
export type Input =
  | Source
  | BufferedInput
  | ByteBuffer
  | Uint8Array
  | AsyncIterable<Uint8Array>
  | Iterable<Uint8Array>

interface Fill {
  waiter: Waiter<number>
  /** What came after its waiter had left. */
  failure?: { error: unknown }
}

/** The fills under way. If one's waiter is cancelled, the next reader of that input takes it over. */
const fills = new WeakMap<BufferedInput, Fill>()

/** An input as a buffer and a way to refill it. */
export class Feed {
  readonly buffer: ByteBuffer
  /** Others can read the same buffer, so it must always stand at the next unread byte. */
  readonly shared: boolean
  readonly #input: BufferedInput | undefined
  readonly #opened: ChunkSource | undefined

  /** @param maxCapacity For a buffer of its own. */
  constructor(input: Input, maxCapacity?: number) {
    this.shared = input instanceof BufferedInput || input instanceof ByteBuffer
    if (input instanceof ByteBuffer || input instanceof Uint8Array) {
      this.buffer = input instanceof ByteBuffer ? input : new ByteBuffer(input)
      return
    }
    const object = (typeof input === 'object' && input) || {}
    const isSource =
      'read' in object &&
      typeof object.read === 'function' &&
      !('pipe' in object) &&
      !('createReadStream' in object)
    if (!isSource && !(Symbol.asyncIterator in object) && !(Symbol.iterator in object)) {
      const hint =
        typeof input === 'string' ? '. For a file, open it; for text, use Buffer.from' : ''
      throw new TypeError(
        `The input must be a source, a stream or bytes, got ${show(input)}${hint}`,
      )
    }
    if (!isSource) this.#opened = new ChunkSource(input as AsyncIterable<Uint8Array>)
    this.#input = new BufferedInput(this.#opened ?? (input as Source), { maxCapacity })
    this.buffer = this.#input.buffer
  }

  /** The offset of the buffer's position in the input. */
  get offset(): number {
    return (this.#input ?? this.buffer).offset
  }

  /** Gives false at the end of input. Cancelled, it loses nothing. */
  async fill(options: WaitOptions | undefined): Promise<boolean> {
    const input = this.#input
    if (!input) {
      throwIfCancelled(options)
      return false
    }
    return (await (input.cancellable ? input.fill(options) : fillForeign(input, options))) !== EOF
  }

  /** Closes what it opened, which is at most the iterator of an iterable. */
  async close(): Promise<void> {
    await this.#opened?.close()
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
    input.fill().then(
      (count) => {
        fills.delete(input)
        fill.waiter.resume(count)
      },
      (error: unknown) => {
        if (fill.waiter.pending) fills.delete(input)
        fill.failure = { error }
        fill.waiter.fail(error)
      },
    )
  }
  return suspend('input', register, { signal: options?.signal, external: true })
}
