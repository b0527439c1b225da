// Replies arrive whole, and each side sees the other's end, on a Unix socket and on a named pipe.
import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { buffer, text as readText } from 'node:stream/consumers'
import { connect, listen } from '@x/conduit'
import { delay, go } from '@x/scheduler'
import { sendCommand, serve } from '@x/unix-cmd'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { exec, tempDir } from '#test-support'
import { isWindows, skipIf, skipOnWindows } from '#test-support/systems'
import { watchWarnings } from '#test-support/warnings'

const cli = join(import.meta.dirname, '../dist/cli.js')
const MARK = Buffer.from('\xff\x04end\n', 'latin1')

const commands = {
  async slow({ args, reply }) {
    await delay(Number(args))
    await reply('late, ')
    await delay(100)
    await reply('and whole\n')
  },
  async count({ readLine, reply }) {
    const lines = []
    for (let line = await readLine(); line !== undefined; line = await readLine()) lines.push(line)
    await delay(100)
    await reply(JSON.stringify(lines))
  },
  large: ({ reply }) => reply('x'.repeat(3e6)),
  hang: ({ reply }) => reply('.').then(() => delay(Infinity)),
}

describe.each([
  ['a plain path', () => join(tempDir(), 's')],
  ...(isWindows ? [['the name of a pipe', () => `\\\\.\\pipe\\${randomUUID()}`]] : []),
])('%s', (_, makePath) => {
  async function start(options) {
    const warnings = watchWarnings()
    const server = await serve({ path: makePath(), commands, ...options })
    onTestFinished(() => server.close().then(() => expect(warnings).toEqual([])))
    return server
  }

  test('a slow handler gives its whole reply to every kind of client', async () => {
    const { path } = await start()
    const unixCmd = (args, input) => exec(process.execPath, [cli, path, ...args], { input })
    const whole = 'late, and whole\n'
    expect(
      await Promise.all([
        sendCommand(path, 'slow 400'),
        sendCommand(path, 'slow 1300'),
        unixCmd(['slow', '1300']),
        unixCmd([], 'slow 1300\ncount\na\n\nb'),
      ]),
    ).toMatchObject([
      whole,
      whole,
      { code: 0, stdout: whole, stderr: '' },
      { code: 0, stdout: `${whole}["a","","b"]`, stderr: '' },
    ])
  })

  test("readLine sees the end, which does not count against the line's limit", async () => {
    const { path } = await start({ maxLineLength: 5 })
    expect(await sendCommand(path, 'count')).toBe('[]')
  })

  test("the server's close does not cut a large reply to a slow reader", async () => {
    const server = await start()
    await using client = await connect({ path: server.path })
    await client.writeAll('large\n')
    await (isWindows ? client.writeAll(MARK) : client.closeWrite())
    await client.readExactly(new Uint8Array(3e6 - 100_000))
    await delay(200)
    expect(await readText(client)).toHaveLength(100_000)
  })

  test('a client that leaves cancels its command, though more of its input waits', async () => {
    const server = await start()
    await using client = await connect({ path: server.path })
    await client.writeAll('hang\n')
    await client.readExactly(new Uint8Array(1))
    await client.writeAll('help\n'.repeat(30_000))
    await client.abort()
    await vi.waitUntil(() => server.connections === 0, 20_000)
  })

  test('a client that is turned away gets the reason', async () => {
    const { path } = await start({ maxConnections: 1 })
    await using _first = await connect({ path })
    expect(await sendCommand(path, 'help')).toContain('Too many clients')
  })
})

test('the mark counts wherever it is split, and a part of it is only a bad line', async () => {
  skipIf(!isWindows, 'only a named pipe has the mark')
  await using server = await serve({ path: join(tempDir(), 's'), handler: (r) => r.reply('ok\n') })
  for (let cut = 1; cut < MARK.length; cut++) {
    await using client = await connect({ path: server.path })
    const part = MARK.subarray(0, cut)
    await client.writeAll(Buffer.concat([part, Buffer.from('!\n'), part]))
    const refusal = Buffer.alloc('Error: The line is not valid UTF-8\n'.length)
    await client.readExactly(refusal)
    await client.writeAll(MARK.subarray(cut))
    expect(`${refusal}${await readText(client)}`).toBe('Error: The line is not valid UTF-8\n')
  }
})

test('a Unix socket carries no mark, and its server knows none', async () => {
  skipOnWindows('Windows has no Unix sockets')
  await using listener = await listen({ path: join(tempDir(), 's') })
  const sent = go(() => sendCommand(listener.address.path, 'ping'))
  const connection = await listener.accept()
  expect((await buffer(connection)).toString('latin1')).toBe('ping\n')
  await connection.close().then(() => sent)

  await using server = await serve({ path: join(tempDir(), 's') })
  await using client = await connect({ path: server.path })
  await client.writeAll(MARK).then(() => client.closeWrite())
  expect(await readText(client)).toBe('Error: The line is not valid UTF-8\n')
})
