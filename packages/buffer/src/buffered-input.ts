import { inspect } from 'node:util'
import {
  checkBytes,
  checkCount,
  checkFunction,
  checkInteger,
  checkKeys,
  checkSource,
  checkWait,
  HOLDER,
  handOn,
  summary,
} from '@x/internal'
import { type BufferedOptions, bufferFor } from './buffered.js'
import type { ByteBuffer } from './byte-buffer.js'
import type { CopyOptions } from './copy.js'
import { BufferOverflowError, ConcurrentAccessError, EndOfInputError } from './errors.js'
import { EOF, type IoOptions, type Sink, type Source, writeSome } from './io.js'
import { BUFFERED, COPY, READ_ALL } from './options.js'
import { Turn } from './turn.js'

/**
 * A source with a buffer in front. Work on `buffer` synchronously, and await only to refill it.
 * A call that is cancelled or fails has consumed nothing, unless it says otherwise.
 * It never closes its source.
 *
 * @example
 * ```ts
 * import { BufferedInput, ByteBuffer } from '@x/buffer'
 *
 * const input = new BufferedInput(new ByteBuffer(64).append('hello world'))
 * await input.require(5)
 * console.log(input.buffer.takeText(5)) // => hello
 * ```
 */
export class BufferedInput implements Source {
  /** What it reads from. Reading that directly skips what is buffered, and warns. */
  readonly source!: Source
  /** Views of it are valid until the next call that refills. */
  readonly buffer!: ByteBuffer
  /** What lies between the buffer's own count and the offset in the stream. */
  #bypassed = 0
  #busy = false
  readonly #turn!: Turn

  /** Given a `BufferedInput`, it returns that one, so that all its readers stay in lockstep. */
  constructor(source: Source, options?: BufferedOptions) {
    checkKeys('BufferedInput', options, BUFFERED)
    // biome-ignore lint/correctness/noConstructorReturn: a second buffer would steal bytes
    if (source instanceof BufferedInput) return source
    if (typeof source?.read !== 'function' || 'pipe' in source) {
      throw new TypeError(
        'The source must have a read(into) method. Adapt a stream with @x/conduit',
      )
    }
    checkSource(source)
    this.source = source
    this.buffer = bufferFor(source.bufferSize, options)
    this.#turn = new Turn(source, {
      isBusy: () => this.#busy,
      unread: () => this.buffer.peek(),
      drop: () => {
        this.#bypassed -= this.buffer.readable
        this.buffer.clear()
      },
    })
  }

  /** @internal */
  get [HOLDER](): Turn {
    return this.#turn
  }

  /** The bytes consumed so far, counted from the last `seek` target if there was one. */
  get offset(): number {
    return this.buffer.offset + this.#bypassed
  }

  /** Whether its source ends a read by itself when the task is cancelled. */
  get cancellable(): boolean {
    return this.source.cancellable === true
  }

  /** Reads once into the buffer, which grows if it is full. Gives the count, or `EOF`. */
  fill(options?: IoOptions): Promise<number> {
    options = checkWait('BufferedInput.fill', options)
    return this.#alone(() => this.#fill(options))
  }

  /** Fills until `length` bytes are buffered. Gives false if the input ends first. */
  request(length: number, options?: IoOptions): Promise<boolean> {
    options = checkWait('BufferedInput.request', options)
    return this.#alone(() => this.#request(length, options))
  }

  /** Fills until `length` bytes are buffered. Throws `EndOfInputError` if the input ends first. */
  require(length: number, options?: IoOptions): Promise<void> {
    options = checkWait('BufferedInput.require', options)
    return this.#alone(() => this.#require(length, options))
  }

  /** Reads what is buffered, or else once from the source. A large read bypasses the buffer. */
  read(into: Uint8Array, options?: IoOptions): Promise<number> {
    options = checkWait('BufferedInput.read', options)
    return this.#alone(() => this.#read(checkBytes('into', into), options))
  }

  /** Reads exactly `length` bytes, at most `maxCapacity`, as a copy. Throws `EndOfInputError`. */
  readExactly(length: number, options?: IoOptions): Promise<Uint8Array> {
    options = checkWait('BufferedInput.readExactly', options)
    return this.#alone(async () => {
      await this.#require(length, options)
      return new Uint8Array(this.buffer.take(length))
    })
  }

  /** Reads to the end, as a copy. Beyond `maxLength` (default `maxCapacity`) it throws. */
  readAll(options?: IoOptions & { maxLength?: number | undefined }): Promise<Uint8Array> {
    checkKeys('BufferedInput.readAll', options, READ_ALL)
    options = handOn(options)
    return this.#alone(async () => {
      const { buffer } = this
      const limit = checkCount('maxLength', options?.maxLength ?? buffer.maxCapacity)
      const parts: Uint8Array[] = []
      let total = 0
      try {
        do {
          total += buffer.readable
          parts.push(new Uint8Array(buffer.take()))
          if (total > limit) throw new BufferOverflowError(total, 'maxLength', limit)
        } while ((await this.#fill(options)) !== EOF)
      } catch (error) {
        this.#putBack(join(parts, total))
        throw error
      }
      return join(parts, total)
    })
  }

  /**
   * Skips through the stream, or back within the buffer. Gives the count, which is smaller if the
   * input ends first. If it is cancelled, `offset` tells how far it got.
   */
  skip(count: number, options?: IoOptions): Promise<number> {
    options = checkWait('BufferedInput.skip', options)
    return this.#alone(async () => {
      let left = checkInteger('count', count, -Infinity)
      do {
        const step = Math.min(left, this.buffer.readable)
        this.buffer.skip(step)
        left -= step
      } while (left > 0 && (await this.#fill(options)) !== EOF)
      return count - left
    })
  }

  /**
   * Consumes one token and gives a view of it. `find` sees the buffered bytes, of which it saw the
   * first `from` before, and returns the token's length or -1 for more. At the end of input the
   * rest is the last token, and then the result is `undefined`.
   */
  scan(
    find: (bytes: Uint8Array, from: number) => number,
    options?: IoOptions,
  ): Promise<Uint8Array | undefined> {
    options = checkWait('BufferedInput.scan', options)
    return this.#alone(async () => {
      checkFunction('find', find)
      const { buffer } = this
      let seen = 0
      do {
        const length = buffer.readable > 0 ? find(buffer.peek(), seen) : -1
        if (length !== -1)
          return buffer.take(checkInteger("A token's length", length, 1, buffer.readable))
        seen = buffer.readable
      } while ((await this.#fill(options)) !== EOF)
      return seen > 0 ? buffer.take() : undefined
    })
  }

  /** Copies to `sink` and gives the count. If it is cancelled, what was not written stays here. */
  copyTo(sink: Sink, options?: CopyOptions): Promise<number> {
    checkKeys('BufferedInput.copyTo', options, COPY)
    options = handOn(options)
    return this.#alone(async () => {
      const { buffer } = this
      const length = checkCount('length', options?.length ?? Infinity)
      let total = 0
      while (total < length && (buffer.readable > 0 || (await this.#fill(options)) !== EOF)) {
        const count = await writeSome(
          sink,
          buffer.peek(Math.min(buffer.readable, length - total)),
          options,
        )
        buffer.skip(count)
        total += count
      }
      return total
    })
  }

  /** Moves the source to an offset from its start, and drops what is buffered. */
  seek(offset: number, options?: IoOptions): Promise<void> {
    options = checkWait('BufferedInput.seek', options)
    return this.#alone(async () => {
      if (!this.source.seek) throw new TypeError('Cannot seek: the source has no seek method')
      await this.source.seek(checkInteger('offset', offset), options)
      this.#turn.forget()
      this.#bypassed = offset - this.buffer.clear().offset
    })
  }

  async #alone<T>(action: () => Promise<T>): Promise<T> {
    if (this.#busy) throw new ConcurrentAccessError('read')
    this.#busy = true
    try {
      return await action()
    } finally {
      this.#busy = false
    }
  }

  async #fill(options: IoOptions | undefined): Promise<number> {
    const { buffer } = this
    if (buffer.readable <= buffer.position) buffer.compact()
    const wanted = Math.min(buffer.capacity >>> 2, buffer.maxCapacity - buffer.readable)
    buffer.reserve(Math.max(wanted, 1))
    const count = await this.#turn.read(buffer.bytes.subarray(buffer.limit), options)
    if (count !== EOF) buffer.claim(count)
    return count
  }

  async #request(length: number, options: IoOptions | undefined): Promise<boolean> {
    const { buffer } = this
    // The buffer grows only as bytes arrive, so a false length prefix costs no memory.
    if (checkInteger('length', length) > buffer.maxCapacity) {
      throw new BufferOverflowError(length, 'maxCapacity', buffer.maxCapacity)
    }
    while (buffer.readable < length) if ((await this.#fill(options)) === EOF) return false
    return true
  }

  async #require(length: number, options: IoOptions | undefined): Promise<void> {
    if (await this.#request(length, options)) return
    throw new EndOfInputError(`${length} bytes`, this.offset, this.buffer.readable)
  }

  async #read(into: Uint8Array, options: IoOptions | undefined): Promise<number> {
    const { buffer } = this
    if (buffer.readable > 0 || into.length === 0) return buffer.takeInto(into)
    if (into.length < buffer.capacity) {
      return (await this.#fill(options)) === EOF ? EOF : buffer.takeInto(into)
    }
    buffer.clear()
    const count = await this.#turn.read(into, options)
    if (count !== EOF) this.#bypassed += count
    return count
  }

  /** Makes consumed bytes readable again. The buffer must be empty. */
  #putBack(bytes: Uint8Array): void {
    this.#bypassed -= bytes.length
    if (bytes.length > this.buffer.capacity) this.buffer.reset(bytes)
    else this.buffer.append(bytes)
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('BufferedInput', { offset: this.offset, buffered: this.buffer.readable })
  }
}

function join(parts: Uint8Array[], total: number): Uint8Array {
  const whole = new Uint8Array(total)
  let at = 0
  for (const part of parts) {
    whole.set(part, at)
    at += part.length
  }
  return whole
}
