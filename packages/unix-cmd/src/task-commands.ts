import { asEscapes, printable, UNPRINTABLE } from '@x/internal'
import { delay } from '@x/scheduler'
import { formatFoldedTasks, formatPresentWaits, startRecording } from '@x/scheduler/trace'
import type { Command, CommandRequest } from './commands.js'
import { errorLine } from './protocol.js'

const MOST_SECONDS = 300
/** So many make about 8 MB of JSON, which is within what `sendCommand` takes by default. */
const MAX_EVENTS = 50_000

function report(description: string, format: () => string): Command {
  return {
    description,
    run: ({ command, args, reply }) =>
      reply(args === '' ? `${format()}\n` : errorLine(`${command} takes no arguments`)),
  }
}

async function trace({ args, reply }: CommandRequest): Promise<void> {
  const seconds = /^(\d+|\d*\.\d+)$/.test(args) ? Number(args) : Number.NaN
  if (!(seconds > 0 && seconds <= MOST_SECONDS)) {
    const given = args === '' ? 'nothing' : `"${printable(args.slice(0, 40))}"`
    const rule = `trace takes a number of seconds above 0 and up to ${MOST_SECONDS}`
    return await reply(errorLine(`${rule}, got ${given}`))
  }
  using recording = startRecording({ maxEvents: MAX_EVENTS })
  await delay(seconds * 1000)
  // JSON escapes only some of the characters that a terminal obeys.
  await reply(`${JSON.stringify(recording.stop()).replace(UNPRINTABLE, asEscapes)}\n`)
}

/**
 * Commands that show an operator what the tasks of this thread wait for: `tasks`, `top` and
 * `trace SECONDS`. A client that leaves ends its recording.
 *
 * @example
 * ```ts
 * import { sendCommand, serve, taskCommands } from '@x/unix-cmd'
 *
 * await using server = await serve({ path: 'admin.sock', commands: { ...taskCommands() } })
 * const { traceEvents } = JSON.parse(await sendCommand(server.path, 'trace 0.01'))
 * console.log(traceEvents.length > 0) // => true
 * ```
 */
export function taskCommands(): Record<'tasks' | 'top' | 'trace', Command> {
  return {
    tasks: report('The live tasks, with like ones folded into a line', formatFoldedTasks),
    top: report('What the tasks wait for now, the longest wait first', formatPresentWaits),
    trace: { description: 'Record for SECONDS, and give the timeline as JSON', run: trace },
  }
}
