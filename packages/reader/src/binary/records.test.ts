// Whole records: waiting for them, looping over them, and what they may use.
import { PassThrough } from 'node:stream'
import { promiseHooks } from 'node:v8'
import { BufferUnderflowError, EndOfInputError } from '@x/buffer'
import { Arena, codecs as c, Reader, Writer } from '@x/reader'
import { CancelledError } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { bytes, chunked, collect, failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

/** Gives these bytes one by one, and fails if it is asked for more. */
function noMoreThan(data) {
  const source = chunked(data, [1])
  return { read: async (into) => Math.max(await source.read(into), 0) || expect.unreachable() }
}

const OBJECT = c.custom({ read: (reader) => [reader.u8()], write: (writer) => writer.u8(0) })

test('request asks, and require insists', async () => {
  const reader = new Reader(chunked(bytes('abc'), [1]))
  expect([await reader.request(2), await reader.request(4)]).toEqual([true, false])
  await reader.require(3)
  await expect(reader.require(4)).rejects.toThrow(EndOfInputError)
  await expect(reader.request(1, { signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
  expect(reader.string('utf-8', 3)).toBe('abc')
})

test('a value that is not all there says how many bytes it needs, and consumes nothing', () => {
  const reader = new Reader(Uint8Array.of(9, 0, 0, 0, 1))
  const needs = (needed) => expect.objectContaining({ needed })
  expect(() => reader.string()).toThrow(needs(13))
  expect(() => reader.readValues(c.u32, c.u16)).toThrow(needs(6))
  expect(() => reader.read(c.array(c.u16))).toThrow(needs(22))
  expect(() => c.lazy(() => c.tuple(c.u32, c.u16)).read(reader)).toThrow(BufferUnderflowError)
  expect(reader.offset).toBe(0)
})

test.each(['request', 'require', 'next', 'records'])('%s is named in a warning', async (call) => {
  const warnings = watchWarnings()
  await new Reader(chunked(bytes('a'), [1]))[call](call.startsWith('req') ? 1 : c.u8, { wait: 5 })
  expect(warnings.map(({ message }) => message.split(' ')[0])).toEqual([`Reader.${call}`])
})

test('a buffered record reaches a loop through one promise', async () => {
  const loop = new Reader(new Uint8Array(9)).records(c.u8)[Symbol.asyncIterator]()
  const counts = []
  for (const _ of range(9)) {
    let count = 0
    const stop = promiseHooks.onInit(() => count++)
    const step = loop.next()
    stop()
    counts.push(count)
    expect(await step).toEqual({ done: false, value: 0 })
  }
  expect(Math.min(...counts)).toBe(1)
})

test('a frame and a byte order end with their content', () => {
  const reader = new Reader(Uint8Array.of(1, 7, 0, 1, 1, 0))
  const values = reader.readValues(c.prefixed(c.u8, c.u8), c.endian('big', c.u16), c.u16)
  expect(values).toEqual([7, 1, 1])
  expect(() => reader.read(c.restBytes)).toThrow('Cannot read the rest here')
})

describe.each([
  ['records', (records) => records],
  ['batches', (records) => records.batches()],
])('a loop over %s', (_, loopOf) => {
  function open(options) {
    const stream = new PassThrough()
    stream.write(Uint8Array.of(1, 1, 7))
    return { stream, loop: loopOf(new Reader(stream).records(c.bool, options)) }
  }

  test('destroys its stream when it is left, and when it fails', async () => {
    const [left, failed] = [open(), open()]
    for await (const _ of left.loop) break
    await expect(collect(failed.loop)).rejects.toThrow('at offset 2')
    expect([left.stream.destroyed, failed.stream.destroyed]).toEqual([true, true])
  })

  test('takes no record once it is cancelled, though some are buffered', async () => {
    const reader = new Reader(Uint8Array.of(1))
    const loop = loopOf(reader.records(c.u8, { signal: AbortSignal.abort() }))
    await expect(collect(loop)).rejects.toThrow(CancelledError)
    expect(reader.offset).toBe(0)
  })

  test('refuses a record of no bytes after others', async () => {
    const Ones = { read: (reader) => reader.buffer.peek(1)[0] && reader.u8() }
    const loop = loopOf(new Reader(Uint8Array.of(1, 1, 0)).records(Ones))
    await expect(collect(loop)).rejects.toThrow('records of 0 bytes')
  })
})

test('a batch has about 64 KiB of records', async () => {
  const records = new Reader(new Uint8Array(100 * 1024)).records(c.fixedBytes(1024))
  expect((await collect(records.batches())).map((batch) => batch.length)).toEqual([65, 35])
})

test('disposing of a Reader ends a call that waits, and destroys its stream', async () => {
  const stream = new PassThrough()
  const reader = new Reader(stream)
  const waiting = failure(reader.next(c.u8))
  await new Promise(setImmediate)
  await reader[Symbol.asyncDispose]()
  expect([(await waiting).name, stream.destroyed]).toEqual(['AbortError', true])
})

describe('maxElements', () => {
  test.each([
    ['a number', 0, c.u8, 1],
    ['a u64', 3, c.u64, 1n],
    ['an i64', 3, c.i64, 1n],
    ['a varuint64', 3, c.varuint64, 1n],
    ['a string of one byte', 0, c.string, 'a'],
    ['a longer string', 3, c.string, 'ab'],
    ['a typed array', 25, c.bytes, bytes('')],
    ['an array of two numbers', 8, c.array(c.u8), [1, 2]],
    ['an array of a boolean', 7, c.array(c.bool), [true]],
    ['the rest as an array', 7, c.prefixed(c.u8, c.restArray(c.bool)), [true]],
    ['a struct of one field', 4, c.struct({ a: c.u8 }), { a: 1 }],
    ['bit fields', 8, c.bits(c.u8, { a: 8 }), { a: 1 }],
    ['a union', 6, c.union(c.u8, { 1: c.u8 }), { tag: 1, value: 1 }],
    ['a head and its body', 5, c.dependent(c.u8, () => c.u8), { head: 1, body: 1 }],
    ["an object of the user's", 6, OBJECT, []],
  ])('counts %s as %i beside its place', (_, weight, codec, value) => {
    // A tuple of one weighs 7, and its place in the list 1.
    const List = c.array(c.tuple(codec), 200)
    const data = List.encode(Array(200).fill([value]))
    const total = 200 * (weight + 8) - data.length
    expect(List.decode(data, { maxElements: total + 50 })).toHaveLength(200)
    expect(() => List.decode(data, { maxElements: total - 50 })).toThrow('maxElements')
  })

  test('does not hold for single values between records', async () => {
    const List = c.array(c.bool)
    const writer = new Writer().write(List, [true, true])
    for (const _ of range(9)) writer.bytes(bytes(''))
    const reader = new Reader(chunked(writer.buffer.take(), [1]), { maxElements: 10 })
    await reader.next(List)
    await reader.require(36)
    expect(range(9).map(() => reader.bytes().length)).toEqual(Array(9).fill(0))
  })
})

describe('maxDepth', () => {
  test('counts levels, and not the values beside one another', async () => {
    const Byte = { read: (reader) => reader.u8() }
    const Within = c.custom({ read: (reader) => reader.read(Byte), write() {} })
    const elements = [c.lazy(() => c.u8), c.dependent(c.struct({}), () => c.u8), Within]
    for (const [element, depth] of elements.map((one) => [one, one === Within ? 2 : 1])) {
      const read = (maxDepth) =>
        new Reader(chunked(new Uint8Array(20), [1]), { maxDepth }).next(c.array(element, 20))
      expect(await read(depth)).toHaveLength(20)
      await expect(read(depth - 1)).rejects.toThrow(`maxDepth (${depth - 1})`)
    }
  })

  test('is the stack by default, for decode too', () => {
    const Endless = c.optional(c.lazy(() => Endless))
    expect(() => Endless.decode(Buffer.alloc(100_000, 1))).toThrow('than the stack allows')
  })
})

describe('a record that passes a limit is refused before the rest of it has come', () => {
  const Deep = c.optional(c.lazy(() => Deep))
  const Chain = c.dependent(c.u8, () => Chain)

  test.each([
    [{ maxRecordLength: 50 }, c.bytes, [99, 0, 0, 0]],
    [{ maxElements: 600 }, c.array(OBJECT, 999), Array(110).fill(0)],
    [{ maxDepth: 9 }, Deep, Array(12).fill(1)],
    [{ maxDepth: 9 }, Chain, Array(12).fill(1)],
    [{ maxLength: 9 }, c.cstring, Array(10).fill(97)],
  ])('case %#: %j', async (options, codec, start) => {
    const reader = new Reader(noMoreThan(Uint8Array.from(start)), options)
    await expect(reader.next(codec)).rejects.toThrow(`${Object.keys(options)[0]} (`)
    expect(reader.offset).toBe(0)
  })
})

test('a record that is all there obeys maxRecordLength', () => {
  const read = (maxRecordLength) => new Reader(new Uint8Array(4), { maxRecordLength }).read(c.u32)
  expect(read(4)).toBe(0)
  expect(() => read(3)).toThrow('maxRecordLength (3)')
})

describe('a record that arrives byte by byte', () => {
  let reads = 0
  const Counted = c.custom({
    read: (reader) => ++reads && reader.u8(),
    write: (writer, value) => writer.u8(value),
  })
  const List = c.array(Counted, c.u16)
  const list = range(200)

  test.each([
    ['a tuple', c.tuple(List), [list]],
    ['a struct', c.struct({ list: List }), { list }],
    ['an array', c.array(List), [list]],
    ['an optional value', c.optional(List), list],
    ['a lazy codec', c.lazy(() => List), list],
    ['another byte order', c.endian('big', List), list],
    ['a union', c.union(c.u8, { 1: List }), { tag: 1, value: list }],
    ['another tag', c.union(c.u8, {}, List), { tag: 'other', code: 1, value: list }],
    ['a body', c.dependent(c.tuple(c.u16), () => List), { head: [1], body: list }],
    ['a string with a NUL', c.cstring, 'some text'],
    ['typed arrays', c.array(c.bytes), [bytes('abc'), bytes('def')]],
  ])('is read a few times at most, with %s in it', async (_, codec, value) => {
    const Record = c.tuple(List, codec, List)
    const allocator = new Arena(16, { maxCapacity: 16 })
    const reader = new Reader(noMoreThan(Record.encode([list, value, list])), { allocator })
    reads = 0
    expect(await reader.next(Record)).toEqual([list, value, list])
    expect(reads).toBeLessThan(600 * 8)
  })

  test('names a limit at the offset where the record starts', async () => {
    const reader = new Reader(noMoreThan(new Uint8Array(30)), { maxRecordLength: 20 })
    await reader.next(c.u16)
    await expect(reader.next(c.array(c.bool, 99))).rejects.toThrow('a record at offset 2')
  })

  test('leaves the byte order as it was if it is cut off', async () => {
    const reader = new Reader(chunked(Uint8Array.of(0, 9, 1, 1, 1, 1), [1]))
    await expect(reader.next(c.endian('big', List))).rejects.toThrow(EndOfInputError)
    expect(reader.u16()).toBe(0x900)
  })

  test('is charged once for a part that is tried many times', async () => {
    const Record = c.array(c.tuple(c.fixedString(30)), 5)
    const record = Array(5).fill(['a'])
    const reader = new Reader(noMoreThan(Record.encode(record)), { maxElements: 14 })
    expect(await reader.next(Record)).toEqual(record)
  })
})

test('a mistake in the function of dependent does not pass for a fault of the data', () => {
  const Broken = c.dependent(c.u8, (head) => head.no.codec)
  expect(() => Broken.decode(bytes('a'))).toThrow(TypeError)
})
