import { checkKeys } from '@x/internal'
import type { WaitOptions } from '@x/scheduler'
import { COMMAND } from './options.js'
import { NOT_FOUND } from './protocol.js'

/** One command of one client. Its functions can be taken out of it. */
export interface CommandRequest {
  /** The first word of the line. */
  readonly command: string
  /** All that follows the command, trimmed. */
  readonly args: string
  /** `args`, split at white space. There is no quoting. */
  readonly words: string[]
  /**
   * Sends text as it is, with no newline added. Await it in a loop: it waits while the client does
   * not read. Cancelled, a first part may be sent.
   */
  readonly reply: (data: string | Uint8Array, options?: WaitOptions) => Promise<void>
  /** The client's next line, untrimmed, or `undefined` if it sends no more. Cancelled, it took none. */
  readonly readLine: (options?: WaitOptions) => Promise<string | undefined>
}

/** Runs as a task, which is cancelled when its client is gone or the server closes. */
export type CommandHandler = (request: CommandRequest) => unknown

/** A handler, or one with the description that `help` shows. */
export type Command = CommandHandler | { description?: string | undefined; run: CommandHandler }

export function commandTable(
  commands: Record<string, Command> | Map<string, Command>,
): Map<string, Command> {
  const table = commands instanceof Map ? commands : new Map(Object.entries(commands))
  for (const [name, command] of table) {
    if (!/^\S+$/.test(name))
      throw new RangeError(`A command's name must be one word, got "${name}"`)
    if (typeof handlerOf(command) !== 'function') {
      throw new TypeError(`Command "${name}" must be a function or { description, run }`)
    }
    if (typeof command === 'object') checkKeys('A command of serve', command, COMMAND)
  }
  return table
}

function handlerOf(command: Command): CommandHandler {
  return typeof command === 'function' ? command : command?.run
}

/** Looks each command up when it comes, so that the table can change. */
export function dispatcher(
  table: Map<string, Command>,
  fallback: CommandHandler | undefined,
): CommandHandler {
  return (request) => {
    const command = table.get(request.command)
    if (command) return handlerOf(command).call(command, request)
    if (request.command === 'help' && (table.size > 0 || !fallback))
      return request.reply(help(table))
    return fallback ? fallback(request) : request.reply(NOT_FOUND)
  }
}

function help(table: Map<string, Command>): string {
  const rows = [...table].map(([name, command]): [string, string] => [
    name,
    typeof command === 'function' ? '' : (command.description ?? ''),
  ])
  rows.push(['help', 'List the commands'])
  const width = Math.max(...rows.map(([name]) => name.length))
  return rows
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, description]) => `${`${name.padEnd(width)}  ${description}`.trimEnd()}\n`)
    .join('')
}
