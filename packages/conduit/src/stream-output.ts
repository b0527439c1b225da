import { Buffer } from 'node:buffer'
import { Socket } from 'node:net'
import { finished, type Writable } from 'node:stream'
import type { IoOptions } from '@x/buffer'
import { nextTick } from '@x/internal'
import { TimeoutError } from '@x/scheduler'
import { Change } from './change.js'
import type { DirectOutput } from './direct.js'
import { ConduitClosedError, IoError, ioError } from './errors.js'
import { outputFailure } from './stream-failure.js'

/** The most bytes that the stream holds and the system has not taken. */
const WINDOW = 512 * 1024
const LARGE = 64 * 1024

/**
 * Writes to a Node stream. A write waits for room first and then hands over a copy, so that a
 * cancelled one has written nothing. A failure shows in the same write, or else in the next call.
 */
export class StreamOutput implements DirectOutput {
  /** The milliseconds that a wait may take without progress. */
  timeout = Infinity
  readonly #stream: Writable
  readonly #isSocket: boolean
  /** TLS takes no write at once, and on a Unix socket an empty write fails after a clean close. */
  readonly #isPlainTcp: boolean
  readonly #name: string
  readonly #gathers: boolean
  readonly #change = new Change()
  /** A large copy that a socket is done with. Other streams may keep what they are given. */
  #spare: Buffer | undefined
  /** While the writes of this turn are being gathered: the text that the stream has yet to get. */
  #gathered: string | undefined
  #unwritten = 0
  #wroteAny = false
  #error: unknown

  constructor(stream: Writable, name: string, gathers: boolean) {
    this.#stream = stream
    this.#isSocket = stream instanceof Socket
    this.#isPlainTcp =
      stream instanceof Socket && !('encrypted' in stream) && stream.remoteAddress !== undefined
    this.#name = name
    this.#gathers = gathers
    stream.on('error', this.#fail).on('close', this.#change.notify)
  }

  get holdsOutput(): boolean {
    return this.#unwritten > 0 || !!this.#gathered
  }

  tryWrite(data: Uint8Array | string): boolean {
    if (this.#unwritten > WINDOW / 2) return false
    if (typeof data !== 'string') {
      if (data.length > WINDOW - this.#unwritten) return false
      this.#writeCopy(data)
    } else if (this.#isSocket && data.length <= LARGE) {
      this.#writeText(data)
    } else {
      return false
    }
    return true
  }

  async write(from: Uint8Array, options: IoOptions | undefined): Promise<number> {
    if (this.#unwritten > WINDOW / 2)
      await this.#until(() => this.#unwritten <= WINDOW / 2, options)
    const part = from.subarray(0, WINDOW - this.#unwritten)
    this.#writeCopy(part)
    return part.length
  }

  flush(options: IoOptions | undefined): Promise<void> {
    this.#endGathering()
    return this.#until(() => this.#unwritten === 0, options)
  }

  /** Ends the stream. Call `flush` first. */
  async end(options: IoOptions | undefined): Promise<void> {
    const stream = this.#stream
    // A flushed socket holds nothing, so a peer that is gone is no error. Another stream may hold
    // what it was given until it finishes, as a compressor does. A duplex reports to its reader.
    const hasFailed = !!stream.errored && !('read' in stream)
    const canLose = !this.#isSocket && (this.#wroteAny || hasFailed)
    if (!canLose && (stream.destroyed || stream.writableEnded)) return
    let result: { error?: NodeJS.ErrnoException | null } | undefined
    const done = (error?: Error | null): void => {
      result = { error }
      this.#change.notify()
    }
    if (!canLose) stream.end(done)
    else
      finished(
        stream.writableEnded || stream.destroyed ? stream : stream.end(),
        { readable: false },
        done,
      )
    while (!result) {
      if (this.#error instanceof ConduitClosedError) throw this.#error
      if (!canLose && stream.destroyed) return
      await this.#progress(options)
    }
    if (!result.error) return
    if (
      !canLose &&
      /^(EPIPE|ENOTCONN|ECONNRESET|ERR_STREAM_DESTROYED)$/.test(result.error.code ?? '')
    )
      return
    this.#fail(result.error)
    throw this.#error
  }

  /** Lets go of the stream. With writes on their way, it still has to hear of their errors. */
  detach(): void {
    this.#stream.off('close', this.#change.notify)
    if (this.#unwritten === 0) this.#stream.off('error', this.#fail)
    this.#gathered = undefined
    this.#error = new ConduitClosedError('write', this.#name)
    this.#change.notify()
  }

  #writeText(text: string): void {
    if (!this.#gathers) {
      this.#checkAlive()
      this.#hand(text)
      if (this.#stream.errored) this.#checkAlive()
      return
    }
    this.#gathered = this.#beginGathering() + text
    if (this.#gathered.length >= LARGE) this.#endGathering()
  }

  #writeCopy(bytes: Uint8Array): void {
    this.#checkAlive()
    const size = bytes.length
    if (this.#gathers && size < LARGE) {
      this.#beginGathering()
      if (this.#stream.writableCorked === 0) this.#stream.cork()
    }
    this.#handGatheredText()
    const spare = size >= LARGE ? this.#spare : undefined
    const storage = spare && spare.length >= size ? spare : Buffer.allocUnsafe(size)
    this.#spare = undefined
    storage.set(bytes)
    this.#hand(storage.length === size ? storage : storage.subarray(0, size), storage)
    if (this.#stream.errored) this.#checkAlive()
  }

  /**
   * The system mostly takes a small write at once, and a callback to hear of that would cost a tick.
   * Where it does not, an empty write behind it brings the callback.
   */
  #hand(chunk: Buffer | string, storage?: Buffer): void {
    const stream = this.#stream
    this.#wroteAny = true
    const isIdle = this.#unwritten === 0 && stream.writableCorked === 0 && stream.writable
    if (!this.#isPlainTcp || !isIdle || chunk.length >= LARGE) {
      this.#writeAndCount(chunk, Buffer.byteLength(chunk), storage)
      return
    }
    stream.write(chunk, 'utf8')
    if (stream.writableLength > 0 || stream.errored)
      this.#writeAndCount('', Buffer.byteLength(chunk), undefined)
  }

  /** `size` bytes count as unwritten until the stream has passed `chunk` on. */
  #writeAndCount(chunk: Buffer | string, size: number, storage: Buffer | undefined): void {
    this.#unwritten += size
    let isCertain = !this.#isSocket
    this.#stream.write(chunk, 'utf8', (error) => {
      if (size >= LARGE && this.#isSocket) this.#spare = storage
      // Node also reports success for a write that the socket's destruction cut off.
      if (error) this.#fail(error)
      else if (isCertain || !this.#stream.destroyed) this.#unwritten -= size
      this.#change.notify()
    })
    isCertain ||= this.#stream.writableLength === 0
  }

  #beginGathering(): string {
    if (this.#gathered === undefined) {
      this.#checkAlive()
      this.#gathered = ''
      // This runs once the microtasks, and so all the tasks that are ready, have had their turn.
      nextTick(this.#endGathering)
    }
    return this.#gathered
  }

  #handGatheredText(): void {
    if (!this.#gathered) return
    this.#hand(this.#gathered)
    this.#gathered = ''
  }

  readonly #endGathering = (): void => {
    if (this.#gathered === undefined) return
    this.#handGatheredText()
    this.#gathered = undefined
    this.#stream.uncork()
  }

  async #until(done: () => boolean, options: IoOptions | undefined): Promise<void> {
    while (!done()) {
      this.#checkAlive()
      await this.#progress(options)
    }
  }

  async #progress(options: IoOptions | undefined): Promise<void> {
    const queued = this.#queuedInNode
    try {
      await this.#change.wait(`${this.#name} to take data`, options, this.timeout)
    } catch (error) {
      if (!(error instanceof TimeoutError) || this.#queuedInNode === queued) throw error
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
    this.#error ??= ioError('write', this.#name, outputFailure(this.#stream, error))
    this.#change.notify()
  }
}
