import { execFileSync } from 'node:child_process'
import { PassThrough } from 'node:stream'
import { BufferOverflowError, BufferUnderflowError, ByteBuffer, EndOfInputError } from '@x/buffer'
import { Arena, codecs as c, Reader, RecordError, Writer } from '@x/reader'
import { go, yieldNow } from '@x/scheduler'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { chunked, collect, failure, needsTool, range, script } from '#test-support'

const hex = (data) => Buffer.from(data).toString('hex')
const unhex = (digits) => new Uint8Array(Buffer.from(digits, 'hex'))
const python = (code, ...args) =>
  execFileSync('python3', ['-c', code, ...args], { encoding: 'utf8' }).trim()

test("Mango's example round-trips through one buffer, chained and in one call", () => {
  const buffer = new ByteBuffer(256)
  const [writer, reader] = [new Writer(buffer), new Reader(buffer)]
  const [layout, values] = [
    [c.string, c.i32, c.i64, c.f64],
    ['fred', 10, 20n, 3.25],
  ]
  writer.string('fred').i32(10).i64(20n).f64(3.25)
  expect(reader.readValues(...layout)).toEqual(values)
  writer.writeValues(layout, values)
  expect([reader.string(), reader.i32(), reader.i64(), reader.f64(), buffer.readable]).toEqual([
    ...values,
    0,
  ])
})

const withPython = (name, body) =>
  test(name, () => {
    needsTool('python3')
    return body()
  })

withPython.each([
  ['little', '<'],
  ['big', '>'],
])("agrees with Python's struct both ways, %s-endian", (endian, order) => {
  const layout = [
    c.bool,
    c.u8,
    c.i8,
    c.u16,
    c.i16,
    c.u32,
    c.i32,
    c.u64,
    c.i64,
    c.f32,
    c.f64,
    c.typedArray(Int16Array),
    c.text('utf-16'),
    c.text('utf-32'),
  ]
  const values = [
    true,
    255,
    -128,
    65534,
    -32768,
    4294967294,
    -2147483648,
    2n ** 64n - 2n,
    -(2n ** 63n),
    1.5,
    -0.1,
    Int16Array.of(1, -2),
    'é😀',
    'é😀',
  ]
  const format = `${order}?BbHhIiQqfdI2hI3HI2I`
  const literal =
    '(True, 255, -128, 65534, -32768, 4294967294, -2147483648, 18446744073709551614, -9223372036854775808, 1.5, -0.1, 2, 1, -2, 3, 233, 55357, 56832, 2, 233, 128512)'
  const ours = hex(new Writer(undefined, { endian }).writeValues(layout, values).buffer.take())
  expect(
    python(
      'import struct, sys; print(struct.unpack(sys.argv[1], bytes.fromhex(sys.argv[2])))',
      format,
      ours,
    ),
  ).toBe(literal)
  const theirs = python(
    `import struct, sys; print(struct.pack(sys.argv[1], *${literal}).hex())`,
    format,
  )
  expect(new Reader(unhex(theirs), { endian }).readValues(...layout)).toEqual(values)
})

withPython('real rounds to the nearest double, as exact fractions do in Python', () => {
  const exponent = fc.oneof(
    fc.integer({ min: 15300, max: 15370 }),
    fc.integer({ min: 17400, max: 17410 }),
    fc.integer({ min: 16000, max: 16500 }),
  )
  const mantissa = fc
    .tuple(fc.bigInt(2n ** 52n, 2n ** 53n - 1n), fc.constantFrom(0n, 1n, 1023n, 1024n, 1025n))
    .map(([high, low]) => (high << 11n) | low)
  const reals = fc.sample(fc.tuple(exponent, mantissa), { seed: 1, numRuns: 400 })
  const expected = python(
    `import sys, fractions
for e, m in (map(int, a.split(',')) for a in sys.argv[1:]):
    try: print(repr(float(m * fractions.Fraction(2) ** (e - 16446))))
    except OverflowError: print('Infinity')`,
    ...reals.map(String),
  )
  const read = ([top, bits]) => new Reader(new Writer().u64(bits).u16(top).buffer).real()
  expect(reals.map(read)).toEqual(expected.split('\n').map(Number))
  expect(hex(new Writer(undefined, { endian: 'big' }).real(44_100).buffer.take())).toBe(
    '400eac44000000000000',
  )
})

test('varints have the form that Protocol Buffers gives them', () => {
  expect(
    [c.varuint.encode(300), c.varint.encode(-2), c.varint64.encode(-(2n ** 63n))].map(hex),
  ).toEqual(['ac02', '03', 'ffffffffffffffffff01'])
  expect(() => c.varuint.decode(unhex('ffffffffffffffffff01'))).toThrow('Read it as a bigint')
  expect(() => c.varuint64.decode(unhex('ffffffffffffffffff02'))).toThrow('more than 64 bits')
})

test.each([
  ['u8', 256],
  ['i8', -129],
  ['u16', -1],
  ['i16', 0.5],
  ['u32', 2 ** 32],
  ['i32', Number.NaN],
  ['u64', -1n],
  ['i64', 2n ** 63n],
  ['f32', 1e39],
  ['varuint', 2 ** 53],
  ['varint64', 2n ** 63n],
  ['char', 'ab'],
  ['string', 'lone \ud800'],
])('%s refuses %s, and writes nothing', (type, value) => {
  const writer = new Writer()
  expect(() => writer[type](value)).toThrow(RangeError)
  expect(() => writer[type](null)).toThrow(TypeError)
  expect(writer.buffer.readable).toBe(0)
})

test('a record that fails or does not fit is not half written, and the field is named', () => {
  const writer = new Writer(new Uint8Array(6)).u8(1)
  expect(() => writer.write(c.struct({ a: c.u8, b: c.u8 }), { a: 1, b: 999 })).toThrow(
    'from 0 to 255, in field "b"',
  )
  expect(() => writer.string('é!')).toThrow(BufferOverflowError)
  expect(() => writer.write(c.array(c.u8, 2), [1])).toThrow('must have 2')
  expect(hex(writer.buffer.take())).toBe('01')
})

test('a count is checked before anything is allocated, and failed reads consume nothing', async () => {
  const reader = new Reader(chunked(unhex('ffffffff00'), [9]))
  await expect(reader.next(c.bytes)).rejects.toThrow(
    'at offset 0: its 4294967295 bytes exceed maxLength (16777216)',
  )
  await expect(reader.next(c.array(c.u8))).rejects.toMatchObject({ code: 'ERR_RECORD_TOO_LONG' })
  expect(() => reader.readValues(c.u32, c.u16)).toThrow(BufferUnderflowError)
  expect(() => reader.string('utf-8', 2)).toThrow('not valid utf-8')
  expect(() => reader.bool()).toThrow(RecordError)
  expect([reader.offset, reader.array(Int8Array, 2)]).toEqual([0, Int8Array.of(-1, -1)])
})

test('the three allocators, and a decoder of your own', () => {
  const data = new Writer().array(Int32Array.of(1, 2)).u8(0).array(Int32Array.of(3)).buffer.take()
  const read = (allocator) =>
    new Reader(data, { allocator }).readValues(
      c.typedArray(Int32Array),
      c.u8,
      c.typedArray(Int32Array),
    )
  const arena = new Arena(16)
  const results = ['copy', 'view', arena].map(read)
  for (const result of results) expect(result).toEqual([Int32Array.of(1, 2), 0, Int32Array.of(3)])
  expect(
    results.map(([aligned, , odd]) => [
      aligned.buffer === data.buffer,
      aligned.buffer === odd.buffer,
    ]),
  ).toEqual([
    [false, false],
    [true, false],
    [false, true],
  ])
  arena.reset()
  expect(read(arena)[0].buffer).toBe(results[2][0].buffer)
  expect(() => read(new Arena(4, { maxCapacity: 4 }))).toThrow(BufferOverflowError)
  expect(new Reader(unhex('c1'), { decoder: new TextDecoder('koi8-r') }).char()).toBe('а')
})

class Point {
  constructor(x) {
    this.x = x
  }
  static read(reader) {
    return new Point(reader.i16())
  }
  write(writer) {
    writer.i16(this.x)
  }
}

test.each(['', '--disallow-code-generation-from-strings'])(
  'a struct takes any key, with the flags "%s"',
  async (NODE_OPTIONS) => {
    const { stdout } = await script(
      import.meta.dirname,
      `import { codecs as c } from '@x/reader'
    const key = '"}); \\\\ \\n'
    const odd = c.struct({ [key]: c.u8, b: c.string })
    console.log(odd.decode(odd.encode({ [key]: 7, b: 'x' }))[key])
    try { odd.encode({ [key]: 7 }) } catch (error) { console.log(error.message.split(', ').at(-1)) }`,
      { env: { NODE_OPTIONS } },
    )
    expect(stdout).toBe('7\nin field "b"\n')
  },
)

test('a class reads and writes itself', () => {
  expect(new Reader(new Writer().write(new Point(-3)).buffer).read(Point)).toStrictEqual(
    new Point(-3),
  )
})

describe('records from a stream', () => {
  const Sample = c.struct({
    id: c.varint,
    big: c.varint64,
    real: c.real,
    letter: c.char,
    name: c.string,
    wide: c.text('utf-16'),
    kind: c.enum({ on: 1, off: 7 }),
    points: c.array(c.instance(Point)),
    extra: c.optional(c.tuple(c.bool, c.typedArray(Float32Array))),
  })
  const unicode = (constraints) => fc.string({ unit: 'binary', ...constraints })
  const sample = fc.record({
    id: fc.maxSafeInteger(),
    big: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    real: fc.double(),
    letter: unicode({ minLength: 1, maxLength: 1 }),
    name: fc.oneof(fc.string(), unicode()),
    wide: unicode(),
    kind: fc.constantFrom('on', 'off'),
    points: fc.array(fc.nat(999).map((x) => new Point(x))),
    extra: fc.option(fc.tuple(fc.boolean(), fc.float32Array()), { nil: undefined }),
  })

  test('come back the same under any chunking, singly and in batches', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(sample, { maxLength: 4 }),
        fc.integer({ min: 1, max: 40 }),
        fc.constantFrom('little', 'big'),
        async (records, size, endian) => {
          const writer = new Writer(undefined, { endian })
          for (const record of records) writer.write(Sample, record)
          const open = (step) =>
            new Reader(chunked(writer.buffer.peek(), [step]), { endian }).records(Sample)
          expect(await collect(open(1))).toEqual(records)
          expect((await collect(open(size).batches())).flat()).toEqual(records)
          expect(records.map((record) => Sample.decode(Sample.encode(record)))).toEqual(records)
        },
      ),
      { seed: 1, numRuns: 60 },
    ))

  test('damaged bytes give only documented errors, the same under any chunking', () =>
    fc.assert(
      fc.asyncProperty(
        sample,
        fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 }),
        async (record, changes) => {
          const data = Sample.encode(record)
          for (const [at, byte] of changes) data[at % data.length] = byte
          const read = (input) =>
            collect(new Reader(input).records(Sample)).catch((error) => {
              expect(error instanceof RecordError || error instanceof EndOfInputError).toBe(true)
              return error.message
            })
          expect(await read(chunked(data, [1]))).toEqual(await read(data))
        },
      ),
      { seed: 1, numRuns: 300 },
    ))

  test('a cut record is an error with its offset, after the whole ones', async () => {
    const batches = new Reader(unhex('0100020003')).records(c.u16).batches()
    expect((await batches.next()).value).toEqual([1, 2])
    expect(await failure(batches.next())).toMatchObject({ code: 'ERR_END_OF_INPUT', offset: 4 })
    expect(await collect(new Reader(unhex('00')).records(c.optional(c.u8)))).toEqual([undefined])
    await expect(new Reader(unhex('00')).next(c.struct({}))).rejects.toThrow('records of 0 bytes')
  })

  test('a cancelled read consumes nothing', async () => {
    const stream = new PassThrough()
    const reader = new Reader(stream)
    stream.write(unhex('0100'))
    const task = go(() => reader.next(c.u32))
    await yieldNow()
    await task.stop()
    stream.end(unhex('0000'))
    expect([await reader.next(c.u32), await reader.next(c.u32)]).toEqual([1, undefined])
  })

  test('a writer passes full buffers to its sink, and the rest on disposal', async () => {
    const sizes = []
    {
      await using writer = new Writer({
        bufferSize: 16,
        write: async (from) => sizes.push(from.length) && from.length,
      })
      for (const i of range(9)) if (writer.u32(i).full) await writer.drain()
    }
    expect(sizes).toEqual([16, 16, 4])
  })
})
