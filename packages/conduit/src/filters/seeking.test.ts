import { createCipheriv, createDecipheriv } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import zlib from 'node:zlib'
import {
  brotli,
  Conduit,
  count,
  deflate,
  EOF,
  gunzip,
  gzip,
  inflate,
  MemoryConduit,
  openFile,
  recode,
  swapEndian,
  transform,
  unbrotli,
  unzstd,
  zstd,
} from '@x/conduit'
import { CancelledError } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { range, tempDir, text } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const content = range(100).join(' ')
const rest = async (conduit) => text(await buffer(conduit))

function fileWith(data) {
  const path = join(tempDir(), 'file')
  writeFileSync(path, data)
  return path
}

async function take(conduit, length) {
  const into = new Uint8Array(length)
  await conduit.readExactly(into)
  return text(into)
}

describe.each([
  ['gzip', gzip, gunzip, zlib.gzipSync, zlib.gunzipSync],
  ['deflate', deflate, inflate, zlib.deflateSync, zlib.inflateSync],
  ['brotli', brotli, unbrotli, zlib.brotliCompressSync, zlib.brotliDecompressSync],
  ...(zlib.zstdCompressSync
    ? [['zstd', zstd, unzstd, zlib.zstdCompressSync, zlib.zstdDecompressSync]]
    : []),
])('%s', (format, compress, expand, pack, unpack) => {
  test('is read again from its start, and refuses an offset within', async () => {
    await using file = await openFile(fileWith(Buffer.concat([Buffer.from('head'), pack(content)])))
    await file.attach(expand()).seek(4)
    expect(await take(file, 4)).toBe('0 1 ')
    await expect(file.seek(20)).rejects.toThrow('can only be read from its start')
    await file.seek(file.position)
    expect(await take(file, 4)).toBe('2 3 ')
    for (const _ of range(2)) {
      await file.seek(4)
      expect(await rest(file)).toBe(content)
    }
    await file.seek(file.position)
    expect(await rest(file)).toBe('')
  })

  test('with both sides, the read names the seek, and a write works', async () => {
    const memory = new MemoryConduit(pack(content)).attach(expand())
    await rest(memory)
    await memory.seek(1)
    await expect(rest(memory)).rejects.toThrow('after a seek to 1')
    await memory.seek(0)
    await memory.writeAll('plain')
    expect(text(memory.bytes.subarray(0, 5))).toBe('plain')
  })

  test.each([false, true])('is written only in order; flushed: %s', async (flushed) => {
    const path = fileWith('')
    const file = (await openFile(path, { mode: 'write' })).attach(compress())
    await file.writeAll('one')
    if (flushed) await file.flush()
    await expect(file.seek(0)).rejects.toThrow('can only be written in order')
    if (flushed) await file.seek(file.position)
    await file.writeAll(' two')
    await file.close()
    expect(text(unpack(readFileSync(path)))).toBe('one two')
  })

  test('can be read back midway, and its trailer goes to the end', async () => {
    const memory = new MemoryConduit().attach(compress()).attach(expand()).attach(recode('latin1'))
    await memory.writeAll(content)
    await memory.flush()
    await memory.seek(0)
    await expect(memory.writeAll('x')).rejects.toThrow('can only be written in order')
    await memory.closeWrite()
    const plain = new MemoryConduit().attach(compress()).attach(expand())
    await plain.writeAll(content)
    await plain.seek(0)
    await expect(plain.writeAll('x')).rejects.toThrow('can only be written in order')
    await plain.closeWrite()
    expect([await rest(plain), text(unpack(memory.bytes))]).toEqual([content, content])
  })

  test('appending gives a readable file, or a warning', async () => {
    const [warnings, path] = [watchWarnings(), fileWith('')]
    for (const part of ['one', 'two']) {
      expect(warnings).toEqual([])
      await using file = await openFile(path, { mode: 'append' })
      await file.attach(compress()).writeAll(part)
    }
    await using file = await openFile(path)
    const seen = [await rest(file.attach(expand())).catch(() => 'refused'), warnings.length]
    expect(seen).toEqual(/gzip|zstd/.test(format) ? ['onetwo', 0] : ['refused', 1])
  })
})

test('stacked filters, and one that a filter of your own wraps, start afresh', async () => {
  const inner = gunzip()
  const wrapped = { bind: (conduit) => inner.bind(conduit), read: (...args) => inner.read(...args) }
  const counter = count()
  const memory = new MemoryConduit(zlib.gzipSync(Buffer.from('café', 'latin1')))
  memory.attach(wrapped).attach(recode('latin1')).attach(counter)
  expect(await rest(memory)).toBe('café')
  await memory.seek(0)
  expect([await rest(memory), counter.bytes]).toEqual(['café', 10])
})

test('a conduit of your own, with no position, is followed', async () => {
  class Tape extends Conduit {
    memory = new MemoryConduit()
    writeRaw(from) {
      return this.memory.write(from)
    }
    seekRaw(offset) {
      return this.memory.seek(offset)
    }
  }
  const tape = new Tape().attach(gzip())
  await tape.writeAll('one')
  await tape.flush()
  await tape.seek(tape.memory.position)
  await expect(tape.seek(1)).rejects.toThrow('in order')
  await tape.close()
  expect(text(zlib.gunzipSync(tape.memory.bytes))).toBe('one')
})

test('recode keeps the encoding that the mark gave', async () => {
  const memory = new MemoryConduit(Buffer.from('\ufeffabc', 'utf16le')).attach(recode('latin1'))
  expect(await take(memory, 1)).toBe('a')
  for (const [offset, expected] of [
    [6, 'c'],
    [0, 'abc'],
    [8, ''],
    [2, 'abc'],
  ]) {
    await memory.seek(offset)
    expect(await rest(memory)).toBe(expected)
  }
})

test('a seek to where recode has read ahead to goes on, and warns', async () => {
  const warnings = watchWarnings()
  const memory = new MemoryConduit('abc').attach(recode('latin1'))
  await take(memory, 1)
  await memory.seek(memory.position)
  expect([await rest(memory), warnings.length]).toEqual(['bc', 1])
})

test('recode writes its mark at the start only', async () => {
  const path = fileWith('')
  for (const [mode, offset, part] of [
    ['append', 0, 'a'],
    ['append', 0, 'b'],
    ['update', 6, 'c'],
  ]) {
    await using file = (await openFile(path, { mode })).attach(recode('utf-16le', { bom: true }))
    if (offset) await file.seek(offset)
    await file.writeAll(part)
    if (offset) await file.seek(0).then(() => file.writeAll('A'))
  }
  expect(readFileSync(path, 'utf16le')).toBe('\ufeffAbc')
  const embedded = new MemoryConduit()
  await embedded.writeAll('head')
  await embedded.attach(recode('utf-8', { bom: true })).writeAll('a')
  expect(text(embedded.bytes)).toBe('head\ufeffa')
})

test('swapEndian reads and writes words anywhere', async () => {
  const memory = new MemoryConduit('abcdefgh').attach(swapEndian(2))
  expect(await take(memory, 2)).toBe('ba')
  await memory.seek(8)
  expect(await memory.read(new Uint8Array(2))).toBe(EOF)
  await memory.seek(4)
  await memory.writeAll('12')
  await memory.seek(0)
  await memory.writeAll('345')
  await memory.seek(6)
  await expect(memory.writeAll('6')).rejects.toThrow('holds bytes')
  await memory.seek(0)
  expect(await rest(memory)).toBe('34dc12hg')
})

test('what a cancelled write left goes to its own place', async () => {
  let isCancelled = true
  const gate = {
    write: (from, next) => (isCancelled ? Promise.reject(new CancelledError()) : next.write(from)),
  }
  const memory = new MemoryConduit('......').attach(gate).attach(recode('latin1'))
  await memory.write(Buffer.from('ab'))
  isCancelled = false
  await memory.seek(4)
  await memory.writeAll('cd')
  expect(text(memory.bytes)).toBe('ab..cd')
})

test('a stream of your own goes on after a seek, unless it has read ahead or ended', async () => {
  await using file = (await openFile(fileWith('abcd'))).attach(
    transform(new PassThrough(), 'input'),
  )
  await take(file, 2)
  await expect(file.seek(0)).rejects.toThrow('cannot start again')
  await take(file, 2)
  await file.seek(1)
  expect(await rest(file)).toBe('bcd')
  await expect(file.seek(0)).rejects.toThrow('cannot start again')

  const memory = new MemoryConduit().attach(transform(new PassThrough(), 'output'))
  await memory.writeAll('0000 body')
  await memory.seek(0)
  await memory.writeAll('1234')
  await memory.close()
  expect(text(memory.bytes)).toBe('1234 body')
})

test("Node's compressors and ciphers are known under transform", async () => {
  const packed = new MemoryConduit().attach(transform(zlib.createGzip(), 'output'))
  const secret = ['aes-128-cbc', Buffer.alloc(16, 1), Buffer.alloc(16, 2)]
  const sealed = new MemoryConduit().attach(transform(createCipheriv(...secret), 'output'))
  for (const memory of [packed, sealed]) {
    await memory.writeAll('x'.repeat(20))
    await memory.seek(0)
    await expect(memory.writeAll('y')).rejects.toThrow('after a seek to 0')
    await memory.closeWrite()
  }
  sealed.attach(transform(createDecipheriv(...secret), 'input'))
  expect([await rest(packed.attach(gunzip())), await rest(sealed)]).toEqual(
    Array(2).fill('x'.repeat(20)),
  )

  const warnings = watchWarnings()
  const blocks = new MemoryConduit().attach(transform(createCipheriv(...secret), 'output'))
  await blocks.writeAll('x'.repeat(32))
  await blocks.seek(0)
  await blocks.writeAll('y'.repeat(16))
  expect(warnings.map(({ code }) => code)).toEqual(['X_SEEK_THROUGH_FILTER'])
})
