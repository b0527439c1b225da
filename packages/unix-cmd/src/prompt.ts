import { clearLine, createInterface, cursorTo } from 'node:readline'
import type { SocketConduit } from '@x/conduit'
import { go } from '@x/scheduler'
import { endRequests } from './ending.js'

/** Replies come at any time, so each is printed above the line that is being typed. */
export async function prompt(connection: SocketConduit): Promise<void> {
  const { stdin: input, stdout: output } = process
  const terminal = createInterface({ input, output })
  let open = true
  let unfinished = ''
  terminal.on('close', () => {
    open = false
  })
  terminal.on('SIGINT', () => process.exit(130))
  await using _sender = go(async () => {
    terminal.prompt()
    for await (const line of terminal) {
      unfinished = ''
      terminal.setPrompt('> ')
      if (open) terminal.prompt()
      await connection.writeAll(`${line}\n`)
    }
    await endRequests(connection)
  })
  const decoder = new TextDecoder()
  try {
    for await (const chunk of connection) {
      const text = unfinished + decoder.decode(chunk, { stream: true })
      const end = text.lastIndexOf('\n') + 1
      cursorTo(output, 0)
      clearLine(output, 0)
      output.write(text.slice(0, end))
      // A question without a newline becomes the prompt.
      unfinished = text.slice(end)
      terminal.setPrompt(unfinished || '> ')
      if (open) terminal.prompt(true)
      else output.write(unfinished)
    }
  } finally {
    terminal.close()
    output.write('\n')
  }
}
