// Formats that others defined, and the limits on a record.
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { crc32, deflateSync, inflateSync } from 'node:zlib'
import { EndOfInputError } from '@x/buffer'
import { Arena, codecs as c, frames, lines, Reader, RecordError, Writer } from '@x/reader'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import {
  bytes,
  chunked,
  collect,
  failure,
  needsTool,
  range,
  script,
  tempDir,
  text,
} from '#test-support'

const hex = (data) => Buffer.from(data).toString('hex')
const unhex = (digits) => new Uint8Array(Buffer.from(digits.replaceAll(' ', ''), 'hex'))

test('PNG: the signature and the chunks, byte for byte', async () => {
  const Signature = c.magic([137, 80, 78, 71, 13, 10, 26, 10])
  const Header = c.struct({
    width: c.u32,
    height: c.u32,
    depth: c.u8,
    colour: c.u8,
    methods: c.fixedBytes(3),
  })
  const Text = c.struct({ keyword: c.cstring, text: c.restString })
  const Body = c.union(
    c.fixedString(4),
    { IHDR: Header, tEXt: Text, IDAT: c.restBytes },
    c.restBytes,
  )
  const Chunk = c.endian(
    'big',
    c.struct({ body: c.prefixed(c.u32, Body, { adjust: 4 }), crc: c.u32 }),
  )

  const chunk = (type, data) => {
    const all = Buffer.concat([Buffer.alloc(4), Buffer.from(type), data, Buffer.alloc(4)])
    all.writeUInt32BE(data.length)
    all.writeUInt32BE(crc32(all.subarray(4, -4)), all.length - 4)
    return all
  }
  const chunks = [
    chunk('IHDR', unhex('00000002 00000001 08 00 000000')),
    chunk('tEXt', bytes('Title\0Two dots')),
    chunk('IDAT', deflateSync(Uint8Array.of(0, 10, 20))),
    chunk('IEND', bytes('')),
  ]
  const reader = new Reader(chunked(Buffer.concat([unhex('89504e470d0a1a0a'), ...chunks]), [3]))
  await reader.next(Signature)
  const found = await collect(reader.records(Chunk))
  expect(found.map(({ body }) => body)).toMatchObject([
    { tag: 'IHDR', value: { width: 2, height: 1, depth: 8 } },
    { tag: 'tEXt', value: { keyword: 'Title', text: 'Two dots' } },
    { tag: 'IDAT' },
    { tag: 'other', code: 'IEND' },
  ])
  expect([[...inflateSync(found[2].body.value)], found[3].crc]).toEqual([[0, 10, 20], 0xae426082])
  expect(found.map(Chunk.encode).map(hex)).toEqual(chunks.map(hex))
  await expect(new Reader(new PassThrough().end('GIF')).next(Signature)).rejects.toThrow(
    'its byte 0 is 71, and not 137',
  )
})

test("WAV: a file of Python's, with 24-bit samples", () => {
  needsTool('python3')
  const Format = c.struct({
    kind: c.u16,
    channels: c.u16,
    rate: c.u32,
    byteRate: c.u32,
    align: c.u16,
    bits: c.u16,
  })
  const Chunk = c.union(c.fixedString(4), {
    'fmt ': c.prefixed(c.u32, Format),
    data: c.prefixed(c.u32, c.restArray(c.i24)),
  })
  const Wave = c.struct({
    riff: c.magic('RIFF'),
    file: c.prefixed(c.u32, c.struct({ wave: c.magic('WAVE'), chunks: c.restArray(Chunk) })),
  })
  const file = execFileSync('python3', [
    '-c',
    `import io, sys, wave
out = io.BytesIO(); w = wave.open(out, 'wb'); w.setparams((2, 3, 48000, 0, 'NONE', ''))
w.writeframes(b''.join(n.to_bytes(3, 'little', signed=True) for n in (-8388608, 8388607, -1, 258))); w.close()
sys.stdout.buffer.write(out.getvalue())`,
  ])
  const wave = Wave.decode(file)
  expect(wave.file.chunks).toEqual([
    {
      tag: 'fmt ',
      value: { kind: 1, channels: 2, rate: 48_000, byteRate: 288_000, align: 6, bits: 24 },
    },
    { tag: 'data', value: [-8_388_608, 8_388_607, -1, 258] },
  ])
  expect(hex(Wave.encode(wave))).toBe(hex(file))
})

test("PostgreSQL: a reply's messages, each as soon as it is whole", async () => {
  const body = (codec) => c.prefixed(c.i32, codec, { adjust: -4 })
  const Row = c.array(c.prefixed(c.i32, c.restString), c.i16)
  const Message = c.endian(
    'big',
    c.union(c.char, { D: body(Row), C: body(c.cstring), Z: body(c.char) }, body(c.restBytes)),
  )
  const stream = new PassThrough()
  const reader = new Reader(stream)
  for (const [digits, expected] of [
    ['31 00000004', { tag: 'other', code: '1', value: bytes('') }],
    ['44 00000012 0002 00000001 37 00000003 616461', { tag: 'D', value: ['7', 'ada'] }],
    ['43 0000000d 53454c4543542031 00', { tag: 'C', value: 'SELECT 1' }],
    ['5a 00000005 49', { tag: 'Z', value: 'I' }],
  ]) {
    for (const byte of unhex(digits)) stream.write(Uint8Array.of(byte))
    expect([await reader.next(Message), Message.encode(expected)]).toEqual([
      expected,
      unhex(digits),
    ])
  }
  expect(() => Message.decode(unhex('5a 00000003'))).toThrow(
    'a length at offset 1: 3 is not possible',
  )
  expect(() => Message.decode(unhex('43 00000005 41'))).toThrow(
    'its content does not fit its 1 bytes',
  )
  expect(() => Message.decode(unhex('5a 00000006 4949'))).toThrow('1 bytes follow its content')
})

test('frames come from a stream, and a long or a cut one is an error', async () => {
  const read = (digits, options) =>
    collect(frames(chunked(unhex(digits), [1]), c.u16, { endian: 'big', ...options }))
  expect((await read('0002 6162 0000 0001 63')).map(text)).toEqual(['ab', '', 'c'])
  await expect(read('0009 61', { maxLength: 8 })).rejects.toThrow(
    'its 9 bytes exceed maxLength (8)',
  )
  await expect(read('0002 61')).rejects.toThrow(EndOfInputError)
})

test('bit fields go from the most significant, and bad layouts and values are named', () => {
  const Flags = c.endian('big', c.bits(c.u16, { reply: 1, opcode: 4, rest: 11 }))
  expect(Flags.decode(unhex('9003'))).toEqual({ reply: 1, opcode: 2, rest: 3 })
  expect(hex(c.bits(c.u64, { high: 12, low: 52 }).encode({ high: 0xfff, low: 1 }))).toBe(
    '010000000000f0ff',
  )
  for (const [act, message] of [
    [
      () => Flags.encode({ reply: 2, opcode: 0, rest: 0 }),
      'field "reply": it must be an integer from 0 to 1',
    ],
    [() => c.bits(c.u8, { a: 7 }), 'add up to 8 bits, got 7'],
    [() => c.bits(c.i8, { a: 8 }), 'unsigned integer'],
    [() => c.fixedString(2).encode('éa'), 'at most 2 bytes'],
    [() => c.cstring.encode('a\0b'), 'without NUL'],
    [() => c.fixedBytes(2).encode(bytes('a')), 'must have 2'],
    [() => c.prefixed(c.u8, c.restString).encode('x'.repeat(256)), '256 as u8'],
    [() => c.prefixed(c.string, c.u8), 'a codec of integers'],
    [() => c.u24.encode(2 ** 24), 'from 0 to 16777215'],
    [() => c.union(c.char, { a: c.u8 }).decode(bytes('b!')), 'no variant has the tag "b"'],
    [() => new Reader(bytes('a')).read(c.restBytes), 'only `prefixed` and `decode`'],
    [() => c.endian('BE', c.u8), "'little' or 'big'"],
  ])
    expect(act).toThrow(message)
})

describe('the codecs together', () => {
  const Tree = c.struct({
    name: c.cstring,
    children: c.array(
      c.lazy(() => Tree),
      c.varuint,
    ),
  })
  const Sample = c.struct({
    magic: c.magic('X1'),
    small: c.tuple(c.u24, c.endian('big', c.tuple(c.i24, c.array(c.u16, c.u8)))),
    label: c.fixedString(8),
    id: c.fixedBytes(2),
    flags: c.bits(c.u8, { a: 3, b: 5 }),
    body: c.union(c.enum({ note: 1, list: 9 }), {
      note: c.prefixed(c.varuint, c.restString),
      list: c.prefixed(c.u64, c.restArray(c.optional(c.cstring)), { adjust: -8 }),
    }),
    tree: Tree,
  })
  const word = (maxLength) => fc.string({ unit: fc.constantFrom(...'ab é😀'), maxLength })
  const { tree } = fc.letrec((tie) => ({
    tree: fc.record({
      name: word(),
      children: fc.oneof({ maxDepth: 2 }, fc.constant([]), fc.array(tie('tree'), { maxLength: 3 })),
    }),
  }))
  const sample = fc.record({
    magic: fc.constant(undefined),
    small: fc.tuple(
      fc.nat(2 ** 24 - 1),
      fc.tuple(fc.integer({ min: -(2 ** 23), max: 2 ** 23 - 1 }), fc.array(fc.nat(65_535))),
    ),
    label: word(2),
    id: fc.uint8Array({ minLength: 2, maxLength: 2 }),
    flags: fc.record({ a: fc.nat(7), b: fc.nat(31) }),
    body: fc.oneof(
      fc.record({ tag: fc.constant('note'), value: word(200) }),
      fc.record({
        tag: fc.constant('list'),
        value: fc.array(fc.option(word(), { nil: undefined })),
      }),
    ),
    tree,
  })

  test('come back the same under any chunking, and wait for no byte beyond the record', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(sample, { maxLength: 3 }),
        fc.integer({ min: 1, max: 9 }),
        fc.constantFrom('little', 'big'),
        async (records, size, endian) => {
          let source
          const reader = new Reader(
            {
              read: (into) =>
                source.read(into).then((count) => (count < 0 ? expect.unreachable() : count)),
            },
            { endian, allocator: size % 2 ? 'copy' : new Arena() },
          )
          for (const record of records) {
            source = chunked(
              new Writer(undefined, { endian }).write(Sample, record).buffer.take(),
              [size],
            )
            expect(await reader.next(Sample)).toEqual(record)
          }
        },
      ),
      { seed: 1, numRuns: 100 },
    ))

  test('damaged bytes give only documented errors, the same under any chunking', () =>
    fc.assert(
      fc.asyncProperty(
        sample,
        fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
        async (record, changes) => {
          const data = Sample.encode(record)
          for (const [at, byte] of changes) data[at % data.length] = byte
          const read = (input) =>
            collect(new Reader(input, { maxLength: 300 }).records(Sample)).catch((error) => {
              expect(
                error instanceof RecordError || error instanceof EndOfInputError,
                error.stack,
              ).toBe(true)
              return error.message
            })
          expect(await read(chunked(data, [1]))).toEqual(await read(data))
        },
      ),
      { seed: 1, numRuns: 500 },
    ))
})

describe('a large record in small pieces', () => {
  test('has each element read a few times, however it is nested', async () => {
    let reads = 0
    const Counted = c.custom({
      read: (reader) => ++reads && reader.u32(),
      write: (writer, value) => writer.u32(value),
    })
    const List = c.array(c.struct({ value: Counted }))
    const Nested = c.struct({
      first: List,
      rest: c.endian('big', c.optional(c.tuple(List, c.array(List)))),
    })
    const list = range(2000).map((value) => ({ value }))
    const record = { first: list, rest: [list, [list, list]] }
    expect(await new Reader(chunked(Nested.encode(record), [7])).next(Nested)).toEqual(record)
    expect(reads).toBeLessThan(8000 * 5)
  })

  test('tells of a fault at once, and a cancelled wait consumes nothing', async () => {
    const stream = new PassThrough()
    const reader = new Reader(stream)
    const stop = new AbortController()
    const send = async (digits) => {
      for (const byte of unhex(digits))
        await new Promise((done) => stream.write(Uint8Array.of(byte), () => setImmediate(done)))
    }
    const cancelled = failure(reader.next(c.array(c.bool), { signal: stop.signal }))
    await send('ff000000 010001')
    stop.abort()
    expect([(await cancelled).name, reader.offset]).toEqual(['AbortError', 0])
    const refused = failure(reader.next(c.array(c.bool)))
    await send('00010007')
    expect((await refused).message).toContain('at offset 10: 7 is neither 0 nor 1')
  })
})

describe('limits', () => {
  const TOO_LONG = { name: 'RecordError', code: 'ERR_RECORD_TOO_LONG' }
  const endless = (byte) => ({ read: async (into) => into.fill(byte).length })

  test('an endless record is refused', async () => {
    const Blocks = c.array(c.fixedBytes(100_000), c.u16)
    await expect(new Reader(endless(255)).next(Blocks)).rejects.toThrow(
      'maxRecordLength (67108864)',
    )
    await expect(new Reader(endless(97), { maxLength: 1e6 }).next(c.cstring)).rejects.toMatchObject(
      TOO_LONG,
    )
    const Nothing = c.array(c.array(c.struct({}), c.u16), c.u16)
    await expect(new Reader(endless(255)).next(Nothing)).rejects.toThrow('maxElements (12000000)')
  })

  test('each can be set, and holds for one record at a time', async () => {
    const List = c.array(c.bytes)
    const data = List.encode([bytes(''), bytes('')])
    expect(() => List.decode(data, { maxElements: 40 })).toThrow('maxElements (40)')
    expect(() => List.decode(data, { maxRecordLength: 11 })).toThrow('maxRecordLength (11)')
    const reader = new Reader(Buffer.concat([data, data, data]), {
      maxElements: 50,
      maxRecordLength: 12,
    })
    expect([await collect(reader.records(List)), [data].map(List.decode)]).toMatchObject([
      { length: 3 },
      { length: 1 },
    ])
  })

  test('deep nesting is a RecordError, whichever way the codec recurses', async () => {
    const Lazy = c.optional(c.lazy(() => Lazy))
    const Custom = c.optional(c.custom({ read: (reader) => Custom.read(reader), write() {} }))
    const direct = { read: (reader) => reader.bool() && [direct.read(reader)] }
    for (const codec of [Lazy, Custom, direct]) {
      await expect(
        new Reader(chunked(Buffer.alloc(100_000, 1), [500])).next(codec),
      ).rejects.toMatchObject({ ...TOO_LONG, offset: 0 })
    }
    expect(Lazy.decode(Uint8Array.of(...Array(1500).fill(1), 0))).toBeUndefined()
    expect(() => Lazy.decode(unhex('01010100'), { maxDepth: 2 })).toThrow('maxDepth (2)')
  })

  test('no message of 8 MB exhausts a heap of 256 MB, and ordinary ones are read', async () => {
    const { stdout, code } = await script(
      import.meta.dirname,
      `import { codecs as c } from '@x/reader'
      const kinds = [[c.u8, 1], [c.string, 4], [c.bytes, 4], [c.struct({ a: c.u8 }), 1], [c.tuple(c.u8), 1], [c.array(c.u8), 4], [c.varuint64, 1], [c.bits(c.u8, { a: 8 }), 1]]
      for (const [element, size] of kinds) {
        const message = Buffer.alloc(4 + 8e6)
        message.writeUInt32LE(8e6 / size)
        try { console.log(c.array(element).decode(message).length) } catch (error) { console.log(error.name) }
      }`,
      { env: { NODE_OPTIONS: '--max-old-space-size=256' } },
    )
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/^8000000\n2000000\n((\d+|RecordError)\n){6}$/),
    ])
  })
})

test('a FileHandle, a Blob and an ArrayBuffer are inputs', async () => {
  const path = join(tempDir(), 'file')
  writeFileSync(path, '--a\nb')
  const handle = await open(path)
  await handle.read(Buffer.alloc(2), 0, 2, null)
  for (const input of [handle, new Blob(['a\n', 'b']), bytes('a\nb').buffer])
    expect(await collect(lines(input))).toEqual(['a', 'b'])
  expect([(await handle.stat()).size, new Reader(unhex('0102').buffer).u16()]).toEqual([5, 513])
  await handle.close()
})

test.each([
  ['utf-8', '61 c3a9 f09f9880 efbfbd', [...'aé😀\ufffd']],
  ['shift_jis', '93fa 61 b1', [...'日aｱ']],
  ['koi8-r', 'c4c1', [...'да']],
])('char keeps whole characters with a decoder for %s', async (label, digits, expected) => {
  for (const fatal of [false, true]) {
    const reader = new Reader(chunked(unhex(digits), [1]), {
      decoder: new TextDecoder(label, { fatal }),
    })
    expect(await collect(reader.records(c.char))).toEqual(expected)
  }
})
