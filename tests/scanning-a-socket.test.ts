import { AsyncLocalStorage } from 'node:async_hooks'
import { promiseHooks } from 'node:v8'
import { gzipSync } from 'node:zlib'
import { ConcurrentAccessError } from '@x/buffer'
import { connect, gunzip, listen } from '@x/conduit'
import { lines, Scanner } from '@x/reader'
import { CancelledError, eventLoopScheduler, go, run, TimeoutError } from '@x/scheduler'
import { expect, onTestFinished, test, vi } from 'vitest'

async function pair() {
  await using listener = await listen({ port: 0 })
  const client = await connect(listener.address)
  const server = await listener.accept()
  onTestFinished(() => Promise.all([client.abort(), server.abort()]))
  return { client, server }
}

const arrived = (server, count) => vi.waitFor(() => expect(server.socket.bytesRead).toBe(count))

test('a line that is waited for and echoed takes one promise', async () => {
  const { client, server } = await pair()
  const loop = lines(server)[Symbol.asyncIterator]()
  await client.writeAll('first\n')
  await loop.next()
  const counts = []
  for (let i = 0; i < 9; i++) {
    let count = 0
    const stop = promiseHooks.onInit(() => count++)
    const step = loop.next()
    // As an event, so that no other promise is made meanwhile.
    server.socket.emit('data', Buffer.from(`line ${i}\n`))
    const written = server.writeAll('echo\n')
    stop()
    counts.push(count)
    expect(await step).toEqual({ done: false, value: `line ${i}` })
    await written
  }
  expect(Math.min(...counts)).toBe(1)
})

test('a wait that has seen half a line is still its task’s, and loses nothing', async () => {
  const { client, server } = await pair()
  const scanner = lines(server)
  const task = go(() => scanner.next())
  await client.writeAll('hal')
  await arrived(server, 3)
  await task.stop()
  await client.writeAll('f\n')
  expect(await scanner.next()).toBe('half')
})

test('a filter that is attached while a scanner waits gets the bytes', async () => {
  const { client, server } = await pair()
  const line = lines(server).next()
  server.attach(gunzip())
  await client.writeAll(gzipSync('packed\n'))
  expect(await line).toBe('packed')
})

test('a scanner of the user’s runs in the async context of its caller', async () => {
  const storage = new AsyncLocalStorage()
  class Stamped extends Scanner {
    scan(text) {
      this.emit(`${storage.getStore()}: ${text}`, text.length, text.length)
      return text.length
    }
  }
  const { client, server } = await storage.run('opener', pair)
  const token = storage.run('reader', () => new Stamped(server).next())
  await client.writeAll('text')
  expect(await token).toBe('reader: text')
})

test('while one call waits, another is refused and does the first no harm', async () => {
  const { client, server } = await pair()
  const scanner = lines(server)
  const first = scanner.next()
  await expect(scanner[Symbol.asyncIterator]().next()).rejects.toThrow(ConcurrentAccessError)
  await expect(scanner.retarget(server)).rejects.toThrow(ConcurrentAccessError)
  await expect(lines(server).next()).rejects.toThrow(ConcurrentAccessError)
  await client.writeAll('one\n')
  expect(await first).toBe('one')
})

test('a scanner goes on after a wait that was closed, aborted or timed out', async () => {
  const { client, server } = await pair()
  const scanner = lines(server)
  const closed = scanner.next()
  await scanner.close()
  await expect(closed).rejects.toThrow(CancelledError)
  const controller = new AbortController()
  const aborted = scanner.next({ signal: controller.signal })
  controller.abort()
  await expect(aborted).rejects.toThrow(CancelledError)
  server.timeout = 1
  await expect(scanner.next()).rejects.toThrow(TimeoutError)
  server.timeout = Infinity
  await client.writeAll('one\n')
  expect(await scanner.next()).toBe('one')
})

test('a failure that has to wait for its turn is no unhandled rejection', async () => {
  const { client, server } = await pair()
  const scheduler = { ...eventLoopScheduler, wake: (_task, resume) => setTimeout(resume, 5) }
  const failing = run(
    () => {
      const scanner = lines(server)
      const line = scanner.next()
      void scanner.close()
      return line
    },
    { scheduler },
  )
  await expect(failing).rejects.toThrow('the reader was closed')
  await client.close()
})

test('flush waits for a small write that the system did not take at once', async () => {
  const { client, server } = await pair()
  let sent = 0
  for (; client.socket.writableLength === 0; sent += 30_000)
    await client.writeAll('x'.repeat(30_000))
  const flushed = client.flush().then(() => client.socket.writableLength)
  await server.readExactly(new Uint8Array(sent))
  expect(await flushed).toBe(0)
})
