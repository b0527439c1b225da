import { Buffer } from 'node:buffer'
import { type AddressInfo, isIPv6 } from 'node:net'
import { checkKeys } from '@x/internal'
import { ADDRESS } from '../options.js'
import { hasAbstractSockets, hasNamedPipes, LONGEST_SOCKET_PATH } from '../system.js'

/**
 * A TCP address, whose host is 127.0.0.1 by default, or the path of a Unix socket. On Windows a path
 * stands for a named pipe.
 */
export type SocketAddress = { host?: string | undefined; port: number } | { path: string }

/** What people pass as one. Node takes `tls` there, and ignoring it would send secrets in plain text. */
export interface GivenAddress<Tls = unknown> {
  host?: string | undefined
  port?: number
  path?: string
  tls?: Tls
}

export type FullAddress = { host: string; port: number } | { path: string }

const DEFAULT_HOST = '127.0.0.1'

/** Node's `server.address()` has two more keys, which say nothing new for a server on our default. */
function isOfLocalServer(address: object | undefined): boolean {
  return (address as AddressInfo | undefined)?.address === DEFAULT_HOST
}

export function checkAddress(call: string, address: GivenAddress): FullAddress {
  const { path, host, port } = address ?? {}
  if (typeof address === 'object' && !isOfLocalServer(address)) {
    checkKeys(`The address of ${call}`, address, ADDRESS)
  }
  if (typeof port === 'number' && path === undefined) return { host: host || DEFAULT_HOST, port }
  if (typeof path !== 'string' || path === '') {
    throw new TypeError('An address must be { host, port } with a number as the port, or { path }')
  }
  if (path.startsWith('\0') && !hasAbstractSockets) {
    throw new RangeError(
      `A socket's path may begin with a NUL only on Linux, which has abstract sockets, got ${JSON.stringify(path)}`,
    )
  }
  const size = Buffer.byteLength(path)
  if (size > LONGEST_SOCKET_PATH && !hasNamedPipes) {
    throw new RangeError(
      `A socket's path must be at most ${LONGEST_SOCKET_PATH} bytes, got ${size}: ${path}`,
    )
  }
  return { path }
}

/** Whether the address stands for a named pipe of Windows. */
export function isPipe(address: FullAddress): address is FullAddress & { path: string } {
  return hasNamedPipes && 'path' in address
}

export function addressName(address: FullAddress): string {
  if ('path' in address) return address.path
  return `${isIPv6(address.host) ? `[${address.host}]` : address.host}:${address.port}`
}
