// What filters refuse, and how they fail.
import fs from 'node:fs'
import { PassThrough, Transform } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import zlib from 'node:zlib'
import {
  brotli,
  count,
  deflate,
  gunzip,
  gzip,
  inflate,
  limit,
  MemoryConduit,
  openFile,
  pipe,
  recode,
  swapEndian,
  transform,
} from '@x/conduit'
import { awkwardSource } from '@x/conduit/testing'
import { CancelledError } from '@x/scheduler'
import { describe, expect, test, vi } from 'vitest'
import { bytes, failure, text } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { CLOSED, fileWith, readText, turn } from '../setups.fixture.mjs'

const through = (filter, data) => new MemoryConduit(data).attach(filter)

test.each([
  ['level must be at most 11, got 12', () => brotli({ level: 12 })],
  ['maxLength must be', () => gunzip({ maxLength: -1 })],
  ['maxLength must be', () => limit('5')],
  ['width must be 2, 4 or 8, got 3', () => swapEndian(3)],
  ["invalid must be 'throw' or 'replace', got skip", () => recode('utf-8', { invalid: 'skip' })],
  ['windows-1252 has no byte order mark', () => recode('latin1', { bom: true })],
  ["The side must be 'input' or 'output', got undefined", () => transform(new PassThrough())],
  ['transform takes a Node Transform', () => transform(zlib.createGzip, 'output')],
  ['transform takes a Node Transform', () => transform(new TransformStream(), 'output')],
])('a bad argument is named: %s', (message, make) => expect(make).toThrow(message))

test.each([
  ['gzip', gzip],
  ['recode', () => recode('utf-16le')],
])('%s cannot be attached twice', (_, make) => {
  const filter = make()
  through(filter)
  expect(() => through(filter)).toThrow('Cannot attach a filter twice')
})

test('the errors of limit and gunzip name their conduit', async () => {
  await expect(buffer(through(limit(1), 'ab'))).rejects.toThrow(
    'Cannot read memory: 2 bytes or more',
  )
  await expect(buffer(through(gunzip(), 'plain'))).rejects.toThrow(
    'Cannot expand memory: the gzip data is corrupt',
  )
})

test('limit counts each side apart, and an end counts for nothing', async () => {
  const counter = count()
  const memory = through(limit(2), 'a').attach(counter)
  expect([await readText(memory), await readText(memory), await readText(memory)]).toEqual([
    'a',
    '',
    '',
  ])
  await expect(memory.writeAll('bcd')).rejects.toThrow('Cannot write memory: 3 bytes or more')
  await memory.seek(0)
  await expect(buffer(memory)).rejects.toThrow('Cannot read memory: 3 bytes or more')
  expect([text(memory.bytes), counter.bytes]).toEqual(['abc', 4])
})

test('maxLength counts across chunks', async () => {
  const packed = zlib.gzipSync(Buffer.alloc(300_000))
  const read = (maxLength) => buffer(through(gunzip({ maxLength }), packed))
  await expect(read(299_999)).rejects.toMatchObject({ code: 'ERR_DATA_TOO_LONG' })
  expect((await read(300_000)).length).toBe(300_000)
})

test('a refusal of trailing bytes lasts', async () => {
  const memory = through(inflate(), Buffer.concat([zlib.deflateSync('a'), Buffer.alloc(1)]))
  expect(await readText(memory)).toBe('a')
  const first = await failure(readText(memory))
  expect(await failure(readText(memory))).toBe(first)
})

test('a second flush with nothing new costs the compressor nothing', async () => {
  const engine = vi.spyOn(zlib.Gzip.prototype, 'flush')
  const memory = through(gzip())
  await memory.writeAll('a')
  await memory.flush()
  await memory.flush()
  expect(engine).toHaveBeenCalledOnce()
  engine.mockRestore()
})

describe('transform', () => {
  test('ends a waiting read when the conduit closes, and destroys its stream', async () => {
    const stream = new Transform({ transform() {} })
    const memory = through(transform(stream, 'input'), 'a')
    const reading = failure(readText(memory))
    await turn()
    await memory.close()
    expect([await reading, stream.destroyed]).toMatchObject([CLOSED, true])
  })

  test("fails the write that its stream fails on, and takes a stream's text as UTF-8", async () => {
    const failing = new Transform({ transform: (_chunk, _encoding, done) => done(new Error('no')) })
    await expect(through(transform(failing, 'output')).writeAll('a')).rejects.toThrow('no')
    const strings = transform(new PassThrough({ encoding: 'utf8' }), 'input')
    expect(await readText(through(strings, 'é'))).toBe('é')
  })

  test('takes no more while the output of a cancelled write is stuck', async () => {
    const [near, far] = pipe({ capacity: 1 })
    near.attach(transform(new PassThrough(), 'output'))
    const cancelSoon = (data) => {
      const stop = new AbortController()
      turn().then(() => stop.abort())
      return near.write(bytes(data), { signal: stop.signal })
    }
    expect(await cancelSoon('abc')).toBe(3)
    await expect(cancelSoon('def')).rejects.toThrow(CancelledError)
    const [arrived] = await Promise.all([buffer(far), near.close()])
    expect(text(arrived)).toBe('abc')
  })

  test.each(['createDeflate', 'createDeflateRaw', 'createBrotliCompress'])(
    'knows that the output of %s can neither be entered nor appended',
    async (create) => {
      const warnings = watchWarnings()
      await using appended = await openFile(fileWith('old'), { mode: 'append' })
      await appended.attach(transform(zlib[create](), 'output')).writeAll('a')
      expect(warnings.map(({ code }) => code)).toEqual(['X_APPEND_THROUGH_FILTER'])
      await using file = await openFile(fileWith(''), { mode: 'write' })
      await file.attach(transform(zlib[create](), 'output')).writeAll('a')
      await expect(file.seek(99)).rejects.toThrow('can only be written in order')
    },
  )
})

test('closing an appended file warns of deflate too, though nothing was written', async () => {
  const warnings = watchWarnings()
  await (await openFile(fileWith(''), { mode: 'append' })).attach(deflate()).close()
  expect(warnings).toEqual([])
  await (await openFile(fileWith('old'), { mode: 'append' })).attach(deflate()).close()
  expect(warnings.map(({ code }) => code)).toEqual(['X_APPEND_THROUGH_FILTER'])
})

describe('recode', () => {
  test.each([
    ['shift_jis', [0x82, 0x20, 0x41], 'ERR_DATA_CORRUPT', '\ufffd A'],
    ['shift_jis', [0x41, 0x82], 'ERR_DATA_TRUNCATED', 'A\ufffd'],
    ['utf-32le', [0, 0, 0x11, 0], 'ERR_DATA_CORRUPT', '\ufffd'],
    ['utf-32be', [0, 0, 0xd8, 0], 'ERR_DATA_CORRUPT', '\ufffd'],
    ['utf-32le', [0x41, 0, 0, 0, 0x42], 'ERR_DATA_TRUNCATED', 'A\ufffd'],
  ])('in %s, %j gives %s or a replacement', async (encoding, data, code, replaced) => {
    const read = (invalid) => buffer(through(recode(encoding, { invalid }), Uint8Array.from(data)))
    await expect(read('throw')).rejects.toMatchObject({ code })
    expect(text(await read('replace'))).toBe(replaced)
  })

  test("a Korean character of Windows' extension is read, also in two pieces", async () => {
    const source = awkwardSource(Uint8Array.of(0x81, 0x41))
    const memory = through({ read: (into) => source.read(into) }).attach(recode('euc-kr'))
    expect(text(await buffer(memory))).toBe('\uac02')
  })

  test('U+FFFD is not written as a byte that the encoding leaves unused', async () => {
    await expect(through(recode('windows-1253')).writeAll('\ufffd')).rejects.toThrow('has no')
  })

  test('an encoding that can only be read refuses a write, and closes cleanly without one', async () => {
    await expect(through(recode('shift_jis')).writeAll('a')).rejects.toThrow('can only be read')
    await expect(through(recode('shift_jis')).close()).resolves.toBeUndefined()
  })

  test('bad text after a seek is named as that', async () => {
    const memory = through(recode('utf-8'), 'aé')
    await readText(memory)
    await memory.seek(2)
    await expect(readText(memory)).rejects.toThrow('Cannot convert the text: it is not valid utf-8')
  })

  test('writes no second mark within a file that begins with one', async () => {
    const path = fileWith('\ufeffab')
    await using file = await openFile(path, { mode: 'update' })
    await file.attach(recode('utf-8', { bom: true })).seek(4)
    await file.writeAll('c').then(() => file.close())
    expect(fs.readFileSync(path, 'utf8')).toBe('\ufeffac')
  })

  test('frees both of its streams when the conduit closes', async () => {
    const destroy = vi.spyOn(Transform.prototype, 'destroy')
    await through(recode('utf-16le')).abort()
    expect(destroy).toHaveBeenCalledTimes(2)
    destroy.mockRestore()
  })
})
