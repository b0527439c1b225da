// Readers of one input take turns, and each goes on where the last has stopped.
import { once } from 'node:events'
import { createReadStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { BufferedInput, copy, EOF } from '@x/buffer'
import { fromNodeStream, gunzip, MemoryConduit, openFile } from '@x/conduit'
import { byteLines, codecs, lines, Reader, rows, TextReader } from '@x/reader'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { collect } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const folder = mkdtempSync(join(tmpdir(), 'handover-'))
afterAll(() => rmSync(folder, { recursive: true }))
let files = 0

function saved(data) {
  const path = join(folder, `${files++}`)
  writeFileSync(path, data)
  return path
}

function closing(resource) {
  onTestFinished(() => resource.close())
  return resource
}

function source(data, size = Infinity) {
  return {
    at: 0,
    async read(into) {
      const count = data.copy(into, 0, this.at, Math.min(this.at + size, data.length))
      this.at += count
      return count || EOF
    },
  }
}

const INPUTS = {
  file: async (data) => closing(await openFile(saved(data))),
  memory: (data) => new MemoryConduit(data),
  handle: async (data) => closing(await open(saved(data))),
  source: (data) => source(data, 1001),
  stream: (data) => createReadStream(saved(data)),
  web: (data) => Readable.toWeb(Readable.from([data])),
  iterator: (data) => [data.subarray(0, 9), data.subarray(9)].values(),
}

describe.each(Object.keys(INPUTS))('%s', (kind) => {
  test.each([5, 8000])('readers take turns over %i lines', async (total) => {
    const all = Array.from({ length: total }, (_, i) => `${i},é€`)
    const input = await INPUTS[kind](Buffer.from(`title\n7 AB${all.join('\r\n')}`))
    const first = lines(input)
    expect(await first.next()).toBe('title')
    expect(await new TextReader(input).integer()).toBe(7)
    expect(await new Reader(input).next(codecs.u16)).toBe(0x4241)
    expect(Buffer.from(await byteLines(input).next()).toString()).toBe(all[0])
    expect(await first.next()).toBe(all[1])
    expect((await collect(rows(input).batches())).flat().join('|')).toBe(all.slice(2).join('|'))
    expect(await first.next()).toBe(undefined)
  })
})

test('a plain read, a peek, a copy and a BufferedInput go on after a loop was left', async () => {
  const body = Buffer.from([0xff, 0xfe, 10, 0xc3])
  const file = await INPUTS.file(Buffer.concat([Buffer.from('a\n1b\n2c\n3d\n'), body]))
  const skipLine = async () => {
    for await (const _ of lines(file)) break
  }
  const into = new Uint8Array(1)
  await skipLine()
  await file.read(into)
  await skipLine()
  expect([into[0], ...(await file.peek(1))]).toEqual([49, 50])
  await skipLine()
  expect([...(await new BufferedInput(file).readExactly(1))]).toEqual([51])
  await skipLine()
  const sink = new MemoryConduit()
  await copy(file, sink)
  expect([...sink.bytes]).toEqual([...body])
})

test('a filter that is attached after a line gets the rest', async () => {
  const file = await INPUTS.file(Buffer.concat([Buffer.from('gzip\n'), gzipSync('a\nb')]))
  await lines(file, { encoding: 'utf-8' }).next()
  expect(await collect(lines(file.attach(gunzip())))).toEqual(['a', 'b'])
})

test.each([
  ['windows-1252', Buffer.from('é\nü\nß', 'latin1')],
  ['utf-16le', Buffer.from('é\nü\nß', 'utf16le')],
])('text in %s is handed on as its bytes', async (encoding, data) => {
  const input = new MemoryConduit(data)
  await lines(input, { encoding }).next()
  expect(await collect(lines(input, { encoding }))).toEqual(['ü', 'ß'])
})

test('after a seek, each scanner keeps its own lines', async () => {
  const file = await INPUTS.file('a\nb\n')
  const first = lines(file)
  await first.next()
  await file.seek(0)
  expect(await collect(lines(file))).toEqual(['a', 'b'])
  expect(await collect(first)).toEqual(['b'])
})

test('a scanner that is retargeted leaves its lines behind', async () => {
  const input = new MemoryConduit('a\nb\n')
  const scanner = lines(input)
  await scanner.next()
  await scanner.retarget(Buffer.from('x\ny'))
  await scanner.next()
  expect([await collect(lines(input)), await collect(scanner)]).toEqual([['b'], ['y']])
})

test.each([true, false])('a seek in a source is obeyed (position: %s)', async (tells) => {
  const warnings = watchWarnings()
  const input = source(Buffer.from('a\nb\n'))
  input.seek = async (offset) => Object.assign(input, { at: offset })
  if (tells) Object.defineProperty(input, 'position', { get: () => input.at })
  await lines(input).next()
  await input.seek(0)
  expect(await lines(input).next()).toBe('a')
  if (tells) expect(await collect(lines(input))).toEqual(['b'])
  expect(warnings).toHaveLength(tells ? 0 : 1)
})

describe('a call that was cancelled within a line', () => {
  async function cancelWithin(start, options, adapt = (stream) => stream) {
    const stream = new PassThrough()
    const input = adapt(stream)
    const first = lines(input, options)
    stream.write(Buffer.concat([Buffer.from('a\n'), start]))
    await first.next()
    const stop = new AbortController()
    const call = first.next({ signal: stop.signal })
    setImmediate(() => stop.abort())
    await expect(call).rejects.toThrow()
    stream.end('d\ne')
    return { first, second: lines(input, options) }
  }

  test.each([undefined, fromNodeStream])('leaves the whole line', async (adapt) => {
    const { second } = await cancelWithin(Buffer.from('bç'), {}, adapt)
    expect(await collect(second)).toEqual(['bçd', 'e'])
  })

  test('makes the next reader throw if the bytes are unknown, and loses nothing', async () => {
    const { first, second } = await cancelWithin(Buffer.of(0xff), { invalid: 'replace' })
    await expect(second.next()).rejects.toThrow(/earlier scanner.*one BufferedInput/)
    expect(await collect(first)).toEqual(['\ufffdd', 'e'])
  })
})

test('a loop over a stream gets what a scanner has read ahead, or throws', async () => {
  const [live, ended] = [new PassThrough(), new PassThrough().end('a\nb')]
  live.write('a\nb')
  await lines(live).next()
  expect((await collect(live.end('c'))).join('')).toBe('bc')
  const first = lines(ended)
  await Promise.all([once(ended, 'end'), first.next()])
  await expect(collect(ended)).rejects.toThrow('an earlier reader')
  expect(await collect(first)).toEqual(['b'])
})

test('a loop over a stream takes its bytes from the scanner, which does not repeat them', async () => {
  const stream = new PassThrough()
  const scanner = lines(stream)
  const long = 'x'.repeat(200_000)
  stream.write(`a\n${long}`)
  await scanner.next()
  const { value } = await stream.iterator({ destroyOnReturn: false }).next()
  expect(`${value}` === long).toBe(true)
  stream.end('b')
  expect(await collect(scanner)).toEqual(['b'])
})

test('a loop over a stream that a scanner has read to its last byte is empty', async () => {
  const stream = new PassThrough().end('a\n')
  await Promise.all([once(stream, 'end'), lines(stream).next()])
  expect(await collect(stream)).toEqual([])
})

test('a scanner that is retargeted leaves a BufferedInput as it is', async () => {
  watchWarnings()
  const memory = new MemoryConduit('a\nb\n')
  const input = new BufferedInput(memory)
  const scanner = lines(input)
  await scanner.next()
  await scanner.retarget(Buffer.from(''))
  expect([await memory.read(new Uint8Array(4)), `${input.buffer}`]).toEqual([EOF, 'b\n'])
})

test("a 'data' listener warns only if it misses what a scanner has read ahead", async () => {
  const warnings = watchWarnings()
  const [whole, unread] = [new PassThrough().end('a\n'), new PassThrough().end('a\nb')]
  await lines(whole).next()
  await lines(unread).next()
  whole.on('data', () => {})
  unread.on('close', () => {})
  const watched = new PassThrough()
  const line = lines(watched).next()
  await new Promise((resolve) => watched.write('hal', () => setImmediate(resolve)))
  watched.on('data', () => {}).end('f')
  expect(await line).toBe('half')
  expect(warnings).toEqual([])
  const stream = new PassThrough().end('a\nb')
  await lines(stream).next()
  stream.on('data', () => {})
  expect(warnings).toHaveLength(1)
})

test('a generator that was closed does not pass for an empty one', async () => {
  const chunks = (function* () {
    yield* [Buffer.from('a\n'), Buffer.from('b\n')]
  })()
  for await (const _ of lines(chunks)) break
  await expect(collect(lines(chunks))).rejects.toThrow('closed with its reader')
})
