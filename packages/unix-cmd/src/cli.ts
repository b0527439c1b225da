#!/usr/bin/env node
import { Buffer } from 'node:buffer'
import { createRequire } from 'node:module'
import { connect, copy, IoError, type SocketConduit, stdin, stdout } from '@x/conduit'
import { go, run } from '@x/scheduler'
import { begin } from './client.js'
import { endRequests } from './ending.js'
import { prompt } from './prompt.js'
import { CUT_OFF, ERROR_PREFIX, NOT_FOUND } from './protocol.js'

const USAGE = `Usage: unix-cmd SOCKET [COMMAND...]

Sends one command to the server at SOCKET and prints its replies. Without a command it shows a
prompt, or sends the lines of standard input. The command "help" lists what the server knows.

Exit status: 0; 1 if the server cannot be reached, if it closes before a command is done, or if
the one command is unknown or fails; 2 for bad usage.
`

/** Prints all replies, and gives their last line. */
async function printReplies(connection: SocketConduit): Promise<string> {
  await using output = stdout()
  let tail = '\n'
  for await (const chunk of connection) {
    await output.writeAll(chunk)
    tail = (tail + Buffer.from(chunk).toString('latin1')).slice(-4096)
  }
  return tail.slice(tail.lastIndexOf('\n', tail.length - 2) + 1)
}

async function sendOne(path: string, words: string[]): Promise<number> {
  // One argument is a whole line, as in: unix-cmd admin.sock 'say hello there'
  await using connection = await begin(path, words.length === 1 ? (words[0] as string) : words)
  const last = await printReplies(connection)
  return last === NOT_FOUND || last.startsWith(ERROR_PREFIX) ? 1 : 0
}

async function sendInput(connection: SocketConduit): Promise<number> {
  await using input = stdin()
  await using _sender = go(() => copy(input, connection).then(() => endRequests(connection)))
  return (await printReplies(connection)) === CUT_OFF ? 1 : 0
}

async function main([path, ...words]: string[]): Promise<number> {
  if (path === '--version') {
    console.log(createRequire(import.meta.url)('../package.json').version)
    return 0
  }
  if (path === undefined || path.startsWith('-')) {
    const asked = path === '--help' || path === '-h'
    process[asked ? 'stdout' : 'stderr'].write(USAGE)
    return asked ? 0 : 2
  }
  if (words.length > 0) return await sendOne(path, words)
  await using connection = await connect({ path })
  if (!process.stdin.isTTY || !process.stdout.isTTY) return await sendInput(connection)
  await prompt(connection)
  return 0
}

function report(error: Error): number {
  if (error instanceof IoError && error.code === 'EPIPE' && error.target === 'standard output')
    return 0
  console.error(`unix-cmd: ${error.message}`)
  return error instanceof RangeError ? 2 : 1
}

void run(() => main(process.argv.slice(2)))
  .catch(report)
  .then((code) => {
    process.exitCode = code
  })
