// The reader over conduits. Neither package depends on the other, so they meet here.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { connect, gunzip, listen, openFile, pipe } from '@x/conduit'
import { byteLines, codecs, lines, Reader } from '@x/reader'
import { CancelledError, go, yieldNow } from '@x/scheduler'
import { expect, test } from 'vitest'
import { collect, failure, range, tempDir, text } from '#test-support'

const LINES = range(60_000).map((i) => `${i} ${'é😀x'.repeat(i % 9)}`)

function fileWith(content) {
  const path = join(tempDir(), 'file')
  writeFileSync(path, content)
  return path
}

async function sockets() {
  await using listener = await listen({ port: 0 })
  return await Promise.all([connect(listener.address), listener.accept()])
}

test.each([undefined, 0, 1001])(
  'lines and byteLines read a file with readAhead %s',
  async (readAhead) => {
    const path = fileWith(LINES.join('\n'))
    await using first = await openFile(path, { readAhead })
    await using second = await openFile(path, { readAhead })
    const undecoded = []
    for await (const batch of byteLines(second).batches()) undecoded.push(...batch.map(text))
    expect([(await collect(lines(first))).join(), undecoded.join()]).toEqual([
      LINES.join(),
      LINES.join(),
    ])
  },
)

test('a scanner sees bytes that were peeked, and a filter that is attached later', async () => {
  await using plain = await openFile(fileWith(LINES.join('\n')))
  await plain.peek(5)
  await using packed = await openFile(fileWith(gzipSync('a\nb')))
  const scanner = lines(packed)
  packed.attach(gunzip())
  expect([(await collect(lines(plain))).join(), await collect(scanner)]).toEqual([
    LINES.join(),
    ['a', 'b'],
  ])
})

test('a cancelled wait on a socket loses nothing, also within a character', async () => {
  const [client, server] = await sockets()
  const scanner = lines(server)
  for (const byte of Buffer.from('é😀')) {
    const task = go(() => scanner.next())
    await client.writeAll(Uint8Array.of(byte))
    await yieldNow()
    await task.stop()
  }
  await client.close()
  expect(await collect(scanner)).toEqual(['é😀'])
  await server.close()
})

test.each([
  ['a socket', sockets],
  ['a pipe', pipe],
])('close ends a wait on %s, which can be read on', async (_, open) => {
  const [client, server] = await open()
  const reader = new Reader(server)
  const scanner = lines(server)
  for (const [waiting, next] of [
    [reader, () => reader.next(codecs.u8)],
    [scanner, () => scanner.next()],
  ]) {
    const error = failure(next())
    await yieldNow()
    await waiting.close()
    expect(await error).toBeInstanceOf(CancelledError)
  }
  await client.writeAll('more\n')
  expect(await scanner.next()).toBe('more')
  await Promise.all([client.close(), server.close()])
})

test('an idle connection holds no buffer, also after a large request', async () => {
  const pairs = []
  for (let i = 0; i < 100; i++) pairs.push(await sockets())
  const used = async () => {
    for (let i = 0; i < 3; i++) await yieldNow().then(globalThis.gc)
    return process.memoryUsage().arrayBuffers + process.memoryUsage().heapUsed
  }
  const before = await used()
  const waits = []
  for (const [client, server] of pairs) {
    const scanner = lines(server)
    await client.writeAll(`${'x'.repeat(60_000)}\n`)
    await scanner.next()
    waits.push(scanner.next())
  }
  expect((await used()) - before).toBeLessThan(100 * 10_000)
  await Promise.all([...waits, ...pairs.map(([client]) => client.close())])
  await Promise.all(pairs.map(([, server]) => server.close()))
})
