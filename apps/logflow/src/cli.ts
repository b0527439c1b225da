#!/usr/bin/env node
import { CancelledError, run } from '@x/scheduler'
import manifest from '../package.json' with { type: 'json' }
import { messageOf, warn } from './terminal.js'
import { HELP, UsageError } from './usage.js'

async function main(argv: string[]): Promise<void> {
  const [command, ...args] = argv
  const flags = argv.slice(0, argv.includes('--') ? argv.indexOf('--') : undefined)
  if (flags.includes('--help') || flags.includes('-h') || command === 'help')
    console.log(HELP.trimEnd())
  else if (flags.includes('--version')) console.log(manifest.version)
  else if (command === 'scan') await (await import('./scan/command.js')).scan(args)
  else if (command === 'relay') await (await import('./relay/command.js')).relay(args)
  else
    throw new UsageError(command ? `Unknown command "${command}"` : 'Give a command: scan or relay')
}

function exitStatus(error: unknown): number {
  if (error instanceof CancelledError) return 130
  warn(error instanceof UsageError ? `${error.message}. See logflow --help` : messageOf(error))
  return error instanceof UsageError ? 2 : 1
}

// Nobody is left to tell that standard error is closed.
process.stderr.on('error', () => {})
void run(() => main(process.argv.slice(2)))
  .catch((error: unknown) => {
    process.exitCode = exitStatus(error)
  })
  // Output that was given up on, to a pipe that nobody reads, would hold the process for ever.
  .then(() => setTimeout(() => process.exit(), 500).unref())
