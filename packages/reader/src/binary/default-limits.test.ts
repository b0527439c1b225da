import { BufferedInput, EOF } from '@x/buffer'
import { codecs as c, Reader } from '@x/reader'
import { expect, test } from 'vitest'
import { chunked, script } from '#test-support'

/** A source of `length` bytes that all have one value. */
function filled(length, byte = 0) {
  let left = length
  return {
    async read(into) {
      const count = Math.min(left, into.fill(byte).length)
      left -= count
      return count || EOF
    },
  }
}

test('a record may be as long as the maxCapacity that the caller chose, and no longer', async () => {
  const open = (length) =>
    new Reader(new BufferedInput(filled(length), { maxCapacity: 72e6 }), { allocator: 'view' })
  const blocks = (count) => c.array(c.fixedBytes(1e6), count)
  expect((await open(72e6).next(blocks(72))).length).toBe(72)
  await expect(open(73e6).next(blocks(73))).rejects.toThrow('maxRecordLength (72000000)')
})

test('the default of maxElements grows with maxCapacity', async () => {
  // These elements have no bytes, and weigh 14,000,000.
  const Grid = c.array(c.array(c.custom({ read: () => null, write() {} }), 1000), 2000)
  const open = (maxCapacity) => new Reader(new BufferedInput(filled(1), { maxCapacity }))
  expect(open(2 ** 27).read(Grid).length).toBe(2000)
  expect(() => open(2 ** 26).read(Grid)).toThrow('maxElements (12000000)')
})

test('an image of small structs is read in every way, if the heap has room for it', async () => {
  // Light passes the plain limit too, and is read sooner since its pixels are all one object.
  const program = (slice) => `import { codecs as c, Reader } from '@x/reader'
    const black = {}
    const Image = c.array(c.struct({ r: c.u8, g: c.u8, b: c.u8 }), 2560 * 1440)
    const Light = c.array(c.custom({ read: (reader) => reader.u8() || black, write() {} }), 2_100_000)
    const raw = Buffer.alloc(2_100_000)
    const pieces = Array.from({ length: 4 }, (_, i) => raw.subarray(i * raw.length / 4, (i + 1) * raw.length / 4))
    const ways = [
      () => Image.decode(Buffer.alloc(3 * 2560 * 1440)),
      () => new Reader(raw).next(Light),
      async () => { for await (const image of new Reader(pieces).records(Light)) return image },
      () => Light.decode(raw, { maxElements: 12_000_000 }),
    ]
    for (const way of ways.slice(${slice})) {
      try { console.log((await way()).length) } catch (error) { console.log(error.code) }
    }`
  const withHeap = async (megabytes, ...slice) => {
    const env = { ...process.env, NODE_OPTIONS: `--max-old-space-size=${megabytes}` }
    return (await script(import.meta.dirname, program(slice), { env })).stdout.trim().split('\n')
  }
  expect(await withHeap(1024)).toEqual(['3686400', '2100000', '2100000', 'ERR_RECORD_TOO_LONG'])
  expect(await withHeap(256, 0, 1)).toEqual(['ERR_RECORD_TOO_LONG'])
  expect(await withHeap(128, 1)).toEqual(Array(3).fill('ERR_RECORD_TOO_LONG'))
})

test('the error tells how far the default of maxElements has grown', () => {
  const Nothing = c.array(c.custom({ read: () => null, write() {} }), 2_000_000)
  expect(() => c.tuple(c.u16, Nothing).decode(new Uint8Array(2))).toThrow(
    'maxElements (12000000), and the 12000128 that its size and the heap allow',
  )
})

test('a record nests as deeply as the stack allows, unless maxDepth is set', async () => {
  const List = c.custom({ read: (reader) => Next.read(reader), write() {} })
  const Next = c.optional(List)
  const Chain = c.instance({ read: (reader) => reader.bool() && Chain.read(reader) })
  const data = Buffer.alloc(2601, 1).fill(0, 2600)
  expect([List.decode(data), Chain.decode(data)]).toEqual([undefined, false])
  expect(await new Reader(chunked(data, [1000])).next(Chain)).toBe(false)
  for (const codec of [List, Chain])
    expect(() => codec.decode(data, { maxDepth: 2000 })).toThrow('maxDepth (2000)')
})

test('a lazy codec that never stops nesting is refused, in pieces too', async () => {
  const Lazy = c.optional(c.lazy(() => Lazy))
  const pieces = chunked(Buffer.alloc(20_000, 1), [20])
  await expect(new Reader(pieces).next(Lazy)).rejects.toThrow('maxDepth (5000)')
})
