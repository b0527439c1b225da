// A named pipe has no half-close: the peer learns of the end of the output only when the whole pipe
// closes. libuv's shutdown waits until the peer has read all, closes the pipe after 50 ms of silence,
// and reports that as the peer's end (`eof_timer_cb` in its src/win/pipe.c).
import type { Socket } from 'node:net'
import { EOF, type IoOptions } from '@x/buffer'
import { nextTurn, ownTimers, realNow, warnOnce } from '@x/internal'
import { IoError } from '../errors.js'
import { hasReceivedEnd } from './descriptor.js'
import { isPipeName } from './pipe-name.js'
import { SocketConduit } from './socket.js'

/** The silence after `closeWrite` for which the pipe of a plain path stays open for a reply. */
const PATIENCE_MS = 1000
/** libuv's 50 ms, less a tick of Windows' clock. An end that comes sooner is the peer's own. */
const SHUTDOWN_MS = 34
/** The most unread bytes behind which `disconnected` finds the peer's close. */
const MOST_AHEAD = 2 ** 20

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
  /** When something last arrived, or the shutdown was done. */
  #heardAt = 0
  /** Whether `closeWrite` has set the closing of the pipe going. */
  #isEnding = false
  /** Whether the end of the input is this side's doing. */
  #isCutOff = false
  /** Runs from `closeWrite` until the shutdown. */
  #patience: NodeJS.Timeout | undefined

  /** @param path As the program gave it. */
  constructor(socket: Socket, name: string, path: string, gather: boolean | undefined) {
    super(socket, name, { gather })
    this.#isTls = 'encrypted' in socket
    this.#isPlainPath = !isPipeName(path)
    // Unlike the events, `push` is called on arrival, however late the program reads.
    const { push } = socket
    socket.push = (chunk, encoding) => {
      this.#onArrival(chunk === null)
      return push.call(socket, chunk, encoding)
    }
    socket.once('finish', () => {
      this.#heardAt = realNow()
    })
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

  /** The close of a pipe shows only as the end of its input, so this reads ahead to find that. */
  protected override peerProbe(): () => boolean {
    const { socket } = this
    return () => {
      // Under TLS an end may be that of the peer's output alone.
      if (this.#isTls) return false
      if (hasReceivedEnd(socket)) return true
      // Asking for more than a stream holds takes nothing, and makes it read on.
      if (isBackedUp(socket) && socket.readableLength < MOST_AHEAD) socket.read(MOST_AHEAD)
      return false
    }
  }

  #onArrival(isEnd: boolean): void {
    const now = realNow()
    // Node gives no sign of whose end it is, so the silence before it has to tell.
    if (isEnd) this.#isCutOff = this.socket.writableFinished && now - this.#heardAt >= SHUTDOWN_MS
    else this.#hasReply = true
    this.#heardAt = now
    this.#patience?.refresh()
  }

  #shutDownWhenSilent(): void {
    const { socket } = this
    const { setInterval, clearInterval } = ownTimers()
    const shutDownUnlessHeard = (since: number): void => {
      if (this.#heardAt !== since) return
      clearInterval(this.#patience)
      this.#patience = undefined
      if (!socket.destroyed && !hasReceivedEnd(socket)) socket.end()
    }
    const onSilence = (): void => {
      const since = this.#heardAt
      // After a stall of the event loop, timers run before what has arrived meanwhile is read.
      if (!isBackedUp(socket)) nextTurn(() => shutDownUnlessHeard(since))
    }
    this.#patience = setInterval(onSilence, PATIENCE_MS).unref()
  }
}

/** Whether Node has stopped reading, so that the peer is held up and not silent. */
function isBackedUp(socket: Socket): boolean {
  return socket.readableLength >= socket.readableHighWaterMark
}
