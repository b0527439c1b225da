import { Buffer } from 'node:buffer'
import { Socket } from 'node:net'
import type { Writable } from 'node:stream'
import type { IoOptions } from '@x/buffer'
import { TimeoutError } from '@x/scheduler'
import { Change } from './change.js'
import { ConduitClosedError, IoError, ioError } from './errors.js'

/** The most bytes that the stream holds and the system has not taken. */
const WINDOW = 512 * 1024
const LARGE = 64 * 1024

/**
 * Writes to a Node stream. A write waits for room first and then hands over a copy, so that a
 * cancelled one has written nothing. A failure shows in the same write, or else in the next call.
 */
export class StreamOutput {
  readonly #stream: Writable
  readonly #name: string
  readonly #change = new Change()
  /** A large copy that a socket is done with. Other streams may keep what they are given. */
  #spare: Buffer | undefined
  #unwritten = 0
  #error: unknown

  constructor(stream: Writable, name: string) {
    this.#stream = stream
    this.#name = name
    stream.on('error', this.#fail).on('close', this.#change.notify)
  }

  async write(from: Uint8Array, options: IoOptions | undefined, timeout?: number): Promise<number> {
    await this.#until(() => this.#unwritten <= WINDOW / 2, options, timeout)
    this.#checkAlive()
    const size = Math.min(from.length, WINDOW - this.#unwritten)
    this.#unwritten += size
    const storage = this.#storageFor(size)
    storage.set(from.subarray(0, size))
    this.#stream.write(storage.subarray(0, size), (error) => {
      if (size >= LARGE && this.#stream instanceof Socket) this.#spare = storage
      if (error) this.#fail(error)
      else this.#unwritten -= size
      this.#change.notify()
    })
    if (this.#stream.errored) this.#checkAlive()
    return size
  }

  flush(options: IoOptions | undefined, timeout?: number): Promise<void> {
    return this.#until(() => this.#unwritten === 0, options, timeout)
  }

  /** After `flush` nothing can be lost, so a peer that is gone already is no error. */
  async end(options: IoOptions | undefined, timeout?: number): Promise<void> {
    const stream = this.#stream
    if (stream.destroyed || stream.writableEnded) return
    let ended = false
    stream.end((error?: NodeJS.ErrnoException | null) => {
      if (error && !/^(EPIPE|ENOTCONN|ECONNRESET)$/.test(error.code ?? '')) this.#fail(error)
      else ended = true
      this.#change.notify()
    })
    await this.#until(() => ended, options, timeout)
  }

  /** Lets go of the stream. With writes on their way, it still has to hear of their errors. */
  detach(): void {
    this.#stream.off('close', this.#change.notify)
    if (this.#unwritten === 0) this.#stream.off('error', this.#fail)
    this.#error = new ConduitClosedError('write', this.#name)
    this.#change.notify()
  }

  #storageFor(size: number): Buffer {
    const spare = this.#spare
    this.#spare = undefined
    return spare && spare.length >= size ? spare : Buffer.allocUnsafe(size)
  }

  async #until(
    done: () => boolean,
    options: IoOptions | undefined,
    timeout: number | undefined,
  ): Promise<void> {
    while (!done()) {
      this.#checkAlive()
      const queued = this.#queuedInNode
      await this.#change
        .wait(`${this.#name} to take data`, options, timeout)
        .catch((error: unknown) => {
          if (!(error instanceof TimeoutError) || this.#queuedInNode === queued) throw error
        })
    }
  }

  /** Shows progress within one large write. Node's own socket timeout asks the same field. */
  get #queuedInNode(): number | undefined {
    return (this.#stream as { _handle?: { writeQueueSize?: number } })._handle?.writeQueueSize
  }

  #checkAlive(): void {
    const { errored, destroyed } = this.#stream
    if (errored) this.#fail(errored)
    if (destroyed)
      this.#error ??= new IoError('write', this.#name, 'EPIPE', 'the other side is closed')
    if (this.#error) throw this.#error
  }

  readonly #fail = (error: Error): void => {
    this.#error ??= ioError('write', this.#name, error)
    this.#change.notify()
  }
}
