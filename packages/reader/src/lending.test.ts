// Scanners on sockets and files, which lend their own arrays.
import { AsyncLocalStorage } from 'node:async_hooks'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { promiseHooks } from 'node:v8'
import { gzipSync } from 'node:zlib'
import { ConcurrentAccessError } from '@x/buffer'
import { connect, gunzip, listen, openFile } from '@x/conduit'
import { byteLines, lines, Scanner } from '@x/reader'
import { CancelledError, eventLoopScheduler, go, run, TimeoutError } from '@x/scheduler'
import { expect, onTestFinished, test, vi } from 'vitest'
import { collect, range, tempDir, text } from '#test-support'

async function pair() {
  await using listener = await listen({ port: 0 })
  const client = await connect(listener.address)
  const server = await listener.accept()
  onTestFinished(() => Promise.all([client.abort(), server.abort()]))
  return { client, server }
}

const arrived = (server, count) =>
  vi.waitFor(() => expect(server.socket.bytesRead).toBe(count), { interval: 1, timeout: 30_000 })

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

async function fileOf(data) {
  const path = join(tempDir(), 'file')
  writeFileSync(path, data)
  const file = await openFile(path)
  onTestFinished(() => file.close())
  return file
}

/** Sends each part once the one before it has arrived. */
async function sendApart({ client, server }, ...parts) {
  for (const part of parts) {
    const total = server.socket.bytesRead + Buffer.byteLength(part)
    await client.writeAll(part)
    await arrived(server, total)
  }
}

test('a character that arrives in parts is whole, and so are the lines after it', async () => {
  const ends = await pair()
  const all = collect(lines(ends.server))
  const data = Buffer.from('a€b\nc\nd\n')
  const cuts = [0, 2, 3, 6, 8, 10]
  await sendApart(ends, ...range(5).map((i) => data.subarray(cuts[i], cuts[i + 1])))
  await ends.client.close()
  expect(await all).toEqual(['a€b', 'c', 'd'])
})

test('a loop that fails while it waits leaves the connection open', async () => {
  const { client, server } = await pair()
  const all = collect(lines(server, { maxLength: 3 }))
  await client.writeAll('too long')
  await expect(all).rejects.toThrow('exceeds maxLength')
  expect(server.closed).toBe(false)
})

test('a scanner that waits between two lines holds no array', async () => {
  const ends = await pair()
  const scanner = byteLines(ends.server)
  const storage = scanner.next().then((line) => new WeakRef(line.buffer))
  await sendApart(ends, 'x'.repeat(9000), `${'x'.repeat(9000)}\n`)
  const weak = await storage
  const next = scanner.next()
  await nextTurn()
  globalThis.gc()
  expect(weak.deref()).toBeUndefined()
  await ends.client.writeAll('next\n')
  expect(text(await next)).toBe('next')
})

test('a long file is scanned in a few arrays, which are used again', async () => {
  const file = await fileOf(`${'x'.repeat(1023)}\n`.repeat(8192))
  const arrays = new Set()
  let count = 0
  for await (const batch of byteLines(file).batches()) {
    count += batch.length
    arrays.add(batch[0].buffer)
  }
  expect(count).toBe(8192)
  expect(arrays.size).toBeLessThan(8)
})

test('lines that lie across the blocks of a file are whole', async () => {
  const all = range(3000).map((i) => `${i}${'€'.repeat(i % 300)}`)
  const [file, again] = [await fileOf(all.join('\n')), await fileOf(all.join('\n'))]
  const undecoded = []
  for await (const batch of byteLines(file).batches()) undecoded.push(...batch.map(text))
  expect(undecoded.join()).toBe(all.join())
  expect((await collect(lines(again).batches())).join()).toBe(all.join())
})

test('behind a filter, a scanner still reads in large pieces', async () => {
  const file = await fileOf(gzipSync('line\n'.repeat(2000)))
  const batches = await collect(lines(file.attach(gunzip())).batches())
  expect(batches.flat()).toHaveLength(2000)
  expect(batches.length).toBeLessThan(5)
})
