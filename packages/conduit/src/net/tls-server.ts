import type { Socket } from 'node:net'
import type { TlsOptions } from 'node:tls'
import { checkKeys } from '@x/internal'
import { TLS_SERVER } from '../options.js'

const HANDSHAKE_MS = 10_000

/** The server's side of TLS, for sockets that a plain server has accepted. */
export interface Handshaker {
  /** The handshakes under way. */
  readonly pending: number
  begin(socket: Socket): void
}

/** `done` gets each secured socket, or nothing for a handshake that failed. */
export async function handshaker(
  options: TlsOptions,
  done: (socket?: Socket) => void,
): Promise<Handshaker> {
  const identities = ['key', 'pfx', 'SNICallback', 'pskCallback'] as const
  if (typeof options === 'object') checkKeys('The tls of listen', options, TLS_SERVER)
  if (typeof options !== 'object' || !identities.some((name) => options?.[name])) {
    throw new TypeError('tls must be an object with a key and a cert, or with a pfx')
  }
  // Loading TLS takes several milliseconds, which most programs need not spend.
  const { createServer } = await import('node:tls')
  const server = createServer({ handshakeTimeout: HANDSHAKE_MS, ...options, allowHalfOpen: true })
  const self = {
    pending: 0,
    begin(socket: Socket): void {
      self.pending++
      // A client that ends before its handshake, as a health check does, can never finish it.
      socket.allowHalfOpen = false
      // A client that stalls must not hold the process open after the listener has closed.
      server.emit('connection', socket.unref())
    },
  }
  server.on('secureConnection', (socket) => {
    self.pending--
    socket.allowHalfOpen = true
    done(socket.ref())
  })
  server.on('tlsClientError', (_error, socket) => {
    self.pending--
    socket.destroy()
    done()
  })
  return self
}
