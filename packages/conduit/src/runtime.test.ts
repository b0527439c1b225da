// The ways that Bun and Deno take, run on Node by a copy of the package that takes itself to be there.
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { beforeEach, describe, expect, test, vi } from 'vitest'
import { failure, tempDir, text } from '#test-support'
import { intercept } from '#test-support/stand-in'
import { skipIf, skipUnlessLinux } from '#test-support/systems'
import { PSK_CLIENT, PSK_SERVER } from '#test-support/tls'
import { stopClock } from './clock.fixture.mjs'
import {
  CANCELLED,
  connected,
  fifo,
  fileWith,
  interceptImport,
  isPending,
  loadAs,
  openDescriptors,
  readText,
  turn,
  until,
} from './setups.fixture.mjs'

const bun = await loadAs({ runtime: 'Bun' })
const deno = await loadAs({ runtime: 'Deno' })

describe('on Deno, a TLS connection', () => {
  const secured = () =>
    connected({ x: deno, client: { tls: PSK_CLIENT }, server: { tls: PSK_SERVER } })

  test('is held back by stopping its handle, and never by a pause', async () => {
    const [client, { socket }] = await secured()
    const calls = []
    for (const name of ['readStop', 'readStart'])
      intercept(client.socket._handle, name, (real) => calls.push(name) && real())
    await turn()
    calls.length = 0
    const reading = readText(client)
    expect(calls.splice(0)).toEqual(['readStart'])
    socket.write('awaited')
    expect(await reading).toBe('awaited')
    await Promise.all([once(client.socket, 'data'), socket.write('early')])
    await turn()
    expect([calls.splice(0), client.socket.isPaused()]).toEqual([['readStop'], false])
    socket.end('last')
    expect(text(await buffer(client))).toBe('earlylast')
  })

  test('is not stopped if a read comes within the same turn', async () => {
    const [client, { socket }] = await secured()
    await Promise.all([readText(client), socket.write('awaited')])
    const stop = vi.spyOn(client.socket._handle, 'readStop')
    await Promise.all([once(client.socket, 'data'), socket.write('early')])
    expect(await readText(client)).toBe('early')
    const reading = readText(client)
    await turn()
    socket.write('last')
    expect([await reading, stop.mock.calls]).toEqual(['last', []])
  })

  test("is started again by its close, so that it sees the peer's end", async () => {
    const [client, server] = await secured()
    stopClock()
    await turn()
    await client.writeAll('bye').then(() => client.close())
    expect(text(await buffer(server))).toBe('bye')
    await Promise.all([server.close(), once(client.socket, 'close')])
  })
})

test('on Deno, disconnected needs no empty write to tell a close from a half-close', async () => {
  skipUnlessLinux('only Linux lists its Unix sockets')
  const [client, server] = await connected({ x: deno, address: { path: join(tempDir(), 's') } })
  const inode = fs.fstatSync(server.handle, { bigint: true }).ino
  let references = 3
  interceptImport(fs, 'writeSync', (real, fd, data, ...rest) =>
    data === '' ? 0 : real(fd, data, ...rest),
  )
  interceptImport(fs, 'readFileSync', (real, path, options) =>
    path === '/proc/net/unix'
      ? `0: 00000002 0 0 0001 03 ${inode}0\n0: 0000000${references} 0 0 0001 03 ${inode} /s\n`
      : real(path, options),
  )
  const clock = stopClock()
  const gone = server.disconnected()
  await client.closeWrite()
  clock.pass(100)
  expect(await isPending(gone)).toBe(true)
  references = 2
  clock.pass(100)
  expect(await isPending(gone)).toBe(false)
})

test.each([
  ['that it gives up', 7, false],
  ['that it never had', undefined, true],
])('on Bun, disconnected goes by a descriptor %s', async (_, first, waits) => {
  skipIf(process.platform === 'win32', 'a socket has no descriptor on Windows')
  const [, server] = await connected({ x: bun, address: { path: join(tempDir(), 's') } })
  const handle = vi.spyOn(server, 'handle', 'get').mockReturnValue(first)
  const clock = stopClock()
  const gone = server.disconnected()
  handle.mockReturnValue(undefined)
  clock.pass(100)
  expect(await isPending(gone)).toBe(waits)
})

describe('on Bun and Deno, a FIFO', () => {
  let path
  beforeEach(() => {
    path = fifo()
  })

  /** Counts the opens that hold a thread of the pool. */
  function watchOpens() {
    const opens = { waiting: 0 }
    intercept(fs, 'open', (real, ...args) => {
      opens.waiting++
      real(...args.slice(0, -1), (...result) => opens.waiting-- && args.at(-1)(...result))
    })
    return opens
  }

  test('is polled, and ends only after a writer has come and gone', async () => {
    const before = openDescriptors()
    const input = await bun.openFile(path)
    let polls = 0
    intercept(fs, 'read', (real, ...args) => {
      if (++polls === 3) fs.writeFileSync(path, 'late')
      real(...args)
    })
    expect(text(await buffer(input))).toBe('late')
    await input.close()
    expect(openDescriptors()).toBe(before)
  })

  test('carries more than it holds, in writes that Deno takes whole', async () => {
    const ends = [deno.openFile(path), deno.openFile(path, { mode: 'write' })]
    const [input, output] = await Promise.all(ends)
    const content = Buffer.alloc(100_000, 'abcdefg')
    expect(await output.write(content)).toBe(4096)
    const writing = output.writeAll(content.subarray(4096)).then(() => output.close())
    const [arrived] = await Promise.all([buffer(input), writing])
    await input.close()
    expect(arrived.equals(content)).toBe(true)
  })

  test('that gets no writer frees its thread and descriptors on close', async () => {
    const [opens, before] = [watchOpens(), openDescriptors()]
    const input = await bun.openFile(path)
    expect(opens.waiting).toBe(1)
    await input.close()
    expect([opens.waiting, openDescriptors()]).toEqual([0, before])
  })

  test('whose opening is cancelled frees its thread', async () => {
    const opens = watchOpens()
    await failure(bun.openFile(path, CANCELLED))
    expect(opens.waiting).toBe(0)
  })

  test.each([
    ['deleted', 1, () => {}],
    ['replaced', 100, () => fs.renameSync(fifo(), path)],
  ])('that was %s is closed after %i tries to free that thread', async (_, tries, replace) => {
    const opens = watchOpens()
    const input = await bun.openFile(path)
    fs.renameSync(path, `${path}.old`)
    replace()
    let seen = 0
    intercept(fs, 'openSync', (real, ...args) => {
      if (args[0] === path) seen++
      return real(...args)
    })
    await input.close()
    fs.writeFileSync(`${path}.old`, '')
    await until(() => opens.waiting === 0)
    expect(seen).toBe(tries)
  })

  test('is the only kind of file that is opened twice', async () => {
    const path = fileWith('abc')
    const before = openDescriptors()
    await using file = await bun.openFile(path)
    expect([await readText(file), openDescriptors() - before]).toEqual(['abc', 1])
  })
})
