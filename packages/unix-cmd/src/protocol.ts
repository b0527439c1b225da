import { warnOnce } from '@x/internal'

export const NOT_FOUND = 'Command not found\n'
export const ERROR_PREFIX = 'Error: '
/** The last line to a client whose command the server's close has cancelled, or has left unrun. */
export const CUT_OFF = `${ERROR_PREFIX}The server closed before the command was done\n`

/** Gives nothing for a blank line. */
export function parseLine(line: string): { command: string; args: string } | undefined {
  const text = line.trim()
  if (text === '') return undefined
  const space = text.indexOf(' ')
  if (space < 0) return { command: text, args: '' }
  return { command: text.slice(0, space).trim(), args: text.slice(space + 1).trim() }
}

/** The first line of the message alone, since some errors carry a stack in theirs. */
export function errorLine(error: unknown): string {
  // An error from another realm, such as a `vm` context, is no instance of our `Error`.
  const text = typeof error === 'string' ? error : (error as Error | undefined)?.message
  const message = typeof text === 'string' ? text : ''
  return `${ERROR_PREFIX}${message.trim().split(/[\r\n]/, 1)[0] || 'the command failed'}\n`
}

/** One line for a command and its arguments. */
export function commandLine(command: string | readonly string[]): string {
  const words: unknown[] = [command].flat()
  for (const word of words) {
    if (typeof word !== 'string') throw new TypeError(`A command must be text, got ${typeof word}`)
    if (/[\r\n]/.test(word)) {
      throw new RangeError(
        `Cannot send ${JSON.stringify(word)}: a line break would start a second command`,
      )
    }
    if (typeof command !== 'string' && !/^[^\s\p{Surrogate}]+$/u.test(word)) {
      warnOnce(
        'X_COMMAND_WORDS',
        "A word of a command is empty, holds white space or is not well-formed text, so the handler's words differ from those given. Send the line as one string, and read args in the handler",
      )
    }
  }
  const line = words.join(' ')
  if (line.trim() === '') throw new RangeError('Cannot send an empty command')
  return `${line}\n`
}
