import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { copy, fromNodeStream, MemoryConduit, StreamConduit } from '@x/conduit'
import { expect, test, vi } from 'vitest'
import { bytes, failure, text } from '#test-support'
import {
  aborted,
  CLOSED,
  connected,
  errorWith,
  fileWith,
  nodeSockets,
  readText,
  turn,
} from './setups.fixture.mjs'

const borrow = (readable) => new StreamConduit({ readable }, { name: 'the feed', borrowed: true })

test('a stream flows only while a read waits', async () => {
  const stream = new PassThrough().resume()
  const conduit = fromNodeStream(stream)
  const stop = new AbortController()
  const flowing = [stream.readableFlowing]
  const reading = failure(readText(conduit, 1, { signal: stop.signal }))
  flowing.push(stream.readableFlowing)
  stop.abort()
  await reading
  expect([...flowing, stream.readableFlowing]).toEqual([false, true, false])
})

test('a socket is not paused between reads that keep up with it', async () => {
  const [client, server] = await connected()
  const pause = vi.spyOn(server.socket, 'pause')
  for (const word of ['one', 'two']) {
    const [read] = await Promise.all([readText(server), client.writeAll(word)])
    expect(read).toBe(word)
  }
  expect(pause).not.toHaveBeenCalled()
})

test('a socket that has been read takes only one chunk unasked', async () => {
  const [client, server] = await connected()
  await Promise.all([readText(server), client.writeAll('awaited')])
  await Promise.all([once(server.socket, 'data'), client.writeAll('early')])
  expect(server.socket.isPaused()).toBe(true)
})

test('a failing stream gives each chunk that it held once and in order, and skips empty ones', async () => {
  const stream = new Readable({ objectMode: true, read() {} })
  const conduit = fromNodeStream(stream)
  for (const chunk of ['', 'ab', 'cd', '', 'e']) stream.push(bytes(chunk))
  stream.destroy(errorWith('EIO'))
  await turn()
  expect([await readText(conduit, 3), await readText(conduit)]).toEqual(['abc', 'de'])
  for (const _ of [1, 2]) await expect(readText(conduit)).rejects.toMatchObject({ code: 'EIO' })
})

test('a stream that is destroyed for no reason has no clean end', async () => {
  const stream = new PassThrough()
  const reading = readText(fromNodeStream(stream))
  stream.destroy()
  await expect(reading).rejects.toMatchObject({ code: 'ERR_STREAM_PREMATURE_CLOSE' })
})

test('a borrowed stream gets back what was not read, and is left paused', async () => {
  const stream = new PassThrough()
  const conduit = borrow(stream)
  stream.write('abc')
  expect(await readText(conduit, 1)).toBe('a')
  stream.resume()
  await conduit.close()
  expect([stream.isPaused(), text(await buffer(stream.end('d')))]).toEqual([true, 'bcd'])
})

test('a close ends a waiting read or copy, and names the conduit', async () => {
  const [[client], feed] = [await connected(), borrow(new PassThrough())]
  const errors = Promise.all([copy(client, new MemoryConduit()), readText(feed)].map(failure))
  await Promise.all([client.close(), feed.close()])
  expect(await errors).toMatchObject([CLOSED, { message: 'Cannot read the feed: it is closed' }])
})

test('a closed conduit keeps no chunk alive', async () => {
  const stream = new PassThrough()
  const conduit = fromNodeStream(stream)
  const memory = new WeakRef(new ArrayBuffer(9))
  stream.end(new Uint8Array(memory.deref()))
  await readText(conduit, 1)
  await turn()
  await conduit.close()
  await turn()
  globalThis.gc()
  expect([memory.deref(), conduit.closed]).toEqual([undefined, true])
})

// Node does this to the output of a child that has exited, and holds its 'close' back until the end.
test('a socket that is made to flow before the first read reaches its end', async () => {
  const [socket, peer] = await nodeSockets()
  const conduit = aborted(fromNodeStream(socket))
  socket.resume()
  peer.end(Buffer.alloc(900_000))
  await once(socket, 'end')
  expect((await buffer(conduit)).length).toBe(900_000)
})

test('a socket that is made to flow takes at most about 1 MiB', async () => {
  const [socket, peer] = await nodeSockets()
  aborted(fromNodeStream(socket))
  socket.resume()
  peer.end(Buffer.alloc(3e6))
  await Promise.race([once(socket, 'pause'), once(socket, 'end')])
  expect(socket.bytesRead).toBeLessThan(1.5e6)
})

test('a socket that gives strings is named, and is not left to flow', async () => {
  const [socket, peer] = await nodeSockets()
  const conduit = aborted(fromNodeStream(socket.setEncoding('utf8'), { name: 'the feed' }))
  socket.resume()
  for (const word of ['one', 'two']) await Promise.all([once(socket, 'data'), peer.write(word)])
  expect(socket.isPaused()).toBe(true)
  await expect(readText(conduit)).rejects.toThrow('Cannot read the feed: it gives strings')
})

test("a child's output that Node has discarded is an error", async () => {
  const child = spawn(process.execPath, ['-p', '1'])
  await once(child, 'close')
  await expect(readText(fromNodeStream(child.stdout))).rejects.toThrow('right after spawn')
})

test('a reset that comes with data fails both sides of the connection', async () => {
  const [client, server] = await connected()
  await server.writeAll('last words')
  server.socket.resetAndDestroy()
  await expect(buffer(client)).rejects.toMatchObject({ code: 'ECONNRESET' })
  expect(client.socket.destroyed).toBe(true)
  await expect(client.writeAll('x')).rejects.toMatchObject({ code: 'ECONNRESET' })
})

test("handle is a stream's descriptor while the conduit is open", async () => {
  const stream = fs.createReadStream(fileWith(''))
  const [fd] = await once(stream, 'open')
  const conduit = fromNodeStream(stream)
  expect([conduit.handle, fromNodeStream(new PassThrough()).handle]).toEqual([fd, undefined])
  await Promise.all([conduit.close(), once(stream, 'close')])
  expect(conduit.handle).toBeUndefined()
})
