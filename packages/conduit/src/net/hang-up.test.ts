// What becomes of a socket once its conduit has let go.
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { fromNodeStream } from '@x/conduit'
import { describe, expect, test, vi } from 'vitest'
import { failure, tempDir } from '#test-support'
import { skipOnWindows } from '#test-support/systems'
import { stopClock } from '../clock.fixture.mjs'
import {
  connected,
  errorWith,
  interceptImport,
  isPending,
  nodeSockets,
  readText,
} from '../setups.fixture.mjs'

function unixAddress() {
  skipOnWindows('Windows has no Unix sockets')
  return { path: join(tempDir(), 's') }
}

describe('a close frees a socket at once', () => {
  test('if it has written nothing', async () => {
    const [client] = await connected()
    await client.close()
    expect(client.socket.destroyed).toBe(true)
  })

  test('if its peer has ended', async () => {
    const [client, server] = await connected()
    await Promise.all([server.closeWrite(), buffer(client), client.writeAll('x')])
    await client.close()
    expect(client.socket.destroyed).toBe(true)
  })

  test('if it is a Unix socket', async () => {
    const [client] = await connected({ address: unixAddress() })
    await client.writeAll('x').then(() => client.close())
    expect(client.socket.destroyed).toBe(true)
  })

  test('if it was only read, with a clean end for its peer', async () => {
    const [socket, peer] = await nodeSockets()
    await fromNodeStream({ readable: socket }).close()
    expect([socket.destroyed, (await buffer(peer)).length]).toEqual([true, 0])
  })
})

describe('a closed TCP socket that has written', () => {
  async function closedAfter(size) {
    const [socket, peer] = await nodeSockets()
    const [conduit, clock] = [fromNodeStream(socket), stopClock()]
    const unref = vi.spyOn(socket, 'unref')
    await conduit.writeAll(new Uint8Array(size)).then(() => conduit.close())
    const hear = () => Promise.all([once(socket, 'data'), peer.write('x')])
    return { socket, peer, clock, hear, unref }
  }

  test('lingers through 5 s of silence', async () => {
    const { socket, clock } = await closedAfter(1)
    clock.pass(4999)
    expect(socket.destroyed).toBe(false)
    clock.pass(1)
    expect(socket.destroyed).toBe(true)
  })

  test('lingers for 30 s at most while its peer sends', async () => {
    const { socket, clock, hear } = await closedAfter(1)
    for (let i = 0; i < 10; i++) {
      expect(socket.destroyed).toBe(false)
      await hear()
      clock.pass(3000)
    }
    expect(socket.destroyed).toBe(true)
  })

  test("goes with its peer's end, and leaves no timer", async () => {
    const { socket, peer, clock } = await closedAfter(1)
    peer.end('unread')
    await once(socket, 'close')
    expect(clock.pending.size).toBe(0)
  })

  test.each([
    [14_000, false],
    [14_001, true],
  ])('%i bytes holds the process: %s, and does once its peer sends', async (size, holds) => {
    const { clock, hear, unref } = await closedAfter(size)
    expect([clock.holdsProcess, unref.mock.calls.length]).toEqual([holds, 1])
    await hear()
    expect(clock.holdsProcess).toBe(true)
  })
})

test('a close discards at most 4 MiB from a Unix peer that sends on', async () => {
  const [client] = await connected({ address: unixAddress() })
  let discarded = 0
  interceptImport(fs, 'readSync', (_real, _fd, into) => {
    discarded += into.length
    return discarded < 2 ** 23 ? into.length : 0
  })
  await client.close()
  expect(discarded).toBe(2 ** 22)
})

test('a close leaves the input of a Unix socket alone that was only written to', async () => {
  const [socket] = await nodeSockets(unixAddress())
  const reads = []
  interceptImport(fs, 'readSync', (_real, fd) => reads.push(fd) && 0)
  await fromNodeStream({ writable: socket }).close()
  expect([reads, socket.destroyed]).toEqual([[], false])
})

test.each([
  ['TCP', 'ETIMEDOUT', 'ETIMEDOUT'],
  ['TCP', 'EAGAIN', ''],
  ['Unix', 'ECONNRESET', ''],
])('behind the end of a %s socket, %s gives the error "%s"', async (kind, code, expected) => {
  const unix = unixAddress()
  const [client, server] = await connected({ address: kind === 'Unix' ? unix : undefined })
  interceptImport(fs, 'readSync', () => {
    throw errorWith(code)
  })
  await server.closeWrite()
  expect(await readText(client).catch((error) => error.code)).toBe(expected)
})

describe('disconnected', () => {
  test('sees a reset with no read under way, and resolves at once afterwards', async () => {
    const [client, server] = await connected()
    const clock = stopClock()
    const gone = server.disconnected()
    clock.pass(100)
    expect(await isPending(gone)).toBe(true)
    await client.abort()
    await gone
    expect(await isPending(server.disconnected())).toBe(false)
  })

  test('leaves no timer and no listener when it is cancelled', async () => {
    const [client] = await connected()
    const [clock, stop] = [stopClock(), new AbortController()]
    const before = client.socket.listenerCount('close')
    const gone = failure(client.disconnected({ signal: stop.signal }))
    stop.abort()
    await gone
    expect([clock.pending.size, client.socket.listenerCount('close')]).toEqual([0, before])
  })
})
