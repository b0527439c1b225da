// A named pipe has no half-close: the peer learns of the end of the output only when the whole pipe
// closes. libuv's shutdown waits until the peer has read all, closes the pipe after 50 ms of silence,
// and reports that as the peer's end (`eof_timer_cb` in its src/win/pipe.c).
import type { Socket } from 'node:net'
import { performance } from 'node:perf_hooks'
import { EOF, type IoOptions } from '@x/buffer'
import { ownTimers, warnOnce } from '@x/internal'
import { IoError } from '../errors.js'
import { hasReceivedEnd } from './descriptor.js'
import { isPipeName } from './pipe-name.js'
import { SocketConduit } from './socket.js'

/** The silence after `closeWrite` for which the pipe of a plain path stays open for a reply. */
const PATIENCE_MS = 1000
/** libuv's 50 ms, less a tick of Windows' clock. An end that comes sooner is the peer's own. */
const SHUTDOWN_MS = 34

const CAUSE = 'a named pipe has no half-close, so closeWrite closed it when the peer was silent'
const ADVICE = 'Mark the end of a request within the data, and call close after the reply'

/** A connection over a named pipe of Windows. */
export class PipeConduit extends SocketConduit {
  /** TLS has an end of its own, which the peer gets at once. Node then shuts the pipe down. */
  readonly #isTls: boolean
  /** A program that names the pipe itself gets Node's timing, and a warning in place of an error. */
  readonly #isPlainPath: boolean
  /** Whether a byte has arrived since the last write. */
  #hasReply = false
  #isEnding = false
  /** Whether the end of the input is this side's doing. */
  #isCutOff = false
  #patience: NodeJS.Timeout | undefined

  /** @param path As the program gave it. */
  constructor(socket: Socket, name: string, path: string, gather: boolean | undefined) {
    super(socket, name, { gather })
    this.#isTls = 'encrypted' in socket
    this.#isPlainPath = !isPipeName(path)
    socket.on('data', () => {
      this.#hasReply = true
    })
    socket.once('finish', () => this.#watchShutdown())
  }

  override async closeWrite(options?: IoOptions): Promise<void> {
    await super.closeWrite(options)
    if (this.#isEnding || this.#isTls || this.closed) return
    this.#isEnding = true
    if (this.#isPlainPath) this.#shutDownWhenSilent()
    else this.socket.end()
  }

  protected override async readRaw(into: Uint8Array, options?: IoOptions): Promise<number> {
    const count = await super.readRaw(into, options)
    if (count !== EOF || !this.#isCutOff) return count
    if (this.#isPlainPath && !this.#hasReply)
      throw new IoError('read', this.name, 'ENOTSUP', `${CAUSE}. ${ADVICE}`)
    // The reply may well be whole: an echo server, for one, waits for this end.
    warnOnce('X_PIPE_HALF_CLOSE', `A reply may be cut short: ${CAUSE}. ${ADVICE}`)
    return EOF
  }

  protected override writeRaw(from: Uint8Array, options?: IoOptions): Promise<number> {
    this.#hasReply = false
    return super.writeRaw(from, options)
  }

  /** The peer can still read what a closed pipe holds, so `close` needs no shutdown. */
  protected override async endRaw(options?: IoOptions): Promise<void> {
    if (this.#isTls) await super.endRaw(options)
  }

  protected override closeRaw(): void {
    ownTimers().clearInterval(this.#patience)
    super.closeRaw()
  }

  protected override peerProbe(): () => boolean {
    // Under TLS an end may be that of the peer's output alone.
    return () => !this.#isTls && hasReceivedEnd(this.socket)
  }

  #shutDownWhenSilent(): void {
    const { socket } = this
    const { setInterval, clearInterval } = ownTimers()
    const shutDown = (): void => {
      // Node has stopped reading, so the peer may only be held up.
      if (socket.readableLength >= socket.readableHighWaterMark) return
      clearInterval(patience)
      if (!socket.destroyed && !hasReceivedEnd(socket)) socket.end()
    }
    const patience = setInterval(shutDown, PATIENCE_MS).unref()
    this.#patience = patience
    socket.on('data', () => socket.writableEnded || patience.refresh())
  }

  /** Node gives no sign of whose end it is, so this looks at the silence before it. */
  #watchShutdown(): void {
    const { socket } = this
    if (hasReceivedEnd(socket)) return
    let heardAt = performance.now()
    // Unlike the events, this is called on arrival, however late the program reads.
    const { push } = socket
    socket.push = (chunk, encoding) => {
      if (chunk === null) this.#isCutOff = performance.now() - heardAt >= SHUTDOWN_MS
      heardAt = performance.now()
      return push.call(socket, chunk, encoding)
    }
  }
}
