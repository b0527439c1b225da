import { codecs as c, Reader, RecordError } from '@x/reader'
import { describe, expect, test } from 'vitest'
import { chunked, collect, range } from '#test-support'

const List = c.dependent(c.struct({ name: c.cstring, count: c.i8 }), ({ count }) =>
  c.array(c.cstring, count),
)
const list = { head: { name: 'n', count: 2 }, body: ['a', 'bc'] }

test('is stored as the head and then the body', () => {
  expect(Buffer.from(List.encode(list)).toString()).toBe('n\0\x02a\0bc\0')
  expect(List.decode(List.encode(list))).toEqual(list)
})

test('refuses to write a body that its head does not describe', () => {
  expect(() => List.encode({ ...list, body: ['a'] })).toThrow('must have 2')
  expect(() => List.encode(null)).toThrow('an object with head and body')
})

test('names what is wrong with its function', () => {
  expect(() => c.dependent(c.u8, c.u8)).toThrow('must be a function')
  expect(() => c.dependent(c.u8, () => undefined).decode(Uint8Array.of(1))).toThrow('a codec')
})

test.each([1, 2, 3, 7])(
  'nests, in pieces of %d bytes, and waits for no byte more',
  async (size) => {
    const Nested = c.endian(
      'big',
      c.dependent(List, ({ body }) => c.tuple(c.array(List, body.length), c.u16)),
    )
    const record = { head: list, body: [[list, list], 258] }
    const source = chunked(Nested.encode(record), [size])
    const read = (into) => source.read(into).then((n) => (n < 0 ? expect.unreachable() : n))
    expect(await new Reader({ read }).next(Nested)).toEqual(record)
  },
)

test.each([200, 2000])('reads each of %d elements a few times, byte by byte', async (count) => {
  let reads = 0
  const Entry = c.custom({
    read(reader) {
      reads++
      return reader.u16()
    },
    write: (writer, value) => writer.u16(value),
  })
  const Table = c.dependent(c.array(Entry), (head) => c.array(Entry, head.length))
  const record = { head: range(count), body: range(count) }
  expect(await new Reader(chunked(Table.encode(record), [1])).next(Table)).toEqual(record)
  expect(reads).toBeLessThan(count * 2 * 5)
})

test('a deep record in large pieces is not read again for each level', async () => {
  let calls = 0
  const Chain = c.dependent(c.bool, (more) => {
    calls++
    return more ? Chain : c.u8
  })
  const data = Uint8Array.of(...Array(1000).fill(1), 0, 7)
  expect(await new Reader(chunked(data, [300])).next(Chain)).toMatchObject({ head: true })
  expect(calls).toBeLessThan(1000 * 15)
})

describe.each([1, 1000])('in pieces of %d bytes', (size) => {
  const read = (codec, data, limits?) =>
    collect(new Reader(chunked(Uint8Array.from(data), [size]), limits).records(codec))

  test('an impossible head is a fault of the data', async () => {
    const error = await read(List, [...List.encode(list), 97, 98, 0, 255]).catch((error) => error)
    expect(error).toBeInstanceOf(RecordError)
    expect(error).toMatchObject({ code: 'ERR_INVALID_RECORD', offset: 8 })
  })

  test('it obeys the limits', async () => {
    const data = List.encode(list)
    expect(await read(List, data, { maxLength: 2, maxRecordLength: 8 })).toEqual([list])
    await expect(read(List, data, { maxLength: 1 })).rejects.toThrow('maxLength (1)')
    await expect(read(List, data, { maxRecordLength: 7 })).rejects.toThrow('maxRecordLength (7)')
    const Empties = c.dependent(c.u32, (count) => c.array(c.struct({}), count))
    await expect(read(Empties, [0, 0, 1, 0], { maxElements: 99 })).rejects.toThrow('maxElements')
  })

  test('a head is charged once', async () => {
    const Heavy = c.dependent(c.array(c.struct({ a: c.u8 }), 100), () => c.array(c.bool, 9))
    const data = new Uint8Array(109)
    expect(await read(Heavy, data, { maxElements: 450 })).toHaveLength(1)
    await expect(read(Heavy, data, { maxElements: 350 })).rejects.toThrow('maxElements')
  })

  test('a body counts toward maxDepth', async () => {
    const Chain = c.dependent(c.bool, (more) => (more ? Chain : c.u8))
    expect(await read(Chain, [1, 1, 1, 1, 0, 7], { maxDepth: 5 })).toHaveLength(1)
    await expect(read(Chain, [1, 1, 1, 1, 1, 0, 7], { maxDepth: 5 })).rejects.toThrow('maxDepth')
    await expect(read(Chain, Array(20_000).fill(1))).rejects.toThrow('nests more deeply')
  })
})
