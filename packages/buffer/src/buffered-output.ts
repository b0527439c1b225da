import { Buffer } from 'node:buffer'
import { inspect } from 'node:util'
import {
  checkInteger,
  checkKeys,
  checkSink,
  checkSource,
  checkWait,
  handOn,
  summary,
} from '@x/internal'
import { type BufferedOptions, bufferFor } from './buffered.js'
import type { ByteBuffer } from './byte-buffer.js'
import { type CopyOptions, copy } from './copy.js'
import { ConcurrentAccessError } from './errors.js'
import { type IoOptions, type Sink, type Source, writeAll, writeSome } from './io.js'
import { BUFFERED, COPY } from './options.js'
import { toBytes } from './to-bytes.js'

/**
 * A sink with a buffer in front. Once the sink has failed, every call throws that error.
 * Disposing of it flushes; it never closes its sink.
 *
 * @example
 * ```ts
 * import { BufferedOutput, ByteBuffer } from '@x/buffer'
 *
 * const sent = new ByteBuffer(64)
 * const output = new BufferedOutput(sent)
 * await output.write('hello ')
 * await output.write('world')
 * await output.flush()
 * console.log(sent.toString()) // => hello world
 * ```
 */
export class BufferedOutput implements Sink, AsyncDisposable {
  /** What it writes to. Flush before you write to that directly. */
  readonly sink!: Sink
  /** What is not written yet. Appending to it directly makes it grow until the next drain. */
  readonly buffer!: ByteBuffer
  /** The bytes that it gathers before it writes. */
  readonly bufferSize!: number
  #busy: 'write' | 'flush' | undefined
  /** Whether the sink was given bytes since it was last flushed. */
  #sinkIsBehind = false
  #failure: { error: unknown } | undefined

  /** Given a `BufferedOutput`, it returns that one, so that all its writers stay in order. */
  constructor(sink: Sink, options?: BufferedOptions) {
    checkKeys('BufferedOutput', options, BUFFERED)
    // biome-ignore lint/correctness/noConstructorReturn: a second buffer would reorder bytes
    if (sink instanceof BufferedOutput) return sink
    if (typeof sink?.write !== 'function' || 'pipe' in sink) {
      throw new TypeError('The sink must have a write(from) method. Adapt a stream with @x/conduit')
    }
    checkSink(sink)
    this.sink = sink
    this.buffer = bufferFor(sink.bufferSize, options)
    this.bufferSize = this.buffer.capacity
  }

  /** Buffers all of `data` if it fits, also during a flush, or else none of it. */
  tryWrite(data: Uint8Array | string): boolean {
    if (this.#failure) throw this.#failure.error
    const room = this.bufferSize - this.buffer.readable
    // A UTF-16 unit takes three bytes at most, so most text fits without being measured.
    const surelyFits = typeof data === 'string' && data.length * 3 <= room
    if ((!surelyFits && sizeOf(data) > room) || this.#busy === 'write') return false
    this.buffer.append(data)
    return true
  }

  /**
   * Takes all of `data`, a string as UTF-8, and gives its size. Cancelled, it took nothing, unless
   * `data` is larger than the buffer: that bypasses it, and a first part may be written.
   */
  write(data: Uint8Array | string, options?: IoOptions): Promise<number> {
    // An encoding or a callback, as a Node stream takes them, must warn also if the data fits.
    if (options !== undefined && typeof options !== 'object')
      checkWait('BufferedOutput.write', options)
    const before = this.buffer.readable
    try {
      return this.tryWrite(data)
        ? Promise.resolve(this.buffer.readable - before)
        : this.#makeRoomAndWrite(data, checkWait('BufferedOutput.write', options))
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** Writes to the sink once, and gives the count. Cancelled, the bytes stay buffered. */
  drain(options?: IoOptions): Promise<number> {
    options = checkWait('BufferedOutput.drain', options)
    return this.#alone('flush', options, () => this.#drain(options))
  }

  /** Writes everything, and flushes the sink. Cancelled, what is unwritten stays buffered. */
  flush(options?: IoOptions): Promise<void> {
    options = checkWait('BufferedOutput.flush', options)
    return this.#alone('flush', options, async () => {
      do {
        while (this.buffer.readable > 0) await this.#drain(options)
        await this.sink.flush?.(options)
      } while (this.buffer.readable > 0)
      this.#sinkIsBehind = false
    })
  }

  /** Writes what `source` gives, and gives the count. The last of it stays buffered. */
  async copyFrom(source: Source, options?: CopyOptions): Promise<number> {
    checkKeys('BufferedOutput.copyFrom', options, COPY)
    checkSource(source)
    return await copy(source, this, handOn(options))
  }

  /** Flushes, and moves the sink to an offset from its start. */
  async seek(offset: number, options?: IoOptions): Promise<void> {
    options = checkWait('BufferedOutput.seek', options)
    if (!this.sink.seek) throw new TypeError('Cannot seek: the sink has no seek method')
    checkInteger('offset', offset)
    await this.flush(options)
    await this.sink.seek(offset, options)
  }

  /** Flushes, and leaves the sink open. */
  async [Symbol.asyncDispose](): Promise<void> {
    // A failure was thrown at a caller already. A second throw would only hide the first.
    if (this.#failure) return
    if (this.buffer.readable > 0 || this.#sinkIsBehind) await this.flush({ closing: true })
  }

  #makeRoomAndWrite(data: Uint8Array | string, options: IoOptions | undefined): Promise<number> {
    const size = sizeOf(data)
    return this.#alone('write', options, async () => {
      while (this.buffer.readable > 0) await this.#drain(options)
      if (size <= this.bufferSize) {
        this.buffer.append(data)
      } else {
        this.#sinkIsBehind = true
        await writeAll(this.sink, data, options)
      }
      return size
    })
  }

  async #alone<T>(
    kind: 'write' | 'flush',
    options: IoOptions | undefined,
    action: () => Promise<T>,
  ): Promise<T> {
    if (this.#failure) throw this.#failure.error
    if (this.#busy) throw new ConcurrentAccessError(kind)
    this.#busy = kind
    try {
      return await action()
    } catch (error) {
      // These only end a wait, and leave the sink as it was.
      const name = (error as Error | undefined)?.name
      const passing = name === 'AbortError' || name === 'TimeoutError' || options?.signal?.aborted
      if (!passing) this.#failure = { error }
      throw error
    } finally {
      this.#busy = undefined
    }
  }

  async #drain(options: IoOptions | undefined): Promise<number> {
    const { buffer } = this
    if (buffer.readable === 0) return 0
    buffer.pinned = this.#sinkIsBehind = true
    try {
      const count = await writeSome(this.sink, buffer.peek(), options)
      buffer.skip(count)
      return count
    } finally {
      buffer.pinned = false
      if (buffer.readable === 0) buffer.clear()
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('BufferedOutput', {
      buffered: this.buffer.readable,
      bufferSize: this.bufferSize,
    })
  }
}

function sizeOf(data: Uint8Array | string): number {
  return typeof data === 'string' ? Buffer.byteLength(data) : toBytes(data).length
}
