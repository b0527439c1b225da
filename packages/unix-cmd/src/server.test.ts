import { existsSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { text as readText } from 'node:stream/consumers'
import { runInNewContext } from 'node:vm'
import { connect } from '@x/conduit'
import { lines } from '@x/reader'
import { delay, go, yieldNow } from '@x/scheduler'
import { sendCommand, serve } from '@x/unix-cmd'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { exec, needsTool, tempDir } from '#test-support'
import { isWindows, skipOnWindows } from '#test-support/systems'

const cli = join(import.meta.dirname, '../dist/cli.js')
const echo = ({ command, args, words, reply }) =>
  reply(`${JSON.stringify([command, args, words])}\n`)
const commands = {
  ping: { description: 'Answer pong', run: ({ reply }) => reply('pong\n') },
  slow: ({ reply }) => delay(250).then(() => reply('late\n')),
  fail: () => Promise.reject(new Error('broken\n    at secret.js:1')),
  async greet({ reply, readLine }) {
    await reply('Name? ')
    await reply(`Hello, ${await readLine()}\n`)
  },
}

async function start(options = {}) {
  const errors = []
  const onError = (error, command) => errors.push([error.message, command])
  const server = await serve({ path: join(tempDir(), 's'), commands, onError, ...options })
  onTestFinished(() => server.close())
  return Object.assign(server, { errors })
}

/** Sends the pieces one by one, ends its requests, and gives all replies. */
async function talk({ path }, ...pieces) {
  await using client = await connect({ path })
  for (const piece of pieces) await client.writeAll(piece).then(() => delay(2))
  if (isWindows) await client.writeAll(Buffer.from('\xff\x04end\n', 'latin1'))
  else await client.closeWrite()
  return await readText(client)
}

describe('the protocol', () => {
  test("Ocean's examples are trimmed and cut at the first space", async () => {
    const server = await start({ commands: undefined, handler: echo })
    const replies = await talk(
      server,
      'my-cmd\n my-cmd \n\n \t\r\nmy-cmd arg1 arg2\r\n  my-cmd  arg1 \t arg2 \na\tb\nhelp',
    )
    expect(
      replies
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toEqual([
      ['my-cmd', '', []],
      ['my-cmd', '', []],
      ['my-cmd', 'arg1 arg2', ['arg1', 'arg2']],
      ['my-cmd', 'arg1 \t arg2', ['arg1', 'arg2']],
      ['a\tb', '', []],
      ['help', '', []],
    ])
  })

  test('unknown commands, inherited names and invalid UTF-8 are answered, and it goes on', async () => {
    const replies = await talk(
      await start(),
      'nope\nconstructor\n__proto__\n',
      Uint8Array.of(0xff, 10),
      'p',
      'in',
      'g\n',
    )
    expect(replies).toBe(
      `${'Command not found\n'.repeat(3)}Error: The line is not valid UTF-8\npong\n`,
    )
  })

  test('a half-closed client gets every reply, in order, and a handler can ask for a line', async () => {
    expect(await talk(await start(), 'slow\ngreet\n Ada\nping')).toBe(
      'late\nName? Hello,  Ada\npong\n',
    )
  })

  test('help lists the live table, unless it is replaced', async () => {
    const server = await start({ commands: { ping: commands.ping } })
    server.commands.set('echo', echo)
    expect(await sendCommand(server.path, 'help')).toBe(
      'echo\nhelp  List the commands\nping  Answer pong\n',
    )
    server.commands.set('help', ({ reply }) => void [reply('own'), reply(' help')])
    server.commands.delete('ping')
    expect(await talk(server, 'help\nping\n')).toBe('own helpCommand not found\n')
  })

  test('a handler that throws gives one line and no stack, and the server lives on', async () => {
    const server = await start()
    expect(await talk(server, 'fail\nping\n')).toBe('Error: broken\npong\n')
    expect(server.errors).toEqual([[expect.stringContaining('broken'), 'fail']])
  })
})

describe('connections', () => {
  test('run side by side, and a command is cancelled when its client is gone', async () => {
    const states = []
    const hang = () => states.push('begun') && delay(Infinity).finally(() => states.push('ended'))
    const server = await start({ commands: { ...commands, hang } })
    const stuck = go(() => sendCommand(server.path, 'hang'))
    await vi.waitUntil(() => states.length, 20_000)
    expect([await sendCommand(server.path, 'ping'), states]).toEqual(['pong\n', ['begun']])
    await stuck.stop()
    await vi.waitUntil(() => server.connections === 0, 20_000)
    expect([states, server.errors]).toEqual([['begun', 'ended'], []])
  })

  test('each limit is named to the client that passes it', async () => {
    const server = await start({ maxLineLength: 8, maxConnections: 1 })
    expect(await talk(server, `ping\n${'x'.repeat(9)}\nping\n`)).toBe(
      'pong\nError: The line exceeds maxLineLength (8 bytes)\n',
    )
    await vi.waitUntil(() => server.connections === 0, 20_000)
    await using _first = await connect({ path: server.path })
    expect(await sendCommand(server.path, 'ping')).toBe(
      'Error: Too many clients: 2 would exceed maxConnections (1)\n',
    )
    await using idle = await connect({ path: (await start({ idleTimeout: 5 })).path })
    expect(await readText(idle)).toBe('Error: Idle for longer than idleTimeout (5 ms)\n')
  })

  test('a client that never reads stops its handler, and is dropped', async () => {
    let sent = 0
    const flood = async ({ reply }) => {
      for (; sent < 1e9; sent += 10_000) await reply('x'.repeat(10_000))
    }
    const server = await start({ commands: { flood }, idleTimeout: 1000 })
    await using client = await connect({ path: server.path })
    await client.writeAll('flood\n')
    await vi.waitUntil(() => sent > 0 && server.connections === 0, 20_000)
    expect([sent < 5e6, server.errors]).toEqual([true, []])
  })

  test('the socket is private, refuses a second server, and goes when a handler closes it', async () => {
    const server = await start()
    server.commands.set('quit', ({ reply }) => reply('bye\n').then(server.close))
    if (!isWindows) expect(statSync(server.path).mode & 0o777).toBe(0o600)
    await expect(serve({ path: server.path })).rejects.toMatchObject({ code: 'EADDRINUSE' })
    await using open = await connect({ path: server.path })
    await open.writeAll('ping\n')
    const replies = lines(open)
    expect([
      await replies.next(),
      await sendCommand(server.path, 'quit'),
      await replies.next(),
    ]).toEqual(['pong', 'bye\n', undefined])
    await server.close()
    expect([existsSync(server.path), server.errors]).toEqual([false, []])
  })

  test("cancelling the server's task closes it", async () => {
    const path = join(tempDir(), 's')
    const task = go(() => serve({ path }))
    while (task.state !== 'waiting') await yieldNow()
    await task.stop()
    expect(existsSync(path)).toBe(false)
    await expect(sendCommand(path, 'help')).rejects.toMatchObject({ code: 'ENOENT' })
  })
})

describe('clients', () => {
  test('socat', async () => {
    skipOnWindows('socat cannot open a named pipe')
    needsTool('socat')
    const { path } = await start()
    expect(
      (await exec('socat', ['-t', '30', '-', `UNIX-CONNECT:${path}`], { input: 'slow\nping\n' }))
        .stdout,
    ).toBe('late\npong\n')
  })

  test('nc -U', async () => {
    needsTool('nc.openbsd')
    const { path } = await start()
    expect((await exec('nc.openbsd', ['-N', '-U', path], { input: 'slow\r\nping' })).stdout).toBe(
      'late\npong\n',
    )
  })

  test('words arrive as those words, or with a warning', async () => {
    using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const { path } = await start({
      commands: {
        show: ({ words, reply }) => reply(words.join('|')),
        say: ({ args, reply }) => reply(args),
      },
    })
    expect(await sendCommand(path, ['show', 'é😀', '"x"'])).toBe('é😀|"x"')
    expect(await sendCommand(path, 'say hello world')).toBe('hello world')
    expect(warned).not.toHaveBeenCalled()
    for (const word of ['old report.txt', '', 'a\tb', '\u00a0', '\ud800'])
      expect(await sendCommand(path, ['say', word])).toBe(word.trim().toWellFormed())
    expect(warned.mock.calls.map(([message]) => message)).toEqual([
      expect.stringContaining('Send the line as one string'),
    ])
  })

  test('an error from another realm keeps its message', async () => {
    const bad = () => runInNewContext('throw new Error("no such user")')
    const { path } = await start({ commands: { bad }, onError() {} })
    expect(await sendCommand(path, 'bad')).toBe('Error: no such user\n')
  })

  test('sendCommand refuses a line break, and bounds the reply', async () => {
    const { path } = await start()
    await expect(sendCommand(path, ['ping', 'a\nfail'])).rejects.toThrow(
      'would start a second command',
    )
    await expect(sendCommand(path, 'ping', { maxLength: 2 })).rejects.toThrow('maxLength (2 bytes)')
  })

  test('the binary sends one command or its input, and its status tells how that went', async () => {
    const { path } = await start()
    const unixCmd = (args, input) => exec(process.execPath, [cli, ...args], { input })
    expect(
      await Promise.all([
        unixCmd([path, 'ping', '--now']),
        unixCmd([path], 'greet\nAda\nping\n'),
        unixCmd([path, 'nope']),
        unixCmd([path, 'fail']),
        unixCmd([path, 'ping', 'a\nb']),
        unixCmd([`${path}.no`, 'ping']),
        unixCmd([]),
      ]),
    ).toMatchObject([
      { code: 0, stdout: 'pong\n' },
      { code: 0, stdout: 'Name? Hello, Ada\npong\n' },
      { code: 1, stdout: 'Command not found\n' },
      { code: 1, stdout: 'Error: broken\n' },
      { code: 2, stdout: '' },
      {
        code: 1,
        stderr: `unix-cmd: Cannot connect to ${path}.no: no such file or directory (ENOENT)\n`,
      },
      { code: 2 },
    ])
  })

  test('the binary prompts on a terminal', async () => {
    skipOnWindows('Windows has no pseudo-terminals of that kind')
    needsTool('socat')
    const { path } = await start()
    const { stdout } = await exec(
      'socat',
      ['-t', '30', '-', `EXEC:${process.execPath} ${cli} ${path},pty,setsid,ctty,raw,echo=0`],
      { input: 'ping\r\x04' },
    )
    expect(stdout).toMatch(/> .*ping.*pong/s)
  })
})
