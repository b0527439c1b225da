// The options that each call knows, and what the names of Node stand for here.
import type { OptionTable } from '@x/internal'
import type { SendCommandOptions } from './client.js'
import type { Command, CommandHandler } from './commands.js'
import type { ServeOptions } from './server.js'

const NO_TCP = 'It listens only on the Unix socket at "path".'

export const SERVE: OptionTable<ServeOptions> = {
  known: {
    path: true,
    commands: true,
    handler: true,
    permissions: true,
    idleTimeout: true,
    maxConnections: true,
    maxLineLength: true,
    onError: true,
    signal: true,
  },
  foreign: {
    socket: 'path',
    socketPath: 'path',
    mode: 'permissions',
    readableAll: 'permissions',
    writableAll: 'permissions',
    timeout:
      'Use "idleTimeout" for a silent client. To limit a command, call withTimeout(ms, fn) in its handler.',
    maxLength: 'maxLineLength',
    maxClients: 'maxConnections',
    host: NO_TCP,
    port: NO_TCP,
  },
}

export const COMMAND: OptionTable<Exclude<Command, CommandHandler>> = {
  known: { run: true, description: true },
  foreign: {
    handler: 'run',
    action: 'run',
    help: 'description',
    summary: 'description',
    desc: 'description',
    describe: 'description',
  },
}

export const SEND_COMMAND: OptionTable<SendCommandOptions> = {
  known: { timeout: true, maxLength: true, signal: true },
  foreign: { maxBuffer: 'maxLength', maxBytes: 'maxLength' },
}
