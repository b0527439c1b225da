// How connections come about, and fail to.
import { once } from 'node:events'
import fs from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import tls from 'node:tls'
import { connect, listen } from '@x/conduit'
import { CancelledError, currentScheduler, TimeoutError } from '@x/scheduler'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { collect, failure, tempDir } from '#test-support'
import { intercept } from '#test-support/stand-in'
import { skipOnWindows, skipUnlessLinux } from '#test-support/systems'
import { PSK_CLIENT, PSK_SERVER } from '#test-support/tls'
import { watchWarnings } from '#test-support/warnings'
import {
  aborted,
  CANCELLED,
  CLOSED,
  connected,
  errorWith,
  isPending,
  loadAs,
  openDescriptors,
  readText,
  turn,
  until,
} from '../setups.fixture.mjs'

/** Until the test ends, notes each `this` of a method. */
function receiversOf(prototype, name, standIn) {
  const spy = vi.spyOn(prototype, name)
  if (standIn) spy.mockImplementation(standIn)
  onTestFinished(() => spy.mockRestore())
  return spy.mock.contexts
}

function socketPath() {
  skipOnWindows('Windows has no Unix sockets')
  return join(tempDir(), 's')
}

test.each([undefined, 80, {}, { port: '80' }, { path: '' }])(
  '%j is no address',
  async (address) => {
    for (const open of [listen, connect])
      await expect(open(address)).rejects.toThrow('An address must be { host, port }')
  },
)

test.each([{ backlog: 0 }, { timeout: -1 }, { permissions: -1 }])('listen refuses %j', (options) =>
  expect(listen({ port: 0 }, options)).rejects.toThrow(RangeError),
)

test('tls must be true or an object, and its keys are checked', async () => {
  const warnings = watchWarnings()
  await using listener = await listen({ port: 0 }, { tls: { ...PSK_SERVER, sert: 1 } })
  await expect(connect(listener.address, { tls: 'yes' })).rejects.toThrow(
    'tls must be true or an object',
  )
  aborted(await connect(listener.address, { tls: { ...PSK_CLIENT, servrname: 'x' } }))
  expect(warnings.map(({ message }) => message.split(' has ')[0])).toEqual([
    'The tls of listen',
    'The tls of connect',
  ])
})

describe('connect', () => {
  function neverAnswered() {
    return receiversOf(net.Socket.prototype, 'connect', function () {
      return this
    })
  }

  test('gives up after its timeout, and frees the socket', async () => {
    await using listener = await listen({ port: 0 })
    const sockets = neverAnswered()
    const error = await failure(connect(listener.address, { timeout: 1 }))
    expect(error).toBeInstanceOf(TimeoutError)
    expect(error.message).toContain(`Cannot connect to ${listener.name}: no answer in 1 ms`)
    expect(sockets.map(({ destroyed }) => destroyed)).toEqual([true])
  })

  test('stops its timer once it is connected', async () => {
    const clear = vi.fn()
    intercept(currentScheduler(), 'setTimer', () => clear)
    const [client] = await connected({ client: { timeout: 60_000 } })
    expect([clear.mock.calls.length, client.timeout]).toEqual([1, 60_000])
  })
})

describe('a listener', () => {
  test('gives its timeout and gather to each connection, which is named by its peer', async () => {
    const [client, server] = await connected({ server: { timeout: 9000, gather: true } })
    server.writeAll('x')
    expect([server.timeout, server.socket.bytesWritten]).toEqual([9000, 0])
    expect(server.name).toBe(`127.0.0.1:${client.socket.localPort}`)
  })

  test('does not start when it is cancelled, or where another listens', async () => {
    await expect(listen({ port: 0 }, CANCELLED)).rejects.toThrow(CancelledError)
    await using first = await listen({ port: 0 })
    await expect(listen(first.address)).rejects.toMatchObject({
      name: 'IoError',
      code: 'EADDRINUSE',
      target: first.name,
    })
  })

  test('keeps a connection from an accept that is cancelled', async () => {
    const servers = receiversOf(net.Server.prototype, 'listen')
    await using listener = await listen({ port: 0 })
    const [client] = await Promise.all([connect(listener.address), once(servers[0], 'connection')])
    await expect(listener.accept(CANCELLED)).rejects.toThrow(CancelledError)
    await aborted(client).writeAll('hi')
    expect(await readText(aborted(await listener.accept()))).toBe('hi')
  })

  test("throws the system's failure once, also from its loop, and goes on", async () => {
    const servers = receiversOf(net.Server.prototype, 'listen')
    await using listener = await listen({ port: 0 })
    const loop = failure(collect(listener))
    await turn()
    servers[0].emit('error', errorWith('ENOMEM'))
    expect(await loop).toMatchObject({ name: 'IoError', code: 'ENOMEM', target: listener.name })
    const ends = await Promise.all([listener.accept(), connect(listener.address)])
    expect(ends.map(aborted).map(({ closed }) => closed)).toEqual([false, false])
  })

  test('ends a waiting accept when it closes', async () => {
    const listener = await listen({ port: 0 })
    const accepting = listener.accept()
    expect(await isPending(accepting)).toBe(true)
    await Promise.all([expect(accepting).rejects.toMatchObject(CLOSED), listener.close()])
  })

  test('resets the connections that nobody has accepted when it closes', async () => {
    const servers = receiversOf(net.Server.prototype, 'listen')
    const listener = await listen({ port: 0 })
    const [client] = await Promise.all([connect(listener.address), once(servers[0], 'connection')])
    await listener.close()
    await expect(readText(aborted(client))).rejects.toMatchObject({ code: 'ECONNRESET' })
  })

  test('that closes twice leaves a later file with the same inode alone', async () => {
    const path = socketPath()
    const listener = await listen({ path })
    fs.linkSync(path, `${path}2`)
    await listener.close()
    fs.renameSync(`${path}2`, path)
    await listener.close()
    expect(fs.existsSync(path)).toBe(true)
  })

  test('on a path has that as its name', async () => {
    const path = join(tempDir(), 's')
    await using listener = await listen({ path })
    expect(listener.name).toBe(path)
  })

  test('on an abstract socket is reached by its name', async () => {
    skipUnlessLinux('only Linux has abstract sockets')
    const [client, server] = await connected({ address: { path: `\0${tempDir()}` } })
    await client.writeAll('hi')
    expect(await readText(server)).toBe('hi')
  })
})

describe('a handshake', () => {
  async function begun(options) {
    const servers = receiversOf(net.Server.prototype, 'listen')
    const listener = await listen({ port: 0 }, { tls: PSK_SERVER, ...options })
    const socket = net.connect(listener.address).on('error', () => {})
    onTestFinished(() => socket.destroy() && listener.close())
    await once(servers[0], 'connection')
    const finish = () => tls.connect({ ...PSK_CLIENT, socket }).on('error', () => {})
    return { listener, finish }
  }

  test('has a place in the backlog until its connection is accepted', async () => {
    const { listener, finish } = await begun({ backlog: 1 })
    expect([await readText(aborted(await connect(listener.address))), listener.dropped]).toEqual([
      '',
      1,
    ])
    finish()
    aborted(await listener.accept())
    const ends = await Promise.all([
      connect(listener.address, { tls: PSK_CLIENT }),
      listener.accept(),
    ])
    expect([ends.map(aborted).length, listener.dropped]).toEqual([2, 1])
  })

  test('that ends after the listener has closed is dropped', async () => {
    const { listener, finish } = await begun()
    await listener.close()
    await new Promise((resolve) => finish().resume().on('close', resolve))
    expect(listener.dropped).toBe(1)
  })

  test('that takes too long is hung up on', async () => {
    await using listener = await listen(
      { port: 0 },
      { tls: { ...PSK_SERVER, handshakeTimeout: 1 } },
    )
    expect([await readText(aborted(await connect(listener.address))), listener.dropped]).toEqual([
      '',
      1,
    ])
  })
})

describe('a socket that is in the way', () => {
  /** Each knock at it fails with the next of these codes. */
  function answerWith(...codes) {
    return receiversOf(net.Socket.prototype, 'connect', function () {
      return this.destroy(errorWith(codes.shift() ?? 'ECONNREFUSED'))
    })
  }

  test.each([
    ['EAGAIN', 'EADDRINUSE'],
    ['EACCES', 'EACCES'],
    ['ENOENT', undefined],
  ])('and answers %s gives the error %s', async (answer, expected) => {
    const path = socketPath()
    await using _live = await listen({ path })
    const before = openDescriptors()
    answerWith(answer)
    expect(
      await listen({ path }).then(
        (next) => next.close(),
        (error) => error.code,
      ),
    ).toBe(expected)
    await until(() => openDescriptors() === before)
  })

  test('is not removed if another server has replaced it meanwhile', async () => {
    const path = socketPath()
    await using _stale = await listen({ path })
    await using _other = await listen({ path: `${path}2` })
    receiversOf(net.Socket.prototype, 'connect', function () {
      fs.renameSync(`${path}2`, path)
      return this.destroy(errorWith('ECONNREFUSED'))
    })
    await expect(listen({ path })).rejects.toMatchObject({ code: 'EEXIST' })
  })

  test('on macOS is asked again, but only while it refuses', async () => {
    const path = socketPath()
    const mac = await loadAs({ platform: 'darwin' })
    await using _live = await mac.listen({ path })
    const knocks = answerWith('ECONNREFUSED', 'EAGAIN')
    await expect(mac.listen({ path })).rejects.toMatchObject({ code: 'EADDRINUSE' })
    expect(knocks).toHaveLength(2)
  })
})
