import { createReadStream, readdirSync, readFileSync } from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { BufferedInput, ByteBuffer, ConcurrentAccessError } from '@x/buffer'
import {
  byteLines,
  byteSplit,
  lines,
  quoted,
  Reader,
  rows,
  Scanner,
  split,
  TextError,
  TextReader,
  TextWriter,
} from '@x/reader'
import { go, TimeoutError, withTimeout, yieldNow } from '@x/scheduler'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { bytes, chunked, collect, failure, outsideData, script, text } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

/** Every token with its index and delimiter, and then the error, if there is one. */
async function trace(scanner) {
  const seen = []
  try {
    for await (const token of scanner) {
      seen.push([
        token instanceof Uint8Array ? [...token] : token,
        scanner.index,
        scanner.delimiter,
      ])
    }
  } catch (error) {
    if (!(error instanceof TextError)) throw error
    seen.push([error.code, error.line])
  }
  return seen
}

/** A scanner that a user might write: it keeps no state, and leaves an open token unconsumed. */
class Sentences extends Scanner {
  scan(piece, atEnd) {
    let start = 0
    for (let end = piece.indexOf(','); end >= 0; end = piece.indexOf(',', start)) {
      this.emit(piece.slice(start, end), end, end + 1)
      start = end + 1
    }
    if (atEnd && start < piece.length) this.emit(piece.slice(start), piece.length, piece.length)
    return start
  }
}

const SCANNERS = {
  lines,
  'lines with CR': (input, options) => lines(input, { ...options, cr: true }),
  byteLines,
  'one delimiter': (input, options) => split(input, 'aab', options),
  'a set of delimiters': (input, options) =>
    split(input, ['a', 'ab', 'bab', '😀', '\r\n'], options),
  byteSplit: (input, options) => byteSplit(input, ['é', Uint8Array.of(10), 'aa'], options),
  'a pattern': (input, options) =>
    split(input, /aab|\s+|(?<=b),|(?=é)/u, { ...options, lookahead: 4 }),
  quoted,
  'quoted, doubled': (input, options) =>
    quoted(input, { ...options, escape: 'double', delimiters: [',', '\r\n'] }),
  rows,
  'rows, unquoted': (input, options) => rows(input, { ...options, quote: false, skipEmpty: true }),
  'rows, trimmed': (input, options) => rows(input, { ...options, separator: ', ,', trim: true }),
  'rows, with any separator': (input, options) => rows(input, { ...options, separator: 'auto' }),
  "a user's own": (input, options) => new Sentences(input, options),
}

const prose = fc.string({
  unit: fc.constantFrom(...'aab,,"" \\\r\n\né€😀\u2028'),
  maxLength: 40,
  size: 'max',
})
const steps = fc.array(fc.integer({ min: 1, max: 7 }), { minLength: 1 })
const utf32 = (content) =>
  Buffer.from(Uint32Array.from([...content], (one) => one.codePointAt(0)).buffer)
const SAVED = [
  bytes,
  (content) => bytes(`\ufeff${content}`),
  (content) => Buffer.from(`\ufeff${content}`, 'utf16le'),
  (content) => Buffer.from(`\ufeff${content}`, 'utf16le').swap16(),
  (content) => utf32(`\ufeff${content}`),
  (content) => utf32(`\ufeff${content}`).swap32(),
]

describe.each(Object.entries(SCANNERS))('%s', (name, scan) => {
  async function expectSameUnderChunking(data, sizes, options) {
    const whole = await trace(scan(data, options))
    expect(await trace(scan(chunked(data, [1]), options))).toEqual(whole)
    expect(
      await trace(scan(new BufferedInput(chunked(data, sizes), { bufferSize: 4 }), options)),
    ).toEqual(whole)
    return whole
  }

  test('gives the same for any chunking, and any encoding with a BOM', () =>
    fc.assert(
      fc.asyncProperty(
        prose,
        steps,
        fc.constantFrom(...SAVED),
        fc.constantFrom(9, undefined),
        async (content, sizes, save, maxLength) => {
          const result = await expectSameUnderChunking(save(content), sizes, { maxLength })
          if (!name.startsWith('byte'))
            expect(result).toEqual(await trace(scan(bytes(content), { maxLength })))
        },
      ),
      { seed: 1, numRuns: 300 },
    ))

  test('gives only documented errors for random bytes, the same for any chunking', () => {
    const byte = fc.oneof(
      fc.nat(255),
      fc.constantFrom(0, 10, 13, 34, 44, 97, 0xc3, 0xa9, 0xe2, 0xf0, 0x9f, 0xff, 0xfe, 0xd8),
    )
    const options = fc.record({
      encoding: fc.constantFrom(
        undefined,
        undefined,
        'utf-16be',
        'utf-32le',
        'windows-1253',
        'shift_jis',
        'gb18030',
        'euc-jp',
        'iso-2022-jp',
      ),
      invalid: fc.constantFrom('throw', 'replace'),
    })
    // The scanners of bytes say that they decode nothing.
    if (name.startsWith('byte')) watchWarnings()
    const property = fc.asyncProperty(
      fc.array(byte, { maxLength: 30, size: 'max' }),
      steps,
      options,
      async (data, sizes, settings) => {
        await expectSameUnderChunking(Uint8Array.from(data), sizes, settings)
      },
    )
    return fc.assert(property, { seed: 2, numRuns: 500 })
  })

  test('refuses endless input, and takes a long token in single bytes', async () => {
    const endless = { read: async (into) => into.fill(120).length }
    await expect(scan(endless).next()).rejects.toThrow('exceeds maxLength (1048576 bytes)')
    const length = name === "a user's own" ? 100 : 50_000
    const token = await scan(chunked(Buffer.alloc(length, 'x'), [1]), { maxLength: length }).next()
    expect([token].flat()[0]).toHaveLength(length)
  })
})

test.each([
  [lines, 'a\r\n\nb\rc\u2028d\u2029\r\r\nlast\r', ['a', '', 'b\rc\u2028d\u2029\r', 'last\r']],
  [lines, '', []],
  [
    (input) => lines(input, { maxLength: 3, truncate: true }),
    `aéé\n${'x'.repeat(1e5)}\nok`,
    ['aé', 'xxx', 'ok'],
  ],
  [lines, '\n', ['']],
  [SCANNERS['lines with CR'], 'a\rb\r\n\r\nc\n\rd\r', ['a', 'b', '', 'c', '', 'd']],
  [(input) => split(input, [',', ';', ',,,']), ',a,,b;c,,,d,', ['', 'a', '', 'b', 'c', 'd']],
  [(input) => split(input, '\0'), 'a\0b\0', ['a', 'b']],
  [(input) => split(input, /\s*;\s*/), 'a ;  b;;c', ['a', 'b', '', 'c']],
  [(input) => split(input, /^(?=\d)/m), '1 a\n b\n2 c\n', ['1 a\n b\n', '2 c\n']],
  [quoted, 'say "a \\"b\\" c" x\\ y  k="v w" ""', ['say', 'a "b" c', 'x y', '', 'k=v w', '']],
  [
    (input) => quoted(input, { quotes: `'"`, escape: 'double' }),
    `'it''s "so"' c:\\`,
    [`it's "so"`, 'c:\\'],
  ],
  [rows, 'a,"b,""c""\r\n",\r\n\n5" disk,""', [['a', 'b,"c"\r\n', ''], [''], ['5" disk', '']]],
  [
    (input) => rows(input, { separator: ';' }),
    'a;b,c\rd;',
    [
      ['a', 'b,c'],
      ['d', ''],
    ],
  ],
])('cuts case %# as documented', async (scan, content, expected) => {
  expect(await collect(scan(bytes(content)))).toEqual(expected)
  expect((await collect(scan(bytes(content)).batches())).flat()).toEqual(expected)
})

test('agrees with String.split, across many pieces', async () => {
  const content = fc.sample(prose, { seed: 3, numRuns: 9000 }).join('').concat('x')
  const joined = async (scanner) => (await collect(scanner.batches())).flat().join('|')
  expect(await joined(lines(bytes(content)))).toBe(content.split(/\r?\n/).join('|'))
  expect(await joined(split(bytes(content), /a+b|\s,/))).toBe(content.split(/a+b|\s,/).join('|'))
})

test.each([
  [
    (input) => lines(input, { maxLength: 4 }),
    'abcd\r\néé\nééa\n',
    2,
    'Cannot read line 3: it exceeds maxLength (4 bytes), with 5 or more',
  ],
  [rows, 'a\n"b\nb","c\nd\n', 1, 'Cannot read line 3: a quote opens there and is never closed'],
  [rows, 'a\rb\r"c', 2, 'Cannot read line 3: a quote opens'],
  [rows, 'a\n"b";"c"', 1, "Cannot read line 2: ';' follows a closing quote. Name the separator"],
  [quoted, 'a\nb "c\n', 2, 'Cannot read line 2: a quote opens'],
])(
  'fault %# comes after the good tokens, names its line and stays',
  async (scan, content, good, message) => {
    const scanner = scan(bytes(content))
    for (let i = 0; i < good; i++) expect(await scanner.next()).toBeDefined()
    await expect(scanner.next()).rejects.toThrow(message)
    await expect(scanner.next()).rejects.toThrow(message)
  },
)

const spectrum = outsideData('csv-spectrum')
test.skipIf(!spectrum)('reads all of csv-spectrum', async () => {
  const files = readdirSync(`${spectrum}/csvs`)
  expect(files.length).toBeGreaterThan(10)
  for (const file of files) {
    const [keys, ...records] = await collect(rows(createReadStream(`${spectrum}/csvs/${file}`)))
    const expected = JSON.parse(
      readFileSync(`${spectrum}/json/${file.replace('.csv', '.json')}`, 'utf8'),
    )
    expect(
      records.map((record) => Object.fromEntries(keys.map((key, i) => [key, record[i]]))),
    ).toEqual(expected)
  }
})

describe('lockstep', () => {
  const head = 'Größe: 4 😀\r\nb\r\n\r\n'
  const body = Uint8Array.of(0xff, 0xfe, 0, 10)

  test.each([...SAVED.keys()])(
    'a Reader goes on at the next byte, and the lines after it, in encoding %i',
    async (i) => {
      const tail = SAVED[i]('x\ny').subarray(SAVED[i]('').length)
      for (const sizes of [[1], [5], [999]]) {
        const input = new BufferedInput(chunked(Buffer.concat([SAVED[i](head), body, tail]), sizes))
        const scanner = lines(input)
        for await (const line of scanner) if (line === '') break
        const reader = new Reader(input)
        await reader.require(4)
        expect([reader.bytes(4), await collect(scanner), input.buffer.readable]).toEqual([
          body,
          ['x', 'y'],
          0,
        ])
      }
    },
  )

  test.each([
    ['shift_jis', [0x93, 0xfa, 0x96, 0x7b, 10], '日本'],
    ['utf-8', [0xf0, 0x9f, 0x98, 0xe9, 10], '\ufffd\ufffd'],
  ])('holds in %s, over a ByteBuffer', async (encoding, line, expected) => {
    const buffer = new ByteBuffer(Uint8Array.of(...line, ...body))
    expect([await lines(buffer, { encoding, invalid: 'replace' }).next(), buffer.take()]).toEqual([
      expected,
      body,
    ])
  })
})

describe('inputs', () => {
  test('Node and web streams work, even if the caller awaits first', async () => {
    const stream = new PassThrough()
    const scanner = lines(stream)
    stream.end('a\nb')
    await yieldNow()
    expect(await collect(scanner)).toEqual(['a', 'b'])
    await scanner.retarget(new Response('c\n').body)
    expect([await scanner.next(), scanner.index, await scanner.next()]).toEqual(['c', 0, undefined])
  })

  test('leaving the loop closes a stream, and leaves a source to read on', async () => {
    const stream = Readable.from([bytes('a\n'), bytes('b'), bytes('\n')])
    const [closed, open] = [lines(stream), lines(chunked(bytes('a\nb\n'), [1]))]
    for (const scanner of [closed, open]) for await (const _ of scanner) break
    expect([stream.destroyed, await open.next()]).toEqual([true, 'b'])
    await expect(closed.next()).rejects.toThrow('the stream was closed')
  })

  test('a cancelled call loses nothing, and two at once are refused', async () => {
    const stream = new PassThrough()
    const scanner = lines(stream)
    stream.write('hal')
    const task = go(() => scanner.next())
    await expect(scanner.next()).rejects.toThrow(ConcurrentAccessError)
    await yieldNow()
    await task.stop()
    stream.write('f\n')
    expect(await scanner.next()).toBe('half')
  })

  test('a stream that fails gives no half line, and fails again', async () => {
    const scanner = lines(
      (async function* () {
        yield bytes('a\nhal')
        throw new Error('cut')
      })(),
    )
    expect(await scanner.next()).toBe('a')
    for (let i = 0; i < 2; i++) await expect(scanner.next()).rejects.toThrow('cut')
  })

  test('a stream that fails, or is closed, before the first read', async () => {
    const [failing, unread] = [new PassThrough(), new PassThrough()]
    const scanner = lines(failing)
    failing.destroy(new Error('early'))
    await lines(unread).close().then(yieldNow)
    await expect(scanner.next()).rejects.toThrow('early')
    expect(unread.destroyed).toBe(true)
  })

  test('a seek of the shared input, to where it stands, does not disturb a scanner', async () => {
    const data = new ByteBuffer(bytes('a\nb\n'))
    const input = new BufferedInput({
      read: async (into) => data.takeInto(into) || -1,
      seek: async (to) => (data.position = to),
    })
    const scanner = lines(input)
    await scanner.next().then(() => input.seek(input.offset))
    expect(await collect(scanner)).toEqual(['b'])
  })

  test('what a scanner leaves over at the end is an error', async () => {
    class Forgetful extends Scanner {
      scan() {
        return 0
      }
    }
    await expect(new Forgetful(bytes('rest')).next()).rejects.toThrow(
      'the input ends within a token',
    )
  })

  test('an input that is always ready lets a timeout through', async () => {
    const endless = { read: async (into) => into.fill(10).length }
    await expect(
      withTimeout(5, async () => {
        for await (const _ of lines(endless).batches());
      }),
    ).rejects.toThrow(TimeoutError)
  })

  test('lines(process.stdin) ends with its task, and lets the process go', async () => {
    const { code, stdout } = await script(
      import.meta.dirname,
      `import { lines } from '@x/reader'
      import { withTimeout } from '@x/scheduler'
      await withTimeout(20, async () => { for await (const line of lines(process.stdin)); }).catch((e) => console.log(e.code))`,
      { input: null },
    )
    expect([code, stdout]).toEqual([0, 'ERR_TIMEOUT\n'])
  })

  test('bad arguments name the cause', async () => {
    expect(() => lines('file.txt')).toThrow('For a file, open it')
    expect(() => lines(bytes(''), { encoding: 'klingon' })).toThrow("got 'klingon'")
    expect(() => split(bytes(''), '')).toThrow('not empty')
    expect(() => rows(bytes(''), { separator: '"' })).toThrow('separator must be')
    await expect(lines(Readable.from(['text'])).next()).rejects.toThrow('Do not set an encoding')
  })
})

test('numbers and booleans go through text and back, and a wrong type takes nothing', async () => {
  const writer = new TextWriter()
    .write(-0, 1.5e300, Number.NaN)
    .newline()
    .write(2n ** 70n)
    .write(true, 'word')
  expect(text(writer.buffer.peek())).toBe('-0 1.5e+300 NaN\n1180591620717411303424 true word')
  expect(() => writer.write(1, 'two words')).toThrow('holds a separator')
  const reader = new TextReader(writer.buffer)
  expect([await reader.number(), await reader.number(), await reader.number()]).toEqual([
    -0,
    1.5e300,
    Number.NaN,
  ])
  expect((await failure(reader.integer())).message).toBe(
    "Cannot read line 2: '1180591620717411303424' is not a safe integer",
  )
  expect([
    await reader.bigint(),
    await reader.boolean(),
    await reader.string(),
    await reader.number(),
  ]).toEqual([2n ** 70n, true, 'word', undefined])
  await expect(new TextReader(split(bytes(',1'), ',')).number()).rejects.toThrow(
    "'' is not a number",
  )
})
