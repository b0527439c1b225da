// Filters across several seeks, and across seeks that are followed by no plain read or write.
import { createCipheriv } from 'node:crypto'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import zlib, { gunzipSync, gzipSync } from 'node:zlib'
import {
  brotli,
  Conduit,
  deflate,
  gunzip,
  gzip,
  MemoryConduit,
  openFile,
  recode,
  transform,
} from '@x/conduit'
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { bytes, text } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { fileWith, readText } from '../setups.fixture.mjs'

let warnings
const codes = () => warnings.map(({ code }) => code)

beforeEach(() => {
  globalThis[Symbol.for('@x/internal/warnings')]?.clear()
  warnings = watchWarnings()
})

test('gzip finds the end of its output after several seeks and flushes elsewhere', async () => {
  const memory = new MemoryConduit().attach(gzip())
  await memory.writeAll('abc')
  await memory.seek(0)
  await memory.seek(3)
  await memory.flush()
  expect(memory.position).toBe(3)
  await expect(memory.writeAll('x')).rejects.toThrow('can only be written in order')
  await memory.close()
  expect(text(gunzipSync(memory.bytes))).toBe('abc')
})

test('a conduit with no position of its own gets its trailer behind what it has read and written', async () => {
  const memory = new MemoryConduit('head')
  class Unplaced extends Conduit {
    readRaw(into) {
      return memory.read(into)
    }
    writeRaw(from) {
      return memory.write(from)
    }
    seekRaw(offset) {
      return memory.seek(offset)
    }
  }
  const conduit = new Unplaced()
  await conduit.seek(1)
  expect(text(await buffer(conduit))).toBe('ead')
  await conduit.attach(gzip()).writeAll('abc')
  await conduit.flush()
  await conduit.seek(0)
  await conduit.close()
  expect(text(gunzipSync(memory.bytes.subarray(4)))).toBe('abc')
})

test('a compressor that began within a conduit cannot begin there again', async () => {
  const memory = new MemoryConduit('head').attach(brotli())
  await memory.seek(4)
  await memory.writeAll('a')
  await memory.seek(4)
  await expect(memory.writeAll('b')).rejects.toThrow('can only be written in order')
})

test('once its output has ended, a compressor allows any seek', async () => {
  await using file = await openFile(fileWith(''), { mode: 'write' })
  await file.attach(gzip()).writeAll('a')
  await file.closeWrite()
  await file.seek(1)
  expect(file.position).toBe(1)
})

test('a filter that reads does not move what another filter flushes', async () => {
  const memory = new MemoryConduit('abcd')
  memory.attach(recode('latin1')).attach({ flush: (next) => next.write(bytes('X')) })
  await readText(memory, 1)
  await memory.seek(1)
  await memory.flush()
  expect(text(memory.bytes)).toBe('aXcd')
})

test('a seek to where gunzip has read ahead to goes on with the next byte', async () => {
  const memory = new MemoryConduit(gzipSync('abc')).attach(gunzip())
  await readText(memory, 1)
  await memory.seek(memory.position)
  expect([text(await buffer(memory)), codes()]).toEqual(['bc', []])
})

test('small reads after a seek give no warning', async () => {
  const memory = new MemoryConduit('abc').attach(recode('latin1'))
  await readText(memory, 1)
  await memory.seek(1)
  expect([await readText(memory, 1), await readText(memory, 1), codes()]).toEqual(['b', 'c', []])
})

test('a member that was entered rightly and is cut off is not blamed on the seek', async () => {
  const first = gzipSync('one')
  const memory = new MemoryConduit(Buffer.concat([first, gzipSync('two').subarray(0, -1)]))
  await readText(memory.attach(gunzip()), 1)
  const destroy = vi.spyOn(zlib.Gunzip.prototype, 'destroy')
  onTestFinished(() => destroy.mockRestore())
  await memory.seek(first.length)
  expect(await readText(memory)).toBe('two')
  // The engine that the seek left behind is freed.
  expect(destroy).toHaveBeenCalledOnce()
  await expect(readText(memory)).rejects.toThrow('Cannot expand memory: the gzip data is truncated')
})

test('with both sides, a stream of your own that has read ahead refuses the read after a seek', async () => {
  const memory = new MemoryConduit('abc').attach(transform(new PassThrough(), 'input'))
  await readText(memory, 1)
  await memory.seek(0)
  await expect(readText(memory)).rejects.toThrow('Cannot read memory after a seek to 0')
})

test.each([
  [
    'a cipher',
    () => createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)),
    ['X_SEEK_THROUGH_FILTER'],
  ],
  ['another stream', () => new PassThrough(), []],
])('reading on through %s after a seek gives the warnings that fit', async (_, make, expected) => {
  const memory = new MemoryConduit('abcd').attach(transform(make(), 'input'))
  await memory.readExactly(new Uint8Array(4))
  await memory.seek(1)
  expect([await memory.read(new Uint8Array(9)), codes()]).toEqual([3, expected])
})

test('deflate does not warn where it overwrites, or follows a header of your own', async () => {
  await using updated = await openFile(fileWith('old'), { mode: 'update' })
  await using appended = await openFile(fileWith(''), { mode: 'append' })
  await appended.writeAll('header')
  for (const file of [updated, appended]) await file.attach(deflate()).writeAll('a')
  expect(codes()).toEqual([])
})

test.each([
  ['\ufeffa', '\ufeffab'],
  ['head', 'head\ufeffb'],
])('recode marks text within memory only if that has no mark: %j', async (content, expected) => {
  const memory = new MemoryConduit(content).attach(recode('utf-8', { bom: true }))
  await memory.seek(4)
  await memory.writeAll('b')
  expect(text(memory.bytes)).toBe(expected)
})

test('a close after a seek to the start writes no mark over the text', async () => {
  const memory = new MemoryConduit().attach(recode('utf-8', { bom: true }))
  await memory.writeAll('a')
  await memory.seek(0)
  await memory.close()
  expect([text(memory.bytes), memory.position]).toEqual(['\ufeffa', 0])
})

test('one seek to the start gives one mark, though a lower filter holds the output back', async () => {
  const memory = new MemoryConduit().attach(brotli()).attach(recode('utf-8', { bom: true }))
  await memory.seek(0)
  for (const letter of 'ab') await memory.writeAll(letter)
  await memory.close()
  expect(text(zlib.brotliDecompressSync(memory.bytes))).toBe('\ufeffab')
})
