import { once } from 'node:events'
import { PassThrough, Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { fromNodeStream, StreamConduit } from '@x/conduit'
import { CancelledError, run, TimeoutError } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test, vi } from 'vitest'
import { bytes, failure, text } from '#test-support'
import {
  aborted,
  CLOSED,
  connected,
  errorWith,
  isPending,
  readText,
  turn,
} from './setups.fixture.mjs'

const KIB = 1024

/** A stream that passes a chunk on only when `release` is called. */
function slowStream(options) {
  const [chunks, waiting] = [[], []]
  const write = (chunk, _encoding, done) => chunks.push(chunk) && waiting.push(done)
  const stream = new Writable({ write, ...options })
  return { stream, chunks, release: (error) => waiting.shift()(error) }
}

/** Makes the system refuse each write of a socket at once. */
function refuseWrites({ socket }, error) {
  socket._write = (_chunk, _encoding, done) => done(error)
}

test('a stream takes 512 KiB, and more only once half of that is free', async () => {
  const { stream, release } = slowStream()
  const conduit = aborted(fromNodeStream(stream))
  const write = (size, options) => conduit.write(new Uint8Array(size), options)
  expect([await write(255 * KIB), await write(KIB), await write(300 * KIB)]).toEqual([
    255 * KIB,
    KIB,
    256 * KIB,
  ])
  const stop = new AbortController()
  const cancelled = write(1, { signal: stop.signal })
  release()
  expect(await isPending(cancelled)).toBe(true)
  stop.abort()
  await expect(cancelled).rejects.toThrow(CancelledError)
  const waiting = write(1)
  expect(await isPending(waiting)).toBe(true)
  release()
  expect([await waiting, stream.writableLength]).toEqual([1, 256 * KIB + 1])
})

test('a stream that is no socket gets text as bytes, and may keep its chunks', async () => {
  const { stream, chunks, release } = slowStream({ decodeStrings: false })
  const conduit = aborted(fromNodeStream(stream))
  const parts = [bytes('a'.repeat(70_000)), bytes('b'.repeat(70_000)), 'c']
  for (const part of parts) {
    await conduit.writeAll(part)
    release()
    await conduit.flush()
  }
  expect(chunks.map((chunk) => chunk.at(-1))).toEqual([97, 98, 99])
})

test('a socket uses a large copy again, but not for two writes at a time', async () => {
  const [client, server] = await connected()
  const [arrived, write] = [buffer(server), vi.spyOn(client.socket, 'write')]
  const send = (letter, size) => client.writeAll(bytes(letter.repeat(size)))
  await send('a', 80_000)
  await client.flush()
  client.socket.cork()
  await send('b', 70_000)
  await send('c', 70_000)
  client.socket.uncork()
  await client.closeWrite()
  expect(text(await arrived) === 'a'.repeat(80_000) + 'b'.repeat(70_000) + 'c'.repeat(70_000)).toBe(
    true,
  )
  expect(write.mock.calls[1][0].buffer === write.mock.calls[0][0].buffer).toBe(true)
})

test('a small write to an idle connection reaches the system within the call', async () => {
  const [client] = await connected()
  const write = vi.spyOn(client.socket, 'write')
  const calls = [client.writeAll('text'), client.write(bytes('bytes'))]
  // No callback, which would cost a tick.
  expect(write.mock.calls).toEqual([
    ['text', 'utf8'],
    [Buffer.from('bytes'), 'utf8'],
  ])
  expect(await Promise.all(calls)).toEqual([undefined, 5])
})

describe.each([
  ['text', 'x'],
  ['bytes', bytes('x')],
])('%s', (_, data) => {
  test('that the system refuses fails the same write, and not the disposal', async () => {
    const [client] = await connected()
    refuseWrites(client, errorWith('ENOBUFS'))
    await expect(client.writeAll(data)).rejects.toMatchObject({ name: 'IoError', code: 'ENOBUFS' })
    await client[Symbol.asyncDispose]()
  })

  test.each([false, true])('is refused by a destroyed socket; gather: %s', async (gather) => {
    const [client] = await connected({ client: { gather } })
    client.socket.destroy()
    await expect(client.writeAll(data)).rejects.toMatchObject({ code: 'EPIPE' })
    await expect(client.close()).resolves.toBeUndefined()
  })

  test('is gathered in each turn anew', async () => {
    const [client, server] = await connected({ client: { gather: true } })
    const calls = ['_write', '_writev'].map((name) => vi.spyOn(client.socket, name))
    for (const turns of [1, 2]) {
      await Promise.all([client.writeAll(data), client.writeAll(data)])
      expect([text(await server.peek(2)), await readText(server)]).toEqual(['xx', 'xx'])
      expect(calls.flatMap(({ mock }) => mock.calls)).toHaveLength(turns)
    }
  })

  test('that is still gathered is lost by an abort, which close tells', async () => {
    const [client] = await connected({ client: { gather: true } })
    await Promise.all([client.writeAll(data), client.abort()])
    await expect(client.close()).rejects.toMatchObject({ code: 'ECANCELED' })
  })
})

test('gathered text goes out at 64 KiB, without waiting for the turn to end', async () => {
  const [client] = await connected({ client: { gather: true } })
  client.writeAll('x'.repeat(64 * KIB - 1))
  expect(client.socket.bytesWritten).toBe(0)
  client.writeAll('x')
  expect(client.socket.bytesWritten).toBe(64 * KIB)
})

test('a flush sends gathered text', async () => {
  const [client] = await connected({ client: { gather: true } })
  await client.writeAll('x')
  await client.flush()
  expect(client.socket.bytesWritten).toBe(1)
})

test('text is bounded as bytes are, however long it is', async () => {
  const [client] = await connected()
  client.socket.cork()
  const writing = client.writeAll('x'.repeat(600 * KIB))
  expect([await isPending(writing), client.socket.writableLength]).toEqual([true, 512 * KIB])
})

test('a write that the system took whole is not lost by a destruction right after it', async () => {
  const [client] = await connected()
  client.socket._write = (_chunk, _encoding, done) => done()
  client.writeAll(new Uint8Array(64 * KIB))
  client.socket.destroy()
  await turn()
  await expect(client.flush()).resolves.toBeUndefined()
})

test('an abort drops gathered text, also on a stream that lives on', async () => {
  const [{ socket }] = await connected()
  const conduit = new StreamConduit({ writable: socket }, { gather: true, borrowed: true })
  await Promise.all([conduit.writeAll('dropped'), conduit.abort()])
  await turn()
  expect(socket.bytesWritten).toBe(0)
})

test.each([
  ['fails', { code: 'EIO' }, ({ release }) => release(errorWith('EIO'))],
  ['is destroyed', { code: 'EPIPE' }, ({ stream }) => stream.destroy()],
  ['is destroyed for a reason', { code: 'EIO' }, ({ stream }) => stream.destroy(errorWith('EIO'))],
  ['is let go of', CLOSED, (_, conduit) => conduit.abort()],
])('a waiting flush rejects when its stream %s', async (_, expected, act) => {
  const slow = slowStream({ autoDestroy: false, emitClose: expected.code === 'EPIPE' })
  const conduit = aborted(fromNodeStream(slow.stream))
  await conduit.writeAll('x')
  const flushing = failure(conduit.flush())
  await turn()
  await act(slow, conduit)
  expect(await flushing).toMatchObject(expected)
})

test.each([
  ['EOF', 'write', 'EPIPE'],
  ['EOF', 'read', 'EOF'],
  ['ECANCELED', 'write', 'ECANCELED'],
])('a write that fails with %s in %s is reported as %s', async (code, syscall, expected) => {
  const write = (_chunk, _encoding, done) => done(errorWith(code, { syscall }))
  const conduit = fromNodeStream(new Writable({ write }))
  await expect(conduit.writeAll('x')).rejects.toMatchObject({ code: expected })
})

test.each([
  ['EIO', 'EIO'],
  ['ERR_STREAM_DESTROYED', 'EPIPE'],
])(
  'a message whose socket is gone, and which reports %s, fails with %s',
  async (code, expected) => {
    const stream = Object.assign(new Writable(), { socket: { destroyed: true } })
    stream.write = (_chunk, _encoding, done) => done(errorWith(code))
    const conduit = fromNodeStream(stream)
    await expect(conduit.writeAll('x').then(() => conduit.flush())).rejects.toMatchObject({
      code: expected,
    })
  },
)

test('a borrowed stream stays open, and keeps no listener of the conduit', async () => {
  const stream = new PassThrough()
  const listeners = () => stream.eventNames().map((name) => [name, stream.listenerCount(name)])
  const before = listeners()
  const conduit = new StreamConduit({ readable: stream, writable: stream }, { borrowed: true })
  await conduit.writeAll('a').then(() => conduit.close())
  expect(listeners()).toEqual(before)
  expect(text(await buffer(stream.end('b')))).toBe('ab')
})

test('a write that fails after its conduit has let go is no uncaught error', async () => {
  const { stream, release } = slowStream()
  const conduit = new StreamConduit({ writable: stream }, { borrowed: true })
  await conduit.writeAll('x').then(() => conduit.abort())
  expect(stream.listenerCount('error')).toBe(1)
  release(new Error('late'))
  await turn()
})

test('the timeout spares a large write while the system takes some of it', async () => {
  const { stream } = slowStream()
  let queued = 10
  // Node's sockets have this field.
  stream._handle = {
    get writeQueueSize() {
      return Math.max(0, queued--)
    },
  }
  const conduit = Object.assign(aborted(fromNodeStream(stream)), { timeout: 1 })
  await conduit.writeAll('x')
  await expect(conduit.flush()).rejects.toThrow(TimeoutError)
  expect([queued < 0, conduit.timeout]).toEqual([true, 1])
  expect(() => Object.assign(conduit, { timeout: -1 })).toThrow(RangeError)
})

test('a test scheduler does not take a wait for a stream for a deadlock', async () => {
  const write = (_chunk, _encoding, done) => setTimeout(done, 5)
  const conduit = fromNodeStream(new Writable({ write }))
  const main = () => conduit.writeAll('x').then(() => conduit.flush())
  await expect(run(main, { scheduler: new TestScheduler() })).resolves.toBeUndefined()
})

describe('the end of the output', () => {
  test.each([
    ['EPIPE', undefined],
    ['ENOTCONN', undefined],
    ['ECONNRESET', undefined],
    ['EIO', 'EIO'],
  ])('of a flushed socket that fails with %s gives the error %s', async (code, expected) => {
    const [client] = await connected()
    client.socket._final = (done) => setImmediate(done, errorWith(code))
    await client.writeAll('x')
    expect(await client.close().catch((error) => error.name === 'IoError' && error.code)).toBe(
      expected,
    )
  })

  test('is no error for a stream that took nothing, and is destroyed meanwhile', async () => {
    const stream = new Writable()
    stream.end = () => stream.destroy()
    await expect(fromNodeStream(stream).close()).resolves.toBeUndefined()
  })

  test('is not sent twice to a socket that its owner has ended', async () => {
    const [client] = await connected()
    await once(client.socket.end(), 'finish')
    await expect(client.closeWrite()).resolves.toBeUndefined()
  })

  test('stops waiting when the conduit is aborted', async () => {
    const stream = new Writable({
      write: (_chunk, _encoding, done) => done(),
      final() {},
      destroy() {},
    })
    const conduit = fromNodeStream(stream)
    await conduit.writeAll('x')
    const ending = failure(conduit.closeWrite())
    await turn()
    await conduit.abort()
    expect(await ending).toMatchObject(CLOSED)
  })
})
