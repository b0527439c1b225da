import { once } from 'node:events'
import {
  type AddressInfo,
  type ListenOptions as BindOptions,
  createServer,
  type Socket,
} from 'node:net'
import type { IoOptions } from '@x/buffer'
import { proceed, throwIfCancelled } from '@x/scheduler'
import { Change } from '../change.js'
import { ConduitClosedError, checkSize, ioError } from '../errors.js'
import { addressName, checkAddress, type FullAddress, type SocketAddress } from './address.js'
import { SocketConduit } from './socket.js'
import { bindPath } from './unix-path.js'

/** Options of `listen`. */
export interface ListenOptions extends IoOptions {
  /** The most connections that wait to be accepted. More are closed and counted. Default 1,024. */
  backlog?: number | undefined
  /** Those of a Unix socket, from the moment that it is reachable. Default 0o600. */
  permissions?: number | undefined
  /** The `timeout` of each connection. Default: none. */
  timeout?: number | undefined
}

/** A listening socket. `for await` gives its connections, and ends quietly when it is closed. */
export interface Listener<Address = { host: string; port: number } | { path: string }>
  extends AsyncIterable<SocketConduit>,
    AsyncDisposable {
  /** With the port that the system chose, if 0 was asked for. */
  readonly address: Address
  /** The address as text. */
  readonly name: string
  /** The connections that were closed because the backlog was full. */
  readonly dropped: number
  /** Waits for a connection, which the caller must close. Cancelled, it took none. */
  accept(options?: IoOptions): Promise<SocketConduit>
  /** Stops listening and removes its own Unix socket. Accepted connections stay open. */
  close(): Promise<void>
}

class SocketListener implements Listener {
  address: FullAddress
  dropped = 0
  readonly #server = createServer({ allowHalfOpen: true, noDelay: true })
  readonly #waiting: SocketConduit[] = []
  readonly #change = new Change()
  readonly #backlog: number
  readonly #timeout: number
  #removePath: (() => void) | undefined
  #failure: unknown
  #closed = false

  constructor(address: FullAddress, options: ListenOptions) {
    this.address = address
    this.#backlog = checkSize('backlog', options.backlog ?? 1024, 1)
    this.#timeout = checkSize('timeout', options.timeout ?? Infinity)
    this.#server.on('connection', (socket) => this.#admit(socket))
    this.#server.on('error', (error) => {
      this.#failure = ioError('accept on', this.name, error)
      this.#change.notify()
    })
  }

  get name(): string {
    return addressName(this.address)
  }

  async open(permissions: number): Promise<void> {
    const { address } = this
    const bind = async (at: BindOptions): Promise<void> => {
      await once(
        this.#server.listen({ ...at, backlog: Math.min(this.#backlog, 65_535), exclusive: true }),
        'listening',
      )
    }
    if (!('path' in address)) {
      await bind(address)
      const { address: host, port } = this.#server.address() as AddressInfo
      this.address = { host, port }
    } else if (address.path.startsWith('\0') || process.platform === 'win32') {
      await bind(address)
    } else {
      this.#removePath = await bindPath(address.path, permissions, (path) => bind({ path }))
    }
  }

  async accept(options?: IoOptions): Promise<SocketConduit> {
    for (;;) {
      throwIfCancelled(options)
      if (this.#closed) throw new ConduitClosedError('accept on', this.name)
      const connection = this.#waiting.shift()
      if (connection) return await proceed(connection)
      const failure = this.#failure
      this.#failure = undefined
      if (failure) throw failure
      await this.#change.wait(`a connection on ${this.name}`, options)
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<SocketConduit, void> {
    try {
      for (;;) yield await this.accept()
    } catch (error) {
      if (!(error instanceof ConduitClosedError)) throw error
    }
  }

  async close(): Promise<void> {
    if (this.#closed) return
    this.#closed = true
    this.#change.notify()
    try {
      // While the socket is bound, no other file can have its inode.
      this.#removePath?.()
    } finally {
      this.#server.close()
      await Promise.all(this.#waiting.splice(0).map((connection) => connection.abort()))
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  #admit(socket: Socket): void {
    if (this.#waiting.length >= this.#backlog) {
      this.dropped++
      socket.destroy()
      return
    }
    const { remoteAddress: host, remotePort: port } = socket
    const name = host && port ? addressName({ host, port }) : `a client of ${this.name}`
    this.#waiting.push(Object.assign(new SocketConduit(socket, name), { timeout: this.#timeout }))
    this.#change.notify()
  }
}

/**
 * Listens on a TCP or Unix socket. A stale Unix socket is replaced; a live one, or any other file,
 * is refused. Cancelled, it leaves nothing listening.
 */
export function listen(
  address: { host?: string | undefined; port: number },
  options?: ListenOptions,
): Promise<Listener<{ host: string; port: number }>>
export function listen(
  address: { path: string },
  options?: ListenOptions,
): Promise<Listener<{ path: string }>>
export function listen(address: SocketAddress, options?: ListenOptions): Promise<Listener>
export async function listen(
  address: SocketAddress,
  options: ListenOptions = {},
): Promise<Listener> {
  throwIfCancelled(options)
  const listener = new SocketListener(checkAddress(address), options)
  try {
    await listener.open(checkSize('permissions', options.permissions ?? 0o600))
    return listener
  } catch (error) {
    await listener.close()
    throw error instanceof RangeError ? error : ioError('listen on', listener.name, error)
  }
}
