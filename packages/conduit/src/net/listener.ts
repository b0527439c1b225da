import { once } from 'node:events'
import { closeSync, openSync } from 'node:fs'
import {
  type AddressInfo,
  type ListenOptions as BindOptions,
  createServer,
  type Socket,
} from 'node:net'
import { devNull } from 'node:os'
import type { TlsOptions } from 'node:tls'
import { inspect } from 'node:util'
import type { IoOptions } from '@x/buffer'
import { checkCount, checkKeys, checkWait, readUntilEnd, summary } from '@x/internal'
import { proceed, throwIfCancelled } from '@x/scheduler'
import { Change } from '../change.js'
import { ConduitClosedError, ioError } from '../errors.js'
import { LISTEN } from '../options.js'
import { hasNamedPipes, refusesWhenBusy, socketsTakeDescriptors } from '../system.js'
import {
  addressName,
  checkAddress,
  type FullAddress,
  type GivenAddress,
  isPipe,
  type SocketAddress,
} from './address.js'
import { PipeConduit } from './pipe-conduit.js'
import { bindPipe } from './pipe-path.js'
import { SocketConduit } from './socket.js'
import { type Handshaker, handshaker } from './tls-server.js'
import { bindPath } from './unix-path.js'

/** Options of `listen`. */
export interface ListenOptions extends IoOptions {
  /** The most connections that wait to be accepted. More are closed and counted. Default 1,024. */
  backlog?: number | undefined
  /**
   * Those of a Unix socket, from the moment that it is reachable. Default 0o600. A named pipe of
   * Windows cannot be given any, so there this option gives a warning.
   */
  permissions?: number | undefined
  /** The `timeout` of each connection. Default: none. */
  timeout?: number | undefined
  /** Each connection sends the writes of one turn of the event loop in one system call. Default false. */
  gather?: boolean | undefined
  /** Speaks TLS, with these options of Node's `tls.createServer`, such as `key` and `cert`. */
  tls?: TlsOptions | undefined
}

/** A listening socket. `for await` gives its connections, and ends quietly when it is closed. */
export interface Listener<Address = { host: string; port: number } | { path: string }>
  extends AsyncIterable<SocketConduit>,
    AsyncDisposable {
  /** With the port that the system chose, if 0 was asked for. */
  readonly address: Address
  /** The address as text. */
  readonly name: string
  /**
   * The connections that were closed before `accept`: because the backlog was full, the process
   * was out of descriptors, or a TLS handshake failed.
   */
  readonly dropped: number
  /** Waits for a connection, which the caller must close. Cancelled, it took none. */
  accept(options?: IoOptions): Promise<SocketConduit>
  /** Stops listening and removes its own Unix socket. Accepted connections stay open. */
  close(): Promise<void>
}

/**
 * With no descriptor free, Node closes new connections and tells nobody. So the connection that
 * takes the last one is turned away, where it can be counted, and leaves room for the next.
 */
function hasFreeDescriptor(): boolean {
  if (!socketsTakeDescriptors) return true
  try {
    closeSync(openSync(devNull, 'r'))
    return true
  } catch (error) {
    return !/^E[MN]FILE$/.test((error as NodeJS.ErrnoException).code ?? '')
  }
}

class SocketListener implements Listener {
  address: FullAddress
  dropped = 0
  readonly #server = createServer({ allowHalfOpen: true, noDelay: true })
  readonly #waiting: SocketConduit[] = []
  readonly #change = new Change()
  readonly #backlog: number
  readonly #timeout: number
  readonly #gather: boolean | undefined
  #handshaker: Handshaker | undefined
  #removePath: (() => void) | undefined
  #failure: unknown
  #closed = false

  constructor(address: FullAddress, options: ListenOptions) {
    this.address = address
    this.#backlog = checkCount('backlog', options.backlog ?? 1024, 1)
    this.#timeout = checkCount('timeout', options.timeout ?? Infinity)
    this.#gather = options.gather
    this.#server.on('connection', (socket) => this.#arrived(socket))
    this.#server.on('error', (error) => {
      this.#failure = ioError('accept on', this.name, error)
      this.#change.notify()
    })
  }

  get name(): string {
    return addressName(this.address)
  }

  async open(permissions: number | undefined, tls: TlsOptions | undefined): Promise<void> {
    const mode = checkCount('permissions', permissions ?? 0o600)
    if (tls) this.#handshaker = await handshaker(tls, (socket) => this.#admit(socket))
    const { address } = this
    // A server whose queue in the system is full may pass for dead. `#arrived` keeps to the limit.
    const backlog = refusesWhenBusy && 'path' in address ? 65_535 : Math.min(this.#backlog, 65_535)
    const bind = async (at: BindOptions): Promise<void> => {
      await once(this.#server.listen({ ...at, backlog, exclusive: true }), 'listening')
    }
    if (!('path' in address)) {
      await bind(address)
      const { address: host, port } = this.#server.address() as AddressInfo
      this.address = { host, port }
    } else if (hasNamedPipes) {
      await bindPipe(address.path, permissions, (path) => bind({ path }))
    } else if (address.path.startsWith('\0')) {
      await bind(address)
    } else {
      this.#removePath = await bindPath(address.path, mode, (path) => bind({ path }))
    }
  }

  async accept(options?: IoOptions): Promise<SocketConduit> {
    options = checkWait('Listener.accept', options)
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

  [Symbol.asyncIterator](): AsyncGenerator<SocketConduit, void> {
    return readUntilEnd((options) =>
      this.accept(options).catch((error: unknown) => {
        if (error instanceof ConduitClosedError) return undefined
        throw error
      }),
    )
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

  #arrived(socket: Socket): void {
    const waiting = this.#waiting.length + (this.#handshaker?.pending ?? 0)
    if (waiting >= this.#backlog || !hasFreeDescriptor()) this.#drop(socket)
    else if (this.#handshaker) this.#handshaker.begin(socket)
    else this.#admit(socket)
  }

  #drop(socket: Socket | undefined): void {
    this.dropped++
    socket?.destroy()
  }

  #admit(socket: Socket | undefined): void {
    if (!socket || this.#closed) {
      this.#drop(socket)
      return
    }
    const { remoteAddress: host, remotePort: port } = socket
    const name = host && port ? addressName({ host, port }) : `a client of ${this.name}`
    const connection = isPipe(this.address)
      ? new PipeConduit(socket, name, this.address.path, this.#gather)
      : new SocketConduit(socket, name, { gather: this.#gather })
    connection.timeout = this.#timeout
    this.#waiting.push(connection)
    this.#change.notify()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Listener', {
      name: this.name,
      waiting: this.#waiting.length,
      dropped: this.dropped,
      closed: this.#closed,
    })
  }
}

/**
 * Listens on a TCP or Unix socket. A stale Unix socket is replaced; a live one, or any other file,
 * is refused. On Windows a path stands for a named pipe. Cancelled, it leaves nothing listening.
 *
 * @example
 * ```ts
 * import { connect, listen } from '@x/conduit'
 *
 * await using listener = await listen({ port: 0 })
 * await using client = await connect(listener.address)
 * await using connection = await listener.accept()
 * await client.writeAll('hi')
 * console.log(await connection.read(new Uint8Array(8))) // => 2
 * ```
 */
export function listen(
  address: { host?: string | undefined; port: number },
  options?: ListenOptions,
): Promise<Listener<{ host: string; port: number }>>
/** Listens on a Unix socket, or on whichever kind of address it is given. */
export function listen(
  address: { path: string },
  options?: ListenOptions,
): Promise<Listener<{ path: string }>>
/** Listens on a Unix socket, or on whichever kind of address it is given. */
export function listen(address: SocketAddress, options?: ListenOptions): Promise<Listener>
export async function listen(
  address: SocketAddress,
  options: ListenOptions = {},
): Promise<Listener> {
  throwIfCancelled(options)
  checkKeys('listen', options, LISTEN)
  const listener = new SocketListener(checkAddress('listen', address), options)
  const tls = options.tls || (address as GivenAddress<TlsOptions>).tls
  try {
    await listener.open(options.permissions, tls)
    return listener
  } catch (error) {
    await listener.close()
    throw error instanceof RangeError ? error : ioError('listen on', listener.name, error)
  }
}
