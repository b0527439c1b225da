// The code for the named pipes of Windows, run elsewhere. The name of a pipe is a valid relative path
// of a Unix socket, and the tests play the part of libuv, which closes a pipe 50 ms after a shutdown.
// pipe.test.ts has the real thing.
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import { tempDir, text } from '#test-support'
import { skipOnWindows } from '#test-support/systems'
import { PSK_CLIENT, PSK_SERVER } from '#test-support/tls'
import { watchWarnings } from '#test-support/warnings'
import { stopClock } from '../clock.fixture.mjs'
import {
  connected,
  errorWith,
  interceptImport,
  isPending,
  loadAs,
  openDescriptors,
  readText,
  turn,
  until,
} from '../setups.fixture.mjs'

const x = await loadAs({ platform: 'win32' })
const OWN_NAME = '\\\\.\\pipe\\name'
const nameOf = (path) => `\\\\.\\pipe\\x-${createHash('sha256').update(path).digest('hex')}`

let warnings
const codes = () => warnings.map(({ code }) => code)

beforeEach(() => {
  skipOnWindows('Windows has the real pipes')
  const home = process.cwd()
  process.chdir(tempDir())
  onTestFinished(() => process.chdir(home))
  globalThis[Symbol.for('@x/internal/warnings')]?.clear()
  warnings = watchWarnings()
})

describe('listen', () => {
  test('names the pipe by the real path in lower case, however long, and makes no file there', async () => {
    fs.mkdirSync('Real')
    fs.symlinkSync('Real', 'link')
    const tail = `Later/${'d'.repeat(150)}/Éßı\u212a`
    await using listener = await x.listen({ path: `link/${tail}` })
    const spelling = join(process.cwd().toLowerCase(), `real/later/${'d'.repeat(150)}/éßı\u212a`)
    expect(fs.readdirSync('.').sort()).toEqual(['Real', nameOf(spelling), 'link'])
    await using _client = await x.connect({ path: `Real/${tail}` })
    await using server = await listener.accept()
    expect(server.name).toBe(`a client of link/${tail}`)
  })

  test('takes a path on a drive that does not exist as it is', async () => {
    let calls = 0
    interceptImport(fs.promises, 'realpath', async () => {
      if (++calls > 9) return '/gave-up'
      throw errorWith('ENOENT')
    })
    await using _listener = await x.listen({ path: '/a/b' })
    expect(fs.readdirSync('.')).toEqual([nameOf('/a/b')])
  })

  test('uses the name of a pipe as it is given', async () => {
    await using _listener = await x.listen({ path: OWN_NAME })
    expect(fs.readdirSync('.')).toEqual([OWN_NAME])
  })

  test('refuses a file, and a pipe that can be opened', async () => {
    for (const path of ['file', OWN_NAME]) fs.writeFileSync(path, '')
    const before = openDescriptors()
    await expect(x.listen({ path: 'file' })).rejects.toThrow('it exists and is not a socket')
    await expect(x.listen({ path: OWN_NAME })).rejects.toThrow('another server is listening')
    expect(openDescriptors()).toBe(before)
  })

  test('warns of permissions only if they are given', async () => {
    await (await x.listen({ path: 's' })).close()
    expect(codes()).toEqual([])
    await (await x.listen({ path: 's' }, { permissions: 0o660 })).close()
    expect(warnings).toMatchObject([
      { code: 'X_PIPE_PERMISSIONS', message: expect.stringContaining('0o660') },
    ])
  })

  test('turns nobody away for a lack of descriptors', async () => {
    await using listener = await x.listen({ port: 0 })
    interceptImport(fs, 'openSync', () => {
      throw errorWith('EMFILE')
    })
    await using client = await x.connect(listener.address)
    await Promise.race([listener.accept().then((server) => server.close()), readText(client)])
    expect(listener.dropped).toBe(0)
  })
})

async function pair(path, tls) {
  const options = tls && { client: { tls: PSK_CLIENT }, server: { tls: PSK_SERVER } }
  const [client, server] = await connected({ x, address: { path }, ...options })
  const clock = stopClock()
  return {
    client,
    server,
    clock,
    /** Lets time pass, and tells whether the client has shut the pipe down by then. */
    async isShutAfter(ms) {
      clock.pass(ms)
      await turn()
      return client.socket.writableEnded
    },
    /** Sends text, and waits until it has arrived, though nobody reads it. */
    async reply(words) {
      const before = client.socket.bytesRead
      await server.writeAll(words)
      await until(() => client.socket.bytesRead === before + words.length)
    },
    /** The pipe closes this long after the client's shutdown. */
    async closeAfter(ms) {
      await until(() => client.socket.writableFinished)
      clock.pass(ms)
      await server.close()
    },
  }
}

describe('closeWrite on a plain path', () => {
  test('leaves the pipe open until the peer has been silent for 1 s', async () => {
    const { client, clock, isShutAfter, reply } = await pair('s')
    await client.closeWrite()
    await client.closeWrite()
    expect([clock.pending.size, clock.holdsProcess]).toEqual([1, false])
    await expect(client.writeAll('late')).rejects.toThrow('it is closed')
    expect(await isShutAfter(999)).toBe(false)
    await reply('a')
    expect([await isShutAfter(999), await isShutAfter(1), clock.pending.size]).toEqual([
      false,
      true,
      0,
    ])
  })

  test('first reads what has arrived during a stall', async () => {
    const { client, clock } = await pair('s')
    await client.closeWrite()
    clock.pass(1000)
    client.socket.push(Buffer.from('read after the timers'))
    await turn()
    expect(client.socket.writableEnded).toBe(false)
  })

  test('does not take a peer that it holds up for a silent one', async () => {
    const { client, server, isShutAfter } = await pair('s')
    await client.closeWrite()
    await server.writeAll(new Uint8Array(400_000))
    await until(() => client.socket.readableLength >= client.socket.readableHighWaterMark)
    expect(await isShutAfter(1000)).toBe(false)
  })

  test('leaves no timer once the conduit is closed, which frees the pipe', async () => {
    const { client, clock } = await pair('s')
    await client.closeWrite()
    await client.close()
    await client.closeWrite()
    expect([clock.pending.size, client.socket.destroyed]).toEqual([0, true])
  })

  test('gives a clean end if the peer closes by itself, however late', async () => {
    const { client, server, clock, reply } = await pair('s')
    await client.closeWrite()
    await reply('whole')
    clock.pass(900)
    await server.close()
    expect([text(await buffer(client)), codes()]).toEqual(['whole', []])
  })

  test('makes a reply that never began an error, whatever came before the request', async () => {
    const { client, isShutAfter, reply, closeAfter } = await pair('s')
    await reply('greeting')
    expect(await readText(client)).toBe('greeting')
    await client.writeAll('ask').then(() => client.closeWrite())
    await isShutAfter(1000)
    await closeAfter(50)
    await expect(readText(client)).rejects.toThrow(/no half-close.*ENOTSUP/)
  })

  test('warns that a reply which has begun may be cut short', async () => {
    const { client, isShutAfter, reply, closeAfter } = await pair('s')
    await client.writeAll('ask').then(() => client.closeWrite())
    await reply('half')
    await isShutAfter(1000)
    await closeAfter(50)
    expect([text(await buffer(client)), codes()]).toEqual(['half', ['X_PIPE_HALF_CLOSE']])
  })
})

test.each([
  [33, []],
  [35, ['X_PIPE_HALF_CLOSE']],
])(
  "on a pipe's own name, an end %i ms after closeWrite gives the warnings %j",
  async (ms, expected) => {
    const { client, clock, closeAfter } = await pair(OWN_NAME)
    clock.pass(500)
    await client.closeWrite()
    expect(client.socket.writableEnded).toBe(true)
    await closeAfter(ms)
    expect([await readText(client), codes()]).toEqual(['', expected])
  },
)

test('under TLS, closeWrite sends its own end at once, which is no disconnection', async () => {
  const { client, server, clock } = await pair('s', true)
  await client.writeAll('ask').then(() => client.closeWrite())
  expect([client.socket.writableEnded, clock.pending.size]).toEqual([true, 0])
  expect(text(await buffer(server))).toBe('ask')
  const gone = server.disconnected()
  clock.pass(100)
  expect(await isPending(gone)).toBe(true)
})

test('disconnected reads ahead to find a close, and loses nothing', async () => {
  const { client, server, clock } = await pair('s')
  const gone = server.disconnected()
  clock.pass(100)
  expect(await isPending(gone)).toBe(true)
  const sent = client.writeAll('x'.repeat(600_000)).then(() => client.close())
  await until(async () => clock.pass(100) ?? !(await isPending(gone)))
  expect([await sent, (await buffer(server)).length]).toEqual([undefined, 600_000])
})
