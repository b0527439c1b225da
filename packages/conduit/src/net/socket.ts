import { writeSync } from 'node:fs'
import { createConnection, type Socket } from 'node:net'
import type { IoOptions } from '@x/buffer'
import { currentScheduler, suspend, TimeoutError, type Waiter } from '@x/scheduler'
import { checkSize, ioError } from '../errors.js'
import { StreamConduit } from '../stream-conduit.js'
import { addressName, checkAddress, type SocketAddress } from './address.js'

const PROBE_MS = 100
const LINGER_MS = 5000

/** A TCP or Unix connection. Either side may end its output and go on reading. */
export class SocketConduit extends StreamConduit {
  /** Node's socket, for its addresses and settings. Do not read or write it. */
  readonly socket: Socket

  /** Takes over a connected socket, which should have `allowHalfOpen`. `name` is for errors. */
  constructor(socket: Socket, name: string) {
    super({ readable: socket, writable: socket }, { name })
    this.socket = socket
    // A paused socket has not begun to read, and so would not notice its peer's close or reset.
    socket.read(0)
  }

  /**
   * Waits until the peer can no longer be written to; one that only ended its output still can.
   * On a Unix socket that shows within 100 ms. TCP shows it only by a reset. Cancelling is harmless.
   */
  disconnected(options?: IoOptions): Promise<void> {
    const { socket } = this
    const register = (waiter: Waiter<void>): (() => void) | undefined => {
      if (socket.destroyed) return void waiter.resume()
      const done = (): void => waiter.resume()
      const probe = setInterval(() => this.#peerIsGone && done(), PROBE_MS)
      socket.on('close', done)
      return () => {
        clearInterval(probe)
        socket.off('close', done)
      }
    }
    return suspend(`${this.name} to disconnect`, register, {
      signal: options?.signal,
      external: true,
    })
  }

  /** @internal */
  protected override destroy(): void {
    const { socket } = this
    const isTcp = !socket.destroyed && socket.remoteAddress !== undefined
    if (isTcp && this.outputComplete && socket.bytesWritten > 0 && !socket.readableEnded)
      linger(socket)
    // A reset keeps the peer from taking output that was cut off for the whole.
    else if (isTcp && socket.writableLength > 0 && !('encrypted' in socket))
      socket.resetAndDestroy()
    else socket.destroy()
  }

  /**
   * Reading gives EOF for both kinds of ending, but an empty write fails only after a full close.
   * It goes past Node's stream, which would drop the unread input on failing.
   */
  get #peerIsGone(): boolean {
    const { handle, socket } = this
    if (handle === undefined || socket.remoteAddress !== undefined || socket.writableEnded)
      return false
    try {
      writeSync(handle, '')
      return false
    } catch (error) {
      return (error as NodeJS.ErrnoException).code !== 'EAGAIN'
    }
  }
}

/**
 * TCP answers input to a closed socket with a reset, which discards output that is still on its
 * way. So this discards input until the peer ends. Only a peer that sends holds the process open.
 */
function linger(socket: Socket): void {
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref()
  socket.once('data', () => timer.ref()).once('close', () => clearTimeout(timer))
  socket.resume().unref()
}

/** Options of `connect`. */
export interface ConnectOptions extends IoOptions {
  /** The milliseconds for connecting, and the conduit's `timeout` after that. Default: none. */
  timeout?: number | undefined
}

/** Connects to a TCP or Unix socket. Cancelled, it leaves no connection. */
export async function connect(
  address: SocketAddress,
  options: ConnectOptions = {},
): Promise<SocketConduit> {
  const target = checkAddress(address)
  const name = addressName(target)
  const timeout = checkSize('timeout', options.timeout ?? Infinity)
  const register = (waiter: Waiter<SocketConduit>): (() => void) => {
    const socket = createConnection({ ...target, allowHalfOpen: true, noDelay: true })
    let connected = false
    socket.on('error', (error) => waiter.fail(ioError('connect to', name, error)))
    socket.once('connect', () => {
      connected = true
      waiter.resume(Object.assign(new SocketConduit(socket, name), { timeout }))
    })
    const clear = currentScheduler().setTimer(timeout, () => {
      waiter.fail(
        new TimeoutError(timeout, `Cannot connect to ${name}: no answer in ${timeout} ms`),
      )
    })
    return () => {
      clear()
      if (!connected) socket.destroy()
    }
  }
  return await suspend(`a connection to ${name}`, register, {
    signal: options.signal,
    external: true,
  })
}
