import { Buffer, isUtf8 } from 'node:buffer'
import { IoError, type SocketConduit } from '@x/conduit'
import { checkWait, isBytes } from '@x/internal'
import { byteLines, type Scanner, TextError } from '@x/reader'
import {
  currentTask,
  go,
  scope,
  TimeoutError,
  throwIfCancelled,
  type WaitOptions,
  withTimeout,
} from '@x/scheduler'
import type { CommandHandler, CommandRequest } from './commands.js'
import { errorLine, parseLine } from './protocol.js'

export interface SessionSettings {
  handler: CommandHandler
  maxLineLength: number
  onError(error: unknown, command: string | undefined): void
}

const FAREWELL_MS = 500

/** Runs one client's commands, in order. Call it as the connection's own task. */
export async function serveClient(
  connection: SocketConduit,
  settings: SessionSettings,
): Promise<void> {
  const task = currentTask()
  const lines = byteLines(connection, { maxLength: settings.maxLineLength })
  try {
    await using _watch = go(
      () => connection.disconnected().then(() => task?.cancel('the client is gone')),
      { name: 'watch' },
    )
    for await (const line of lines) {
      const parsed = parseLine(Buffer.from(line).toString())
      if (!isUtf8(line)) await connection.writeAll(errorLine('The line is not valid UTF-8'))
      else if (parsed) await runCommand(parsed, connection, lines, settings)
    }
  } catch (error) {
    if (error instanceof TextError) {
      await turnAway(connection, `The line exceeds maxLineLength (${settings.maxLineLength} bytes)`)
    } else if (error instanceof TimeoutError) {
      await turnAway(connection, `Idle for longer than idleTimeout (${error.timeout} ms)`)
    } else if (!(error instanceof IoError)) {
      throw error
    }
  } finally {
    // A client that has left, or does not read, is no fault of the server's.
    await connection.close().catch(() => {})
  }
}

async function runCommand(
  { command, args }: { command: string; args: string },
  connection: SocketConduit,
  lines: Scanner<Uint8Array>,
  { handler, onError }: SessionSettings,
): Promise<void> {
  let replied: Promise<unknown> | undefined
  let broken: unknown
  let lineOpen = false
  const noteFailure = (error: unknown): void => {
    if (error instanceof IoError || error instanceof TimeoutError || error instanceof TextError)
      broken ??= error
  }
  const request: CommandRequest = {
    command,
    args,
    words: args === '' ? [] : args.split(/\s+/),
    reply(data, options) {
      if (typeof data !== 'string' && !isBytes(data)) {
        throw new TypeError(`A reply must be a string or a Uint8Array, got ${typeof data}`)
      }
      if (data.length > 0) lineOpen = data.at(-1) !== '\n' && data.at(-1) !== 10
      const written = connection.writeAll(data, checkWait('reply', options))
      replied = written.catch(noteFailure)
      return written
    },
    readLine: (options) =>
      nextLine(lines, checkWait('readLine', options)).catch((error: unknown) => {
        noteFailure(error)
        throw error
      }),
  }
  const body = async (): Promise<void> => {
    try {
      await handler(request)
    } finally {
      // Replies go out in order, so this covers those that the handler did not await.
      await replied
    }
  }
  try {
    await scope(body, { name: `command ${command.slice(0, 40)}` })
  } catch (error) {
    const isCancellation =
      currentTask()?.cancelRequested && (error as Error | undefined)?.name === 'AbortError'
    if (!isCancellation && (broken === undefined || error !== broken)) onError(error, command)
    throwIfCancelled()
    if (!broken) await connection.writeAll(`${lineOpen ? '\n' : ''}${errorLine(error)}`)
  }
  if (broken) throw broken
}

async function nextLine(
  lines: Scanner<Uint8Array>,
  options?: WaitOptions,
): Promise<string | undefined> {
  const line = await lines.next(options)
  if (line && !isUtf8(line)) throw new TypeError('The line is not valid UTF-8')
  return line && Buffer.from(line).toString()
}

/** Says why the connection ends, and closes it. */
export async function turnAway(connection: SocketConduit, reason: string): Promise<void> {
  const farewell = async (): Promise<void> => {
    await connection.writeAll(errorLine(reason))
    await connection.closeWrite()
    // A client that is still sending would fail on its write before it had read the reason.
    for await (const _ of connection);
  }
  await withTimeout(FAREWELL_MS, farewell).catch(() => {})
  await connection.abort()
}
