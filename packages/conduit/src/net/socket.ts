import { createConnection, isIP, type Socket } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import type { IoOptions } from '@x/buffer'
import { checkCount, checkKeys, checkWait, ownTimers, TLS_CLIENT } from '@x/internal'
import { currentScheduler, suspend, TimeoutError, type Waiter } from '@x/scheduler'
import { ioError } from '../errors.js'
import { CONNECT, SOCKET_CONDUIT } from '../options.js'
import { peerProbe } from '../runtime.js'
import { StreamConduit } from '../stream-conduit.js'
import {
  addressName,
  checkAddress,
  type FullAddress,
  type GivenAddress,
  type SocketAddress,
} from './address.js'

const PROBE_MS = 100

/**
 * A TCP or Unix connection. Either side may end its output and go on reading.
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
   * On a Unix socket that shows within 100 ms. TCP shows it only by a reset. Cancelling is harmless.
   */
  disconnected(options?: IoOptions): Promise<void> {
    checkWait('SocketConduit.disconnected', options)
    const { socket } = this
    const register = (waiter: Waiter<void>): (() => void) | undefined => {
      if (socket.destroyed) return void waiter.resume()
      const done = (): void => waiter.resume()
      const hasClosed = peerProbe(this.handle)
      const isGone = (): boolean =>
        socket.remoteAddress === undefined && !socket.writableEnded && hasClosed(this.handle)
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
}

/** Options of `connect`. */
export interface ConnectOptions extends IoOptions {
  /** The milliseconds for connecting, and the conduit's `timeout` after that. Default: none. */
  timeout?: number | undefined
  /** Sends the writes of one turn of the event loop in one system call. Default false. */
  gather?: boolean | undefined
  /**
   * Speaks TLS, with these options of Node's `tls.connect`. Unless they say otherwise, the server's
   * certificate is verified, and the host's name is sent for SNI.
   */
  tls?: boolean | ConnectionOptions | undefined
}

/** Gives the function that opens a TLS socket. */
async function tlsOpener(
  target: FullAddress,
  settings: true | ConnectionOptions,
): Promise<() => Socket> {
  if (settings !== true && typeof settings !== 'object') {
    throw new TypeError(`tls must be true or an object, got ${typeof settings}`)
  }
  if (settings !== true) checkKeys('The tls of connect', settings, TLS_CLIENT)
  const tls = await import('node:tls')
  // Node sends no name by itself, and an address is not allowed as one.
  const servername = 'host' in target && !isIP(target.host) ? target.host : undefined
  const all = { servername, ...(settings === true ? {} : settings), ...target, allowHalfOpen: true }
  return () => tls.connect(all).setNoDelay(true)
}

/**
 * Connects to a TCP or Unix socket. Cancelled, it leaves no connection.
 *
 * @example
 * ```ts
 * import { connect, listen } from '@x/conduit'
 *
 * await using listener = await listen({ port: 0 })
 * await using connection = await connect(listener.address, { timeout: 5000 })
 * await connection.writeAll('ping\n')
 * ```
 */
export async function connect(
  address: SocketAddress,
  options: ConnectOptions = {},
): Promise<SocketConduit> {
  checkKeys('connect', options, CONNECT)
  const target = checkAddress('connect', address)
  const tls = options.tls || (address as GivenAddress<ConnectOptions['tls']>).tls
  const name = addressName(target)
  const timeout = checkCount('timeout', options.timeout ?? Infinity)
  const open = tls
    ? await tlsOpener(target, tls)
    : (): Socket => createConnection({ ...target, allowHalfOpen: true, noDelay: true })
  const register = (waiter: Waiter<SocketConduit>): (() => void) => {
    const socket = open()
    let connected = false
    socket.on('error', (error) => waiter.fail(ioError('connect to', name, error)))
    socket.once(tls ? 'secureConnect' : 'connect', () => {
      connected = true
      waiter.resume(
        Object.assign(new SocketConduit(socket, name, { gather: options.gather }), { timeout }),
      )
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
