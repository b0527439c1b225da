import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { runInNewContext } from 'node:vm'
import { BufferedOutput, BufferOverflowError, ByteBuffer } from '@x/buffer'
import { RowWriter, rows } from '@x/reader'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { collect, needsTool, range, tempDir } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

function bytesOf(table, options?, output?) {
  const writer = new RowWriter(output, options)
  for (const row of table) writer.write(row)
  return Buffer.from(writer.buffer.take())
}
const csv = (table, options?) => bytesOf(table, options).toString()
const roomy = () => new ByteBuffer(2 ** 16)

describe('a field', () => {
  test.each([
    ['plain text ', 'plain text '],
    ['a,b', '"a,b"'],
    ['é "b"', '"é ""b"""'],
    ['a\nb', '"a\nb"'],
    ['a\rb', '"a\rb"'],
    ['\ufeffa', '"\ufeffa"'],
    ['é漢😀', 'é漢😀'],
    ['漢'.repeat(128), '漢'.repeat(128)],
    ['漢'.repeat(129), '漢'.repeat(129)],
    ...[0, 9, 10, 2 ** 31 - 1, 2 ** 31, -5, 0.25, 1e21, Number.NaN, -7n, true, false].map(
      (value) => [value, `${value}`],
    ),
    [null, ''],
    [undefined, ''],
    [new Date(0), '1970-01-01T00:00:00.000Z'],
    [runInNewContext('new Date(0)'), '1970-01-01T00:00:00.000Z'],
    ...['=1+1', '+a', '-2+3', '@SUM(A1)', '\t=1', '＝1'].map((text) => [text, `'${text}`]),
    ['=A("x")', `"'=A(""x"")"`],
    ['\r=1', `"'\r=1"`],
    ...['-5', '+1.5', '-.5', '-1e-7', 'a=b'].map((text) => [text, text]),
    ['-1,5', '"-1,5"'],
  ])('%o is written the same with much room and with just enough', (value, field) => {
    const line = `${field},x\r\n`
    for (const output of [roomy(), new Uint8Array(Buffer.byteLength(line))])
      expect(bytesOf([[value, 'x']], {}, output).toString()).toBe(line)
  })

  test.each([
    [{}, TypeError],
    [[1], TypeError],
    [Buffer.from('a'), TypeError],
    [Symbol('a'), TypeError],
    [() => 1, TypeError],
    [new Date(Number.NaN), RangeError],
    ['a\ud800', RangeError],
  ])('%o is refused by its column, and none of its row is written', (value, Kind) => {
    const writer = new RowWriter(roomy(), { header: ['a', 'b'] })
    expect(() => writer.write({ a: 1, b: value })).toThrow(Kind)
    expect(() => writer.write([1, value])).toThrow("in column 'b'")
    expect(`${writer.write([3, 4]).buffer}`).toBe('a,b\r\n3,4\r\n')
  })

  test('stays a formula with keep', () => {
    expect(csv([['=1', '＝1']], { formulas: 'keep' })).toBe('=1,＝1\r\n')
  })

  test('is quoted if it is a number that holds the separator, or is alone and empty', () => {
    expect(`${bytesOf([[1.5, 2]], { separator: '.' }, roomy())}`).toBe('"1.5".2\r\n')
    expect(`${bytesOf([[10, 2]], { separator: '0' }, roomy())}`).toBe('"10"02\r\n')
    expect(csv([[''], [null], [], [0]])).toBe('""\r\n""\r\n\r\n0\r\n')
  })
})

describe('the header', () => {
  test('is written without a row, after the byte order mark', () => {
    const options = { header: ['a;b', '=c'], bom: true, separator: ';', newline: '\n' }
    expect(csv([], options)).toBe(`\ufeff"a;b";'=c\n`)
  })

  test('orders the keys, and finds getters but nothing of Object.prototype', () => {
    class Row {
      a = 5
      get b() {
        return 6
      }
    }
    const table = [{ b: 2, a: 1 }, { a: 3 }, new Row(), JSON.parse('{"__proto__":7}')]
    expect(csv(table, { header: ['a', 'b', '__proto__', 'constructor'], newline: '\n' })).toBe(
      'a,b,__proto__,constructor\n1,2,,\n3,,,\n5,6,,\n,,7,\n',
    )
  })

  test('comes from the first row that is written, with true', () => {
    const writer = new RowWriter(undefined, { header: true })
    expect(() => writer.write({ x: {} })).toThrow("in column 'x'")
    expect(`${writer.write({ a: 1, b: 2 }).write({ b: 3 }).buffer}`).toBe('a,b\r\n1,2\r\n,3\r\n')
    expect(csv([['a'], { a: 1 }], { header: true })).toBe('a\r\n1\r\n')
  })

  test.each([
    [{ a: 1, b: 2, c: 3 }, "the key 'c': it is not in the header ('a', 'b')"],
    [{ a: 1, B: 2 }, "the key 'B'"],
    [[1], 'a row of 1 fields: the header has 2'],
    [[1, 2, 3], 'a row of 3 fields'],
    ...[new Map([['a', 1]]), Promise.resolve(), 'a,b', null, 5].map((row) => [
      row,
      'A row must be',
    ]),
  ])('refuses the row %o', (row, message) => {
    expect(() => csv([row], { header: ['a', 'b'] })).toThrow(message)
  })

  test('is needed for an object', () => {
    expect(() => csv([{ a: 1 }])).toThrow('the option header')
  })
})

test.each([
  [{ header: ['a', 'a'] }, "twice, got 'a'"],
  [{ header: [] }, 'at least one column'],
  [{ header: [1] }, 'must be a string'],
  [{ header: 'a,b' }, 'an array of names'],
  [{ separator: '' }, 'one or more characters'],
  [{ separator: '"' }, 'no quote'],
  [{ separator: 'auto' }, 'for reading'],
  [{ newline: 'unix' }, 'newline must be'],
  [{ formulas: false }, 'formulas must be'],
  [{ bom: 'yes' }, 'bom must be'],
])('refuses the options %o', (options, message) => {
  expect(() => new RowWriter(undefined, options)).toThrow(message)
})

test('warns of the options of other libraries, and of a second row in one call', () => {
  const warnings = watchWarnings()
  csv([], { record_delimiter: '\n', headers: ['a'], escapeFormulae: true })
  new RowWriter().write([1], [2])
  expect(warnings.map(({ message }) => message)).toEqual(
    ['"newline"', '"header"', '"formulas"', 'one row'].map((part) => expect.stringContaining(part)),
  )
})

test('a loop that never drains is told to, and loses no earlier row', () => {
  const sink = { write: async (data) => data.length }
  const writer = new RowWriter(new BufferedOutput(sink, { bufferSize: 8, maxCapacity: 16 }))
  writer.write(['0123456789'])
  expect(() => writer.write(['a', 'bcd'])).toThrow(BufferOverflowError)
  expect(() => writer.write(['a', 'bcd'])).toThrow('await writer.drain()')
  expect(`${writer.buffer}`).toBe('0123456789\r\n')
})

test('writes a file through a sink that takes little, also while a drain is under way', async () => {
  const path = join(tempDir(), 'out.csv')
  const file = await open(path, 'w')
  const sink = {
    bufferSize: 1024,
    write: async (data) => (await file.write(data.subarray(0, 700))).bytesWritten,
  }
  {
    await using writer = new RowWriter(sink, { header: ['n', 'text'] })
    for (let n = 0; n < 2000; n += 2) {
      const draining = writer.write({ n, text: 'a,é' }).full && writer.drain()
      writer.write([n + 1, 'a,é'])
      await draining
    }
  }
  await file.close()
  const lines = range(2000).map((n) => `${n},"a,é"\r\n`)
  expect(readFileSync(path, 'utf8')).toBe(`n,text\r\n${lines.join('')}`)
})

describe('what it writes is read back the same', () => {
  const unit = fc.constantFrom(...'ab1 ,;|\t"\'\\\r\n=-#é§漢😀\ufeff\u2028')
  const field = fc.oneof(fc.string({ unit }), fc.string({ unit, minLength: 100, maxLength: 140 }))
  const samples = (separators) =>
    fc.sample(
      fc.record({
        table: fc.array(fc.array(field, { minLength: 1, maxLength: 5 }), { maxLength: 6 }),
        separator: fc.constantFrom(...separators),
        newline: fc.constantFrom('\r\n', '\n', '\r'),
        bom: fc.boolean(),
      }),
      { seed: 1, numRuns: 300 },
    )
  const written = ({ table, ...options }) => bytesOf(table, { ...options, formulas: 'keep' })

  test('by rows', async () => {
    for (const sample of samples([',', ';', '\t', '§', '||', ', ', '😀'])) {
      const { table, separator } = sample
      expect(await collect(rows(written(sample), { separator }))).toEqual(table)
    }
  })

  test("by Python's csv", () => {
    needsTool('python3')
    const program = `
import csv, io, json, sys
def read(digits, separator):
    text = io.StringIO(bytes.fromhex(digits).decode('utf-8-sig'), newline='')
    return list(csv.reader(text, delimiter=separator, strict=True))
json.dump([read(*file) for file in json.load(sys.stdin.buffer)], sys.stdout)`
    const all = samples([',', ';', '\t', '|', '§'])
    const input = JSON.stringify(all.map((one) => [written(one).toString('hex'), one.separator]))
    const output = execFileSync('python3', ['-c', program], { input, maxBuffer: 2 ** 26 })
    expect(JSON.parse(`${output}`)).toEqual(all.map(({ table }) => table))
  })
})
