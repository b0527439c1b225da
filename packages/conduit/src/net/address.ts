import { Buffer } from 'node:buffer'
import { isIPv6 } from 'node:net'

/** A TCP address, whose host is 127.0.0.1 by default, or the path of a Unix socket. */
export type SocketAddress = { host?: string | undefined; port: number } | { path: string }

export type FullAddress = { host: string; port: number } | { path: string }

/** The size of `sun_path`, less its closing NUL. Node would cut a longer path without a word. */
export const LONGEST_PATH = process.platform === 'linux' ? 107 : 103

export function checkAddress(address: SocketAddress): FullAddress {
  const { path, host, port } = (address ?? {}) as { path?: string; host?: string; port?: number }
  if (typeof port === 'number' && path === undefined) return { host: host || '127.0.0.1', port }
  if (typeof path !== 'string' || path === '') {
    throw new TypeError('An address must be { host, port } with a number as the port, or { path }')
  }
  const size = Buffer.byteLength(path)
  if (size > LONGEST_PATH && process.platform !== 'win32') {
    throw new RangeError(
      `A socket's path must be at most ${LONGEST_PATH} bytes, got ${size}: ${path}`,
    )
  }
  return { path }
}

export function addressName(address: FullAddress): string {
  if ('path' in address) return address.path
  return `${isIPv6(address.host) ? `[${address.host}]` : address.host}:${address.port}`
}
