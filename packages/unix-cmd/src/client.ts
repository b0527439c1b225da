import { Buffer } from 'node:buffer'
import { connect, limit, type SocketConduit } from '@x/conduit'
import { checkKeys, handOn } from '@x/internal'
import type { WaitOptions } from '@x/scheduler'
import { endRequests } from './ending.js'
import { SEND_COMMAND } from './options.js'
import { commandLine } from './protocol.js'

/** Options of `sendCommand`. */
export interface SendCommandOptions extends WaitOptions {
  /** The milliseconds of silence after which it throws `TimeoutError`. Default: none. */
  timeout?: number | undefined
  /** The most bytes of reply. Default 16 MiB. */
  maxLength?: number | undefined
}

/** Replies have no end mark, so this ends the requests: the server then closes after the last one. */
export async function begin(
  path: string,
  command: string | readonly string[],
  options?: SendCommandOptions,
): Promise<SocketConduit> {
  const line = commandLine(command)
  const connection = await connect({ path }, options)
  try {
    await endRequests(connection, line, options)
    return connection
  } catch (error) {
    await connection.abort()
    throw error
  }
}

/**
 * Sends one command, as a line or as words, and gives all its replies, an error line included.
 * Cancelling disconnects, which cancels the command on the server; what it did so far stands.
 *
 * @example
 * ```ts
 * import { sendCommand, serve } from '@x/unix-cmd'
 *
 * await using server = await serve({ path: 'admin.sock', handler: ({ args, reply }) => reply(args) })
 * console.log(await sendCommand(server.path, ['echo', 'hello'])) // => hello
 * ```
 */
export async function sendCommand(
  path: string,
  command: string | readonly string[],
  options?: SendCommandOptions,
): Promise<string> {
  checkKeys('sendCommand', options, SEND_COMMAND)
  options = handOn(options)
  const bound = limit(options?.maxLength ?? 2 ** 24)
  await using connection = (await begin(path, command, options)).attach(bound)
  const chunks: Uint8Array[] = []
  for await (const chunk of connection.chunks(options)) chunks.push(chunk)
  return Buffer.concat(chunks).toString()
}
