import { createConnection, isIP, type Socket } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import type { IoOptions } from '@x/buffer'
import { checkCount, checkKeys, TLS_CLIENT } from '@x/internal'
import { currentScheduler, suspend, TimeoutError, type Waiter } from '@x/scheduler'
import { ioError } from '../errors.js'
import { CONNECT } from '../options.js'
import {
  addressName,
  checkAddress,
  type FullAddress,
  type GivenAddress,
  isPipe,
  type SocketAddress,
} from './address.js'
import { PipeConduit } from './pipe-conduit.js'
import { pipeName } from './pipe-name.js'
import { SocketConduit } from './socket.js'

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
 * Connects to a TCP or Unix socket. On Windows a path stands for a named pipe.
 * Cancelled, it leaves no connection.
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
  const given = checkAddress('connect', address)
  const tls = options.tls || (address as GivenAddress<ConnectOptions['tls']>).tls
  const name = addressName(given)
  const timeout = checkCount('timeout', options.timeout ?? Infinity)
  const target = isPipe(given) ? { path: await pipeName(given.path) } : given
  const open = tls
    ? await tlsOpener(target, tls)
    : (): Socket => createConnection({ ...target, allowHalfOpen: true, noDelay: true })
  const register = (waiter: Waiter<SocketConduit>): (() => void) => {
    const socket = open()
    let connected = false
    socket.on('error', (error) => waiter.fail(ioError('connect to', name, error)))
    socket.once(tls ? 'secureConnect' : 'connect', () => {
      connected = true
      const connection = isPipe(given)
        ? new PipeConduit(socket, name, given.path, options.gather)
        : new SocketConduit(socket, name, { gather: options.gather })
      connection.timeout = timeout
      waiter.resume(connection)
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
