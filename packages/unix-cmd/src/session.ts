import { Buffer, isUtf8 } from 'node:buffer'
import { IoError, type SocketConduit } from '@x/conduit'
import { checkWait, isBytes } from '@x/internal'
import { byteLines, type Scanner, TextError } from '@x/reader'
import {
  CancelledError,
  currentTask,
  go,
  scope,
  shield,
  TimeoutError,
  throwIfCancelled,
  type WaitOptions,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import type { CommandHandler, CommandRequest } from './commands.js'
import { endReplies } from './ending.js'
import { CUT_OFF, errorLine, parseLine } from './protocol.js'
import { hasHalfClose } from './system.js'

export interface SessionSettings {
  handler: CommandHandler
  maxLineLength: number
  onError(error: unknown, command: string | undefined): void
}

/** One client's connection, and how far its commands have come. */
interface Session {
  readonly connection: SocketConduit
  readonly lines: Scanner<Uint8Array>
  /** Whether a command has begun, and has neither finished nor had its failure sent. */
  unfinished: boolean
  /** Whether the replies so far may end within a line. */
  lineOpen: boolean
}

const FAREWELL_MS = 500
/** As long as a conduit's `close` waits in a cancelled task. */
const CUT_OFF_MS = 2000

/** Runs one client's commands, in order. Call it as the connection's own task. */
export async function serveClient(
  connection: SocketConduit,
  settings: SessionSettings,
): Promise<void> {
  const task = currentTask()
  const lines = byteLines(connection, { maxLength: settings.maxLineLength })
  const session: Session = { connection, lines, unfinished: false, lineOpen: false }
  try {
    await using _watch = go(
      () => connection.disconnected().then(() => task?.cancel('the client is gone')),
      { name: 'watch' },
    )
    for (let line = await lines.next(); line; line = await lines.next()) {
      const parsed = parseLine(Buffer.from(line).toString())
      if (!isUtf8(line)) await connection.writeAll(errorLine('The line is not valid UTF-8'))
      else if (parsed) await runCommand(parsed, session, settings)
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
    if (task?.cancelRequested) await shield(() => reportCutOff(session))
    if (task?.cancelRequested && !hasHalfClose) await shield(() => awaitEndMark(connection))
    // A client that has left, or does not read, is no fault of the server's.
    await connection.close().catch(() => {})
  }
}

/** Replies have no end mark and a Unix socket has no reset, so a cut-off needs a line of its own. */
async function reportCutOff({ connection, lines, unfinished, lineOpen }: Session): Promise<void> {
  if (connection.closed || !(unfinished || (await hasCommandWaiting(lines)))) return
  const report = async (): Promise<void> => {
    await connection.writeAll(`${lineOpen ? '\n' : ''}${CUT_OFF}`)
    await endReplies(connection)
  }
  await withTimeout(CUT_OFF_MS, report).catch(() => connection.abort())
}

/** A mark that is written to a closed pipe fails, and Node then drops the replies that it had not read. */
async function awaitEndMark(connection: SocketConduit): Promise<void> {
  const drain = async (): Promise<void> => {
    for await (const _ of connection);
  }
  await withTimeout(FAREWELL_MS, drain).catch(() => {})
}

/** Whether the client has sent a command that was not begun. It does not wait for one. */
async function hasCommandWaiting(lines: Scanner<Uint8Array>): Promise<boolean> {
  let found = false
  const search = async (): Promise<void> => {
    for (let line = await lines.next(); line; line = await lines.next()) {
      found = parseLine(Buffer.from(line).toString()) !== undefined
      if (found) return
    }
  }
  // A line that is too long was meant as a command too.
  const task = go(() => search().catch((error: unknown) => (found = error instanceof TextError)))
  // The event loop reads the socket between these two turns.
  await yieldNow()
  await yieldNow()
  await task.stop()
  return found
}

async function runCommand(
  { command, args }: { command: string; args: string },
  session: Session,
  { handler, onError }: SessionSettings,
): Promise<void> {
  const { connection, lines } = session
  const task = currentTask()
  let replied: Promise<unknown> | undefined
  let broken: unknown
  let lineOpen = false
  let isReplyCut = false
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
      if (data.length > 0) {
        lineOpen = data.at(-1) !== '\n' && data.at(-1) !== 10
        session.lineOpen = lineOpen
      }
      const written = connection.writeAll(data, checkWait('reply', options))
      replied = written.catch((error: unknown) => {
        isReplyCut ||= error instanceof CancelledError && task?.cancelRequested === true
        noteFailure(error)
      })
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
  session.unfinished = true
  try {
    await scope(body, { name: `command ${command.slice(0, 40)}` })
    // A handler that returns is done though it was cancelled: it may have closed the server itself.
    session.unfinished = false
  } catch (error) {
    const isCancellation =
      currentTask()?.cancelRequested && (error as Error | undefined)?.name === 'AbortError'
    if (!isCancellation && (broken === undefined || error !== broken)) onError(error, command)
    throwIfCancelled()
    if (!broken) await connection.writeAll(`${lineOpen ? '\n' : ''}${errorLine(error)}`)
    session.unfinished = false
    session.lineOpen = false
  } finally {
    session.unfinished ||= isReplyCut
    session.lineOpen ||= isReplyCut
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
    await endReplies(connection)
    // A client that is still sending would fail on its write before it had read the reason.
    for await (const _ of connection);
  }
  await withTimeout(FAREWELL_MS, farewell).catch(() => {})
  await connection.abort()
}
