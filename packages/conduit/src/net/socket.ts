import type { Socket } from 'node:net'
import type { IoOptions } from '@x/buffer'
import { checkKeys, checkWait, ownTimers } from '@x/internal'
import { suspend, type Waiter } from '@x/scheduler'
import { SOCKET_CONDUIT } from '../options.js'
import { peerProbe } from '../runtime.js'
import { StreamConduit } from '../stream-conduit.js'

const PROBE_MS = 100

/**
 * A TCP or Unix connection. Either side may end its output and go on reading.
 * A named pipe of Windows has no such half-close: `closeWrite` closes it once the peer is silent.
 *
 * @example
 * ```ts
 * import { connect, listen } from '@x/conduit'
 *
 * await using listener = await listen({ port: 0 })
 * await using client = await connect(listener.address)
 * client.timeout = 5
 * await client.read(new Uint8Array(1)).catch((error) => console.log(error.code)) // => ERR_TIMEOUT
 * ```
 */
export class SocketConduit extends StreamConduit {
  /** Node's socket, for its addresses and settings. Do not read or write it. */
  readonly socket: Socket

  /** Takes over a connected socket, which should have `allowHalfOpen`. `name` is for errors. */
  constructor(socket: Socket, name: string, options?: { gather?: boolean | undefined }) {
    super({ readable: socket, writable: socket }, { name, gather: options?.gather })
    checkKeys('SocketConduit', options, SOCKET_CONDUIT)
    this.socket = socket
    // A paused socket has not begun to read, and so would not notice its peer's close or reset.
    socket.read(0)
  }

  /**
   * Waits until the peer can no longer be written to; one that only ended its output still can.
   * On a Unix socket or a named pipe that shows within 100 ms. TCP shows it only by a reset.
   * Cancelling is harmless.
   */
  disconnected(options?: IoOptions): Promise<void> {
    checkWait('SocketConduit.disconnected', options)
    const { socket } = this
    const register = (waiter: Waiter<void>): (() => void) | undefined => {
      if (socket.destroyed) return void waiter.resume()
      const done = (): void => waiter.resume()
      const isGone = this.peerProbe()
      const { setInterval, clearInterval } = ownTimers()
      const probe = setInterval(() => isGone() && done(), PROBE_MS)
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

  /** @internal Gives the function that tells whether the peer has closed fully. */
  protected peerProbe(): () => boolean {
    const { socket } = this
    const hasClosed = peerProbe(this.handle)
    return () =>
      socket.remoteAddress === undefined && !socket.writableEnded && hasClosed(this.handle)
  }
}
