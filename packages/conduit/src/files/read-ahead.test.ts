// What reading a file asks of the system.
import fs from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { copy, EOF, MemoryConduit, openFile } from '@x/conduit'
import { expect, test } from 'vitest'
import { failure, text } from '#test-support'
import { intercept, pretendSystem } from '#test-support/stand-in'
import { CLOSED, errorWith, fifo, fileWith, readText, turn, until } from '../setups.fixture.mjs'

const KIB = 1024

/** Notes each read of the system, and whether it has ended. */
function watchReads() {
  const reads = []
  intercept(fs, 'read', (real, fd, block, offset, size, position, done) => {
    const read = { block, size, isDone: false }
    reads.push(read)
    real(fd, block, offset, size, position, (...result) => {
      read.isDone = true
      done(...result)
    })
  })
  return reads
}

function failNextRead(code) {
  let calls = 0
  intercept(fs, 'read', (real, ...args) =>
    calls++ === 0 ? setImmediate(args.at(-1), errorWith(code), 0) : real(...args),
  )
}

async function copied(source) {
  const sink = new MemoryConduit()
  await copy(source, sink)
  return sink.bytes
}

test('blocks double up to readAhead, and are small again after a seek', async () => {
  await using file = await openFile(fileWith(Buffer.alloc(900 * KIB)), { readAhead: 256 * KIB })
  const reads = watchReads()
  await file.readExactly(new Uint8Array(193 * KIB))
  expect(reads.splice(0).map(({ size }) => size / KIB)).toEqual([64, 128, 256, 256])
  await file.seek(0)
  await readText(file, 1)
  expect(reads.map(({ size }) => size / KIB)).toEqual([64, 128])
})

test.each([
  ['read', buffer],
  ['copied', copied],
])('a file that is %s needs only two blocks', async (_, consume) => {
  const content = Buffer.alloc(100_000, 'abcdefg')
  await using file = await openFile(fileWith(content), { readAhead: 10_000 })
  const reads = watchReads()
  expect(content.equals(await consume(file))).toBe(true)
  expect(new Set(reads.map(({ block }) => block)).size).toBe(2)
})

test('the block of a cancelled read is used again after a seek', async () => {
  await using file = await openFile(fileWith('abcdefghij'), { readAhead: 4 })
  const [reads, stop] = [watchReads(), new AbortController()]
  const cancelled = failure(readText(file, 1, { signal: stop.signal }))
  stop.abort()
  await Promise.all([cancelled, until(() => reads[0].isDone)])
  await file.seek(8)
  expect([await readText(file), reads[1].block === reads[0].block]).toEqual(['ij', true])
})

test('a small file takes one read, also to find its end', async () => {
  await using file = await openFile(fileWith('abc'))
  const reads = watchReads()
  expect([text(await buffer(file)), reads.map(({ size }) => size)]).toEqual(['abc', [4]])
})

test('the end of a large file is asked of a read', async () => {
  await using file = await openFile(fileWith(Buffer.alloc(70_000)))
  await file.readExactly(new Uint8Array(70_000))
  const reads = watchReads()
  expect([await file.read(new Uint8Array(1)), reads.length]).toEqual([EOF, 1])
})

test('an end that was read ahead does not hide what is appended later', async () => {
  const path = fileWith('abcd')
  await using file = await openFile(path, { readAhead: 4 })
  const reads = watchReads()
  expect(await readText(file)).toBe('abcd')
  await until(() => reads[1].isDone)
  fs.appendFileSync(path, 'e')
  expect(await readText(file)).toBe('e')
})

test('a failed read is no end, and the next one tries again', async () => {
  const path = fileWith('abc')
  await using file = await openFile(path)
  failNextRead('EIO')
  await expect(readText(file)).rejects.toMatchObject({ name: 'IoError', code: 'EIO', target: path })
  expect(await readText(file)).toBe('abc')
})

test.each([
  ['read', buffer],
  ['copy', copied],
])('a %s asks again when the system has nothing yet', async (_, consume) => {
  await using file = await openFile(fileWith('abc'))
  failNextRead('EAGAIN')
  expect(text(await consume(file))).toBe('abc')
})

test('a close ends a waiting read at once, and starts no other', async () => {
  const file = await openFile(fileWith('abc'))
  const held = []
  intercept(fs, 'read', (real, ...args) => held.push(() => real(...args)))
  const reading = failure(readText(file))
  await turn()
  const closing = file.close()
  expect([await reading, held.length]).toMatchObject([CLOSED, 1])
  held[0]()
  await closing
})

test('on macOS, a FIFO ends after a writer that wrote nothing', async () => {
  const path = fifo()
  pretendSystem('darwin')
  await using input = await openFile(path)
  failNextRead('EAGAIN')
  expect(await input.read(new Uint8Array(1))).toBe(EOF)
})
