import { inspect } from 'node:util'
import { listen } from '@x/conduit'
import { checkCount, checkKeys, summary } from '@x/internal'
import { CancelledError, go, scope, type WaitOptions } from '@x/scheduler'
import { type Command, type CommandHandler, commandTable, dispatcher } from './commands.js'
import { watchForEnd } from './ending.js'
import { SERVE } from './options.js'
import { type SessionSettings, serveClient, turnAway } from './session.js'

/** Options of `serve`. `signal` closes the server. */
export interface ServeOptions extends WaitOptions {
  /** Where to make the Unix socket. On Windows the path stands for a named pipe. */
  path: string
  /** The commands by name. A `Map` is used as it is, and an object is copied into one. */
  commands?: Record<string, Command> | Map<string, Command> | undefined
  /** Gets every command that is not in the table. With an empty table, that includes `help`. */
  handler?: CommandHandler | undefined
  /**
   * Those of the socket, from the moment that it is reachable. Default 0o600. A named pipe of
   * Windows cannot be given any, so there this option gives a warning.
   */
  permissions?: number | undefined
  /** In bytes. A longer line ends its connection. Default 64 KiB. */
  maxLineLength?: number | undefined
  /** More are turned away. Default 64. */
  maxConnections?: number | undefined
  /** The milliseconds to wait for a client to send or to read. Default 300,000. */
  idleTimeout?: number | undefined
  /** Gets what a handler throws. Default: `console.error`. */
  onError?: ((error: unknown, command: string | undefined) => void) | undefined
}

/** A running command server. */
export interface CommandServer extends AsyncDisposable {
  /** The path of its socket. */
  readonly path: string
  /** The live table: set and delete commands at any time. */
  readonly commands: Map<string, Command>
  /** The clients that are being served. */
  readonly connections: number
  /** Removes its socket, cancels the running commands and waits for them. A handler may call it. */
  close(): Promise<void>
}

function logError(error: unknown, command: string | undefined): void {
  console.error(
    command === undefined ? 'The command server failed:' : `Command "${command}" failed:`,
    error,
  )
}

/**
 * Serves commands on a Unix socket, as a child of the current task, and resolves once it listens.
 * A stale socket is replaced; a live one, or any other file, is refused.
 *
 * @example
 * ```ts
 * import { sendCommand, serve } from '@x/unix-cmd'
 *
 * const commands = { ping: { description: 'Say pong', run: () => console.log('pinged') } }
 * await using server = await serve({ path: 'admin.sock', commands })
 * await sendCommand(server.path, 'ping') // => pinged
 * ```
 */
export async function serve(options: ServeOptions): Promise<CommandServer> {
  checkKeys('serve', options, SERVE)
  const { path, permissions, signal, handler, onError = logError } = options
  if (typeof path !== 'string') throw new TypeError(`path must be a string, got ${typeof path}`)
  if (handler !== undefined && typeof handler !== 'function') {
    throw new TypeError(`handler must be a function, got ${typeof handler}`)
  }
  const commands = commandTable(options.commands ?? {})
  const maxConnections = checkCount('maxConnections', options.maxConnections ?? 64, 1)
  const timeout = checkCount('idleTimeout', options.idleTimeout ?? 300_000, 1)
  const settings: SessionSettings = {
    handler: dispatcher(commands, handler),
    maxLineLength: checkCount('maxLineLength', options.maxLineLength ?? 64 * 1024, 1),
    onError,
  }
  const listener = await listen({ path }, { permissions, timeout, signal })
  let connections = 0

  const accept = async (): Promise<void> => {
    await using _ = listener
    for await (const connection of listener) {
      watchForEnd(connection)
      if (connections >= maxConnections) {
        await turnAway(
          connection,
          `Too many clients: ${connections + 1} would exceed maxConnections (${maxConnections})`,
        )
        continue
      }
      connections++
      go(() => serveClient(connection, settings).finally(() => connections--), { name: 'client' })
    }
  }
  const supervise = (): Promise<void> =>
    scope(accept, { name: 'clients', onError: (error) => onError(error, undefined) })
  const task = go(supervise, { name: `commands at ${path}`, signal })
  if (task.state === 'cancelled') await listener.close()

  const close = (): Promise<void> =>
    task.stop('the server was closed').catch((error: unknown) => {
      // A handler that calls this is among those cancelled, and cannot wait for itself.
      if (!(error instanceof CancelledError)) throw error
    })
  return {
    path,
    commands,
    get connections() {
      return connections
    },
    close,
    [Symbol.asyncDispose]: close,
    ...{
      [inspect.custom]: () => summary('CommandServer', { path, connections, state: task.state }),
    },
  }
}
