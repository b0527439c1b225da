// A struct has code of its own for everyday values. It must do just what its fields' codecs do.
import { ByteBuffer } from '@x/buffer'
import { codecs as c, Reader, Writer } from '@x/reader'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { range } from '#test-support'

const EDGES = [7, 8, 15, 16, 31, 32].flatMap((n) => [2 ** n - 1, 2 ** n, -(2 ** n), -(2 ** n) - 1])
const number = fc.oneof(fc.nat(99), fc.constantFrom(...EDGES, -1, -0, 0.1, NaN, 3.5e38, '1', 1n))
const string = fc.string({
  unit: fc.constantFrom(...'aaaaaaaaaaaaaaaé\ufffd\ufeff😀'),
  maxLength: 40,
})
const NUMBERS = [c.u8, c.i8, c.u16, c.i16, c.u32, c.i32, c.f32, c.f64, c.varint]
const field = fc.oneof(
  fc.tuple(fc.constantFrom(...NUMBERS), number),
  fc.tuple(
    fc.constantFrom(...NUMBERS.map((one) => c.array(one))),
    fc.array(number, { maxLength: 3 }),
  ),
  fc.tuple(fc.constant(c.bool), fc.constantFrom(true, false, true, false, 1)),
  fc.tuple(fc.constant(c.string), fc.oneof(string, fc.constantFrom('', 'ab', '\ud800', null))),
)
const fields = fc.array(field, { minLength: 1, maxLength: 4 })
const endian = fc.constantFrom('little', 'big')

/** The struct of these codecs, and one that can only call them. */
const bothStructs = (pairs) =>
  [(codec) => codec, ({ read, write }) => ({ read, write })].map((wrap) =>
    c.struct(Object.fromEntries(pairs.map(([codec], i) => [`f${i}`, wrap(codec)]))),
  )
const recordOf = (pairs) => Object.fromEntries(pairs.map(([, value], i) => [`f${i}`, value]))

function outcome(act) {
  try {
    return act()
  } catch (error) {
    return `${error.name}: ${error.message}`
  }
}

test('it writes the same bytes or gives the same refusal, with any room left', () => {
  fc.assert(
    fc.property(fields, endian, fc.nat(40), fc.nat(80), (pairs, endian, size, more) => {
      const [quick, plain] = bothStructs(pairs).map((codec) => {
        const writer = new Writer(new ByteBuffer(size, { maxCapacity: size + more }), { endian })
        const refusal = outcome(() => void writer.write(codec, recordOf(pairs)))
        return [refusal, writer.buffer.take().join()]
      })
      expect(quick).toEqual(plain)
    }),
    { seed: 1, numRuns: 4000 },
  )
})

test('it reads the same value or gives the same refusal, from cut and damaged bytes too', () => {
  const limits = fc.record({ endian, maxLength: fc.constantFrom(2, 99) })
  const byte = fc.constantFrom(0, 1, 2, 255)
  fc.assert(
    fc.property(fields, limits, fc.nat(40), byte, fc.nat(3), (pairs, options, at, byte, cut) => {
      const writer = new Writer(undefined, { endian: options.endian })
      for (const [codec, value] of pairs) outcome(() => writer.write(codec, value))
      // What follows the cut is still in the storage, and must not be read.
      const data = writer.buffer.take().slice()
      data[at] = byte
      const [quick, plain] = bothStructs(pairs).map((codec) => {
        const readable = Math.max(0, data.length - cut)
        const reader = new Reader(new ByteBuffer(data, { readable }), options)
        return [outcome(() => reader.read(codec)), reader.offset]
      })
      expect(quick).toEqual(plain)
    }),
    { seed: 1, numRuns: 4000 },
  )
})

test("it obeys the reader's decoder and limit of elements", () => {
  const named = c.struct({ name: c.string })
  const decoder = { decode: (bytes) => `${bytes.length} bytes` }
  expect(named.decode(named.encode({ name: 'Ada' }), { decoder })).toEqual({ name: '3 bytes' })
  const pairs = range(20).map(() => [c.array(c.u8), []])
  for (const codec of bothStructs(pairs)) {
    // The object weighs 23, and each array 2 more than its bytes.
    expect(codec.decode(new Uint8Array(80), { maxElements: 63 })).toEqual(recordOf(pairs))
    expect(() => codec.decode(new Uint8Array(80), { maxElements: 62 })).toThrow('maxElements')
  }
})

test('a struct of hundreds of fields comes back whole', () => {
  const pairs = range(300).map((i) => (i % 3 ? [c.u16, i] : [c.string, `né ${i}`]))
  const [quick, plain] = bothStructs(pairs)
  expect(plain.decode(quick.encode(recordOf(pairs)))).toEqual(recordOf(pairs))
  expect(quick.decode(plain.encode(recordOf(pairs)))).toEqual(recordOf(pairs))
})

test('a string keeps a BOM and a written U+FFFD, and fits a buffer of just its size', () => {
  for (const text of ['\ufeffname', 'a\ufffdb', 'é'.repeat(100), 'é'.repeat(200)]) {
    const size = 4 + Buffer.byteLength(text)
    expect(new Reader(new Writer(new Uint8Array(size)).string(text).buffer).string()).toBe(text)
    expect(() => new Writer(new Uint8Array(size - 1)).string(text)).toThrow('maxCapacity')
  }
})

test('a string of invalid UTF-8 is refused, whatever its length', () => {
  for (const size of [1, 20, 300]) {
    const data = c.bytes.encode(new Uint8Array(size).fill(0xff))
    expect(() => c.string.decode(data)).toThrow('not valid utf-8')
  }
})
