// Writes to a Node stream.
//
// Invariants:
// - A write waits for room first and then hands over a copy, so a cancelled one has written nothing.
// - The stream holds at most `WINDOW` bytes of ours that it has not passed on.
// - A byte counts as unwritten until the stream has surely passed it on. So after a loss the count
//   never returns to 0, and `flush` rejects.
// - Gathered text reaches the stream before any later bytes do.
// - A failure shows in the same write, or else in the next call, and then in every later one.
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
/** From this size on a write is not gathered, and its copy is worth using again. */
const LARGE = 64 * 1024
/** What ending a stream fails with if its peer has gone. */
const PEER_GONE = /^(EPIPE|ENOTCONN|ECONNRESET|ERR_STREAM_DESTROYED)$/

/** The output of a `StreamConduit`. Its caller lets one call wait at a time. */
export class StreamOutput implements DirectOutput {
  /** The milliseconds that a wait may take without progress. The conduit sets it. */
  timeout = Infinity
  readonly #stream: Writable
  /** A socket takes text, is done with a chunk when it calls back, and holds nothing once flushed. */
  readonly #isSocket: boolean
  /** TLS takes no write at once, and on a Unix socket an empty write fails after a clean close. */
  readonly #isPlainTcp: boolean
  /** The conduit's, for errors. */
  readonly #name: string
  /** Whether the small writes of one turn of the event loop go out together. */
  readonly #gathers: boolean
  /** Notified when a write is done, when the stream ends, fails or closes, and by `detach`. */
  readonly #change = new Change()
  /**
   * A large copy that a socket is done with. Other streams may keep what they are given. The
   * callback of a write puts it here, and the next copy takes or drops it.
   */
  #spare: Buffer | undefined
  /** True from the first small write of a turn until the end of that turn, or a flush. */
  #isGathering = false
  /** The gathered text that the stream has yet to get. Gathered bytes wait in the corked stream. */
  #gatheredText = ''
  /** The bytes that the stream has got and not passed on. Only `#writeAndCount` changes it. */
  #unwritten = 0
  /** Whether the stream has ever got a chunk from `#hand`. */
  #wroteAny = false
  /** What calls throw from now on: the stream's first failure, or after `detach` that it is closed. */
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

  /** Whether letting go of the stream now would drop output. */
  get holdsOutput(): boolean {
    return this.#unwritten > 0 || this.#gatheredText !== ''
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

  /** Waits until half the window is free, and takes as much as fits. */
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
    const canLose = this.#canLoseAtEnd
    const hasEnded = stream.destroyed || stream.writableEnded
    if (hasEnded && !canLose) return
    let outcome: { error?: NodeJS.ErrnoException | null } | undefined
    const done = (error?: Error | null): void => {
      outcome = { error }
      this.#change.notify()
    }
    if (canLose) {
      if (!hasEnded) stream.end()
      // Unlike the callback of `end`, this also tells how a stream has fared that ended earlier.
      finished(stream, { readable: false }, done)
    } else {
      stream.end(done)
    }
    while (!outcome) {
      if (this.#error instanceof ConduitClosedError) throw this.#error
      if (!canLose && stream.destroyed) return
      await this.#progress(options)
    }
    if (!outcome.error) return
    if (!canLose && PEER_GONE.test(outcome.error.code ?? '')) return
    this.#fail(outcome.error)
    throw this.#error
  }

  /**
   * A flushed socket holds nothing, so a peer that is gone is no error. Another stream may hold what
   * it was given until it finishes, as a compressor does.
   */
  get #canLoseAtEnd(): boolean {
    if (this.#isSocket) return false
    // A duplex reports a failure to its reader.
    const hasFailed = !!this.#stream.errored && !('read' in this.#stream)
    return this.#wroteAny || hasFailed
  }

  /** Lets go of the stream. With writes on their way, it still has to hear of their errors. */
  detach(): void {
    this.#stream.off('close', this.#change.notify)
    if (this.#unwritten === 0) this.#stream.off('error', this.#fail)
    this.#isGathering = false
    this.#gatheredText = ''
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
    this.#beginGathering()
    this.#gatheredText += text
    if (this.#gatheredText.length >= LARGE) this.#endGathering()
  }

  #writeCopy(bytes: Uint8Array): void {
    this.#checkAlive()
    const size = bytes.length
    if (this.#gathers && size < LARGE) {
      this.#beginGathering()
      if (this.#stream.writableCorked === 0) this.#stream.cork()
    }
    this.#handGatheredText()
    // The caller may use its array again as soon as this returns.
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
    // Whether a callback with no error proves that the chunk was passed on.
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

  #beginGathering(): void {
    if (this.#isGathering) return
    this.#checkAlive()
    this.#isGathering = true
    // This runs once the microtasks, and so all the tasks that are ready, have had their turn.
    nextTick(this.#endGathering)
  }

  #handGatheredText(): void {
    if (this.#gatheredText === '') return
    this.#hand(this.#gatheredText)
    this.#gatheredText = ''
  }

  readonly #endGathering = (): void => {
    if (!this.#isGathering) return
    this.#handGatheredText()
    this.#isGathering = false
    this.#stream.uncork()
  }

  async #until(done: () => boolean, options: IoOptions | undefined): Promise<void> {
    while (!done()) {
      this.#checkAlive()
      await this.#progress(options)
    }
  }

  /** Waits for a change. The time limit counts only if the system has taken nothing meanwhile. */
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
