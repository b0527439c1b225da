// Single values at their edges, and what is refused.
import { BufferOverflowError, BufferUnderflowError, ByteBuffer, EndOfInputError } from '@x/buffer'
import { Arena, codecs as c, Reader, Writer } from '@x/reader'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { bytes, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const hex = (data) => Buffer.from(data).toString('hex')
const unhex = (digits) => new Uint8Array(Buffer.from(digits, 'hex'))

test.each([
  ['u8', [0, 255]],
  ['i8', [-128, 127]],
  ['u16', [1, 65_535]],
  ['i16', [-32_768, 32_767]],
  ['u24', [1, 2 ** 24 - 1]],
  ['i24', [-(2 ** 23), 2 ** 23 - 1]],
  ['u32', [1, 2 ** 32 - 1]],
  ['i32', [-(2 ** 31), 2 ** 31 - 1]],
  ['f32', [-1.5, Infinity]],
  ['f64', [0.1, -1e300]],
])('an array of %s comes back in either byte order', (type, values) => {
  for (const order of ['little', 'big']) {
    const List = c.endian(order, c.array(c[type]))
    expect(List.decode(List.encode(values))).toEqual(values)
  }
})

test.each([
  [0, '00000000000000000000'],
  [-0, '80000000000000000000'],
  [Infinity, '7fff8000000000000000'],
  [-Infinity, 'ffff8000000000000000'],
  [Number.NaN, '7fffc000000000000000'],
  [5e-324, '3bcd8000000000000000'],
])('the real %d has the form of the x87', (value, digits) => {
  const Real = c.endian('big', c.real)
  expect([hex(Real.encode(value)), Real.decode(unhex(digits))]).toEqual([digits, value])
})

test('a real of no mantissa is zero, and one beyond the doubles is infinite', () => {
  const reader = new Reader(unhex('7ffe00000000000000007ffe8000000000000000'), { endian: 'big' })
  expect([reader.real(), reader.real()]).toEqual([0, Infinity])
})

describe('char', () => {
  test.each(['utf-8', 'utf-16', 'utf-32'])('is a whole character of %s, or nothing', (encoding) => {
    for (const endian of ['little', 'big']) {
      const data = new Writer(undefined, { endian }).char('😀', encoding).buffer.take()
      for (const length of range(4)) {
        const cut = new Reader(data.slice(0, length), { endian })
        expect(() => cut.char(encoding)).toThrow(BufferUnderflowError)
      }
      expect(new Reader(data, { endian }).char(encoding)).toBe('😀')
    }
  })

  test('takes only the invalid byte, where a decoder replaces it', () => {
    const reader = new Reader(unhex('c361'), { decoder: new TextDecoder() })
    expect([reader.char(), reader.char()]).toEqual(['\ufffd', 'a'])
  })
})

test('the decoder can be changed between values, and its refusal consumes nothing', () => {
  const reader = new Reader(new Writer().string('é').bytes(unhex('e9')).buffer)
  reader.decoder = { decode: () => expect.unreachable('no such text') }
  expect(() => reader.string()).toThrow(/a string at offset 0: .*no such text/)
  reader.decoder = undefined
  expect(reader.string()).toBe('é')
  reader.decoder = new TextDecoder('latin1')
  expect(reader.string()).toBe('é')
  expect(() => Object.assign(reader, { decoder: 'latin1' })).toThrow('must have a decode method')
})

test('the allocator can be changed between values', () => {
  const data = unhex('0102')
  const reader = new Reader(data)
  expect(reader.bytes(1).buffer).not.toBe(data.buffer)
  reader.allocator = 'view'
  expect(reader.bytes(1).buffer).toBe(data.buffer)
  expect(() => Object.assign(reader, { allocator: 'heap' })).toThrow("got 'heap'")
})

describe('an arena', () => {
  test('grows up to maxCapacity, and its earlier arrays stay as they are', () => {
    const allocator = new Arena(8, { maxCapacity: 24 })
    const reader = new Reader(Uint8Array.from(range(30)), { allocator })
    const arrays = [reader.bytes(8), reader.bytes(8), reader.bytes(8)]
    expect([arrays.flatMap((one) => [...one]), allocator.capacity]).toEqual([range(24), 24])
    expect(() => reader.bytes(1)).toThrow(BufferOverflowError)
    allocator.reset()
    expect([...reader.bytes(1)]).toEqual([24])
  })

  test('gets back what a failed record took', () => {
    const allocator = new Arena(8, { maxCapacity: 8 })
    const reader = new Reader(new Uint8Array(8), { allocator })
    expect(() => reader.readValues(c.fixedBytes(8), c.u8)).toThrow(BufferUnderflowError)
    expect(reader.bytes(8)).toHaveLength(8)
  })
})

describe('a Writer', () => {
  test.each([
    ['u24', 1, 2],
    ['real', 1, 9],
    ['bytes', bytes('ab'), 5],
    ['string', 'ab', 5],
  ])('writes no part of a %s that does not fit', (type, value, room) => {
    const writer = new Writer(new Uint8Array(room))
    expect(() => writer[type](value)).toThrow(BufferOverflowError)
    expect(writer.buffer.readable).toBe(0)
  })

  test('takes a view of its own buffer, though making room moves those bytes', () => {
    const buffer = new ByteBuffer(8, { maxCapacity: 8 }).append('abcdefg')
    const view = buffer.take(4)
    new Writer(buffer).bytes(view, { prefix: false })
    expect(`${buffer}`).toBe('efgabcd')
  })
})

test.each([
  [() => new Writer().bytes(Uint16Array.of(1)), 'it must be a Uint8Array'],
  [() => new Writer().array([1]), 'it must be a typed array'],
  [() => new Writer().bool(1), 'it must be true or false'],
  [() => new Writer().string(7), 'it must be a string'],
  [() => new Writer().f64('1'), 'it must be a number'],
  [() => new Writer().real('1'), 'it must be a number'],
  [() => new Writer().i24(2 ** 23), 'from -8388608 to 8388607'],
  [() => new Writer().varint(0.5), 'as varint: it must be an integer'],
  [() => new Writer().varuint64(-1n), 'an unsigned 64 bits'],
  [() => new Writer().varint64(2n ** 63n), 'as varint64'],
  [() => c.tuple(c.u8).encode([1, 2]), 'an array of 1 values'],
  [() => c.array(c.char).encode('ab'), 'it must be an array'],
  [() => c.restArray(c.char).encode('ab'), 'it must be an array'],
  [() => c.typedArray(Int16Array).encode(Int8Array.of(1)), 'it must be a Int16Array'],
  [() => c.typedArray(Int8Array, 2).encode(Int8Array.of(1)), 'the array must have 2'],
  [() => c.struct({}).encode(null), 'it must be an object'],
  [() => c.dependent(c.u8, () => c.u8).encode(null), 'an object with head and body'],
  [() => c.fixedString(4).encode('a\0'), 'a string without NUL'],
  [() => c.enum(['on']).encode('off'), 'it must be one of on'],
  [() => c.union(c.char, { a: c.u8 }).encode({ tag: 'b' }), 'it must be one of a'],
  [
    () => c.union(c.char, { a: c.u8 }, c.u8).encode({ tag: 'other', code: 'a', value: 1 }),
    'it must be none of the variants',
  ],
])('case %#: a value of the wrong kind is not written', (write, message) => {
  expect(write).toThrow(message)
})

test.each([
  [() => c.array(7), 'The element must be a codec'],
  [() => c.restArray(7), 'The element must be a codec'],
  [() => c.array(c.u8, {}), 'The length must be a codec'],
  [() => c.tuple(c.u8, 7), 'Each part must be a codec'],
  [() => c.optional(7), 'The value must be a codec'],
  [() => c.custom({ read() {} }), 'The argument must be a codec'],
  [() => c.endian('big', 7), 'The second argument must be a codec'],
  [() => c.prefixed(c.u8, 7), 'The content must be a codec'],
  [() => c.dependent(7, () => c.u8), 'The head must be a codec'],
  [() => c.dependent(c.u8, c.u8), 'The second argument must be a function'],
  [() => c.lazy(c.u8), 'lazy takes a function'],
  [() => c.struct({ a: 7 }), 'Field "a" must be a codec'],
  [() => c.struct({ 1: c.u8 }), 'must not be named "1"'],
  [() => c.union(7, {}), 'The tag must be a codec'],
  [() => c.union(c.char, { a: 7 }), 'Variant "a" must be a codec'],
  [() => c.union(c.char, {}, 7), 'The codec for other tags must be a codec'],
  [() => c.union(c.string, { other: c.u8 }, c.u8), 'must not be named "other"'],
  [() => c.enum(['a', 'a']), 'must not repeat'],
  [() => c.enum({ a: 1, b: 1 }), 'must not repeat'],
  [() => c.bits(7, { a: 8 }), 'The word must be a codec'],
  [() => c.bits(c.u8, { 1: 8 }), 'must not be named "1"'],
  [() => c.bits(c.u64, { a: 54, b: 10 }), 'at most 53, got 54'],
  [() => c.fixedBytes(-1), 'The size must be'],
  [() => c.fixedString(-1), 'The size must be'],
  [() => c.magic(new DataView(new ArrayBuffer(1))), 'got a DataView'],
  [() => new Reader(bytes('a')).array(Array, 1), "a typed array's constructor"],
  [() => c.restArray(c.struct({})).decode(bytes('a')), 'an element of 0 bytes'],
])('case %#: an argument that cannot work is named', (make, message) => {
  expect(make).toThrow(message)
})

test('a codec of text warns of an encoding that it ignores', () => {
  const warnings = watchWarnings()
  c.fixedString(2, 'UTF8')
  expect(warnings).toEqual([])
  expect([c.fixedString(2, 'latin1').encode('é'), c.magic('é', 'latin1').encode()]).toEqual([
    bytes('é'),
    bytes('é'),
  ])
  expect(warnings.map(({ message }) => message)).toEqual([
    expect.stringMatching(/fixedString.*always UTF-8/),
    expect.stringMatching(/magic.*always UTF-8/),
  ])
})

describe('decode', () => {
  test('takes bytes that hold exactly one value', () => {
    expect(() => c.u8.decode('a')).toThrow("A message must be a Uint8Array, got 'a'")
    expect(() => c.u8.decode(unhex('010203'))).toThrow('at offset 1: 2 bytes follow its end')
    expect(() => c.u16.decode(unhex('01'))).toThrow(EndOfInputError)
  })

  test('knows nothing of earlier messages', () => {
    const changing = (change) => c.custom({ read: (reader) => void change(reader), write() {} })
    changing((reader) => (reader.decoder = { decode: () => 'changed' })).decode(bytes(''))
    expect(c.restString.decode(bytes('a'))).toBe('a')
    changing((reader) => (reader.allocator = 'view')).decode(bytes(''))
    const kept = c.restBytes.decode(bytes('b'))
    expect(() => c.bool.decode(unhex('07'))).toThrow('at offset 0')
    expect(kept).toEqual(bytes('b'))
  })

  test('and encode use their reader and writer again, unless the message was large', () => {
    const [readers, writers] = [new Set(), new Set()]
    const Noting = c.custom({
      read: (reader) => readers.add(reader) && c.restBytes.read(reader),
      write: (writer, value) => writers.add(writer) && c.restBytes.write(writer, value),
    })
    const pass = (size) => Noting.decode(Noting.encode(new Uint8Array(size)))
    for (const size of [1, 2, 3]) pass(size)
    expect([readers.size, writers.size]).toEqual([1, 1])
    for (const size of [5000, 1]) pass(size)
    expect([readers.size, writers.size]).toEqual([2, 2])
  })

  test('and encode may be called within another codec', () => {
    const Wrapped = c.custom({
      read: (reader) => c.u16.decode(reader.bytes(2)),
      write: (writer, value) => writer.bytes(c.u16.encode(value), { prefix: false }),
    })
    const Message = c.tuple(c.u8, Wrapped, c.u8)
    for (let i = 0; i < 2; i++) {
      expect(hex(Message.encode([1, 2, 3]))).toBe('01020003')
      expect(Message.decode(unhex('01020003'))).toEqual([1, 2, 3])
    }
  })
})

describe('where code cannot be made from strings', () => {
  function structWith(error, fields) {
    onTestFinished(() => vi.unstubAllGlobals())
    vi.stubGlobal(
      'Function',
      class {
        constructor() {
          throw error
        }
      },
    )
    const codec = c.struct(fields)
    vi.unstubAllGlobals()
    return codec
  }

  test('a struct reads, writes, refuses and weighs as ever', () => {
    const Point = structWith(new EvalError('no code'), { x: c.u8, y: c.u8 })
    expect(Point.decode(Point.encode({ x: 1, y: 2 }))).toEqual({ x: 1, y: 2 })
    expect(() => Point.encode({ x: 1 })).toThrow('in field "y"')
    expect(() => Point.encode(null)).toThrow('it must be an object')
    expect(() => Point.decode(unhex('0102'), { maxElements: 4 })).toThrow('maxElements')
  })

  test('any other failure to make the code is thrown', () => {
    expect(() => structWith(new RangeError('no room'), {})).toThrow('no room')
  })
})
