import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { ByteBuffer } from '@x/buffer'
import { lines, rows } from '@x/reader'
import fc from 'fast-check'
import { expect, expectTypeOf, test } from 'vitest'
import { bytes, chunked, collect, failure } from '#test-support'

const TRUE = { header: true }
const LIST = { header: ['id', 'name'] }
const ADA = { id: '1', name: 'Ada' }

/** The rows, the bad rows and the error in their order, which must not depend on the chunks. */
async function events(content, options, skips = false) {
  const data = typeof content === 'string' ? bytes(content) : content
  const run = async (input, inBatches) => {
    const seen = []
    const onBadRow = skips ? (error) => seen.push(`${error.code} ${error.line}`) : undefined
    const scanner = rows(input, { ...options, onBadRow })
    try {
      if (inBatches) for await (const batch of scanner.batches()) seen.push(...batch)
      else for await (const row of scanner) seen.push(row)
    } catch (error) {
      seen.push(`threw ${error.code} ${error.line}`)
    }
    return seen
  }
  const whole = await run(data, false)
  expect(await run(data, true)).toEqual(whole)
  expect(await run(new ByteBuffer(data), true)).toEqual(whole)
  for (const size of [1, 3]) expect(await run(chunked(data, [size]), false)).toEqual(whole)
  return whole
}

test.each([
  [TRUE, 'id,name\n1,Ada', [ADA]],
  [TRUE, '\ufeff\r\n,,\r\nid,,name, \r\n\r\n1,x,Ada,\r\n,,,\r\n  \r\n', [ADA]],
  [TRUE, 'sep=;\nid;name\n1;Ada\n', [ADA]],
  [TRUE, ',name\n0,Ada\n', [{ name: 'Ada' }]],
  [TRUE, 'id,\n1,x\n', [{ id: '1' }]],
  [TRUE, ' a,A\n, \n', [{ ' a': '', A: ' ' }]],
  [TRUE, '"a;b"\n1\n', [{ 'a;b': '1' }]],
  [{ ...TRUE, separator: ',' }, 'a;b\n1;2\n', [{ 'a;b': '1;2' }]],
  [TRUE, 'id,name\n', []],
  [TRUE, '', []],
  [LIST, '"Our" users\nid,,,\n\n NAME ,x,x,Id\nAda,2,3,1\n', [ADA]],
  [LIST, `${'title\n\n'.repeat(49)}id,name\n1,Ada`, [ADA]],
  [{ ...LIST, separator: 'auto' }, 'Users, May\nid;name\n1;Ada\n', [ADA]],
  [{ header: ['a', 'A'] }, 'A,a\n1,2', [{ a: '2', A: '1' }]],
  [{ header: ['café'] }, 'CAFE\u0301\n1', [{ café: '1' }]],
  [{ columns: ['id', '', 'name'] }, '\n1,x,Ada\n', [ADA]],
  [{ ...TRUE, comment: '#' }, '# "a\nid,name\n#\r\n1,Ada\n# end', [ADA]],
  [{ comment: '//' }, '/,a//\n//x\n"//\n//"\n/', [['/', 'a//'], ['//\n//'], ['/']]],
  [{ comment: '#', separator: 'auto' }, `${'# a,"b\n'.repeat(60)}a;b\n#,,\n`, [['a', 'b']]],
  [{ comment: '#', separator: 'auto' }, `#${'x'.repeat(17_000)}\na;b`, [['a', 'b']]],
  [{ escape: 'backslash' }, '"3\\", b",a\\,b,"\\\\",""""', [['3", b', 'a,b', '\\', '"']]],
  [{ escape: '\\' }, 'C:\\temp,\\"a,b\\\nc\nd\\', [['C:\\temp', '"a', 'b\nc'], ['d\\']]],
  [{ escape: '\\', separator: 'auto' }, '"a\\",";b\\,\n', [['a",', 'b\\,']]],
  [{ escape: '"' }, '"a\\","b"""', [['a\\', 'b"']]],
])('case %#: with %j, a file reads clean', async (options, content, expected) => {
  expect(await events(content, options)).toEqual(expected)
})

test.each([
  [TRUE, '\nid,name,id\n1,2,3', 'ERR_INVALID_HEADER 2', "column 'id' twice"],
  [LIST, 'id,name,ID\n1,2,3', 'ERR_INVALID_HEADER 1', "column 'id' twice"],
  [LIST, 'Users\nid,nom\n1,Ada', 'ERR_INVALID_HEADER 2', /column 'name'.*has 'id', 'nom'/],
  [LIST, 'Users\nid;name\n1;Ada', 'ERR_INVALID_HEADER 2', "seems to be ';'"],
  [LIST, '"id";"name"\n', 'ERR_INVALID_HEADER 1', "';' follows a closing quote"],
  [LIST, `${'title\n'.repeat(50)}id,name\n1,Ada`, 'ERR_INVALID_HEADER 1', 'first 50'],
  [LIST, '', 'ERR_INVALID_HEADER 1', 'no rows'],
  [TRUE, 'Users,,\nid,name,city\n1,Ada,x', 'ERR_INVALID_HEADER 1', 'looks like a title'],
  [TRUE, 'id\tname\n1\tAda', 'ERR_UNKNOWN_SEPARATOR 1', "seems to be '\\t'"],
  [TRUE, 'id;price, EUR\n1;2,5', 'ERR_UNKNOWN_SEPARATOR 1', "seems to be ';'"],
  [TRUE, '"id";"name"\n1,2', 'ERR_INVALID_TOKEN 1', 'Name the separator'],
])('case %#: with %j, a wrong header is thrown', async (options, content, fault, cause) => {
  expect(await events(content, options, true)).toEqual([`threw ${fault}`])
  await expect(rows(bytes(content), options).next()).rejects.toThrow(cause)
})

test('a list that names a column twice is refused at once', () => {
  expect(() => rows(bytes(''), { header: ['a', 'a'] })).toThrow("'a' twice")
  expect(() => rows(bytes(''), { columns: ['a', 'a'] })).toThrow("'a' twice")
})

test.each(['\n', '\r\n', '\r'])('bad rows come in turn, with lines ended by %j', async (end) => {
  const content = 'id,name\n1,"A\nB"\n2\n\n"3"x,"C\nD"\n1,Ada\n4,5,6\n7,"E\n'.replaceAll('\n', end)
  const first = { id: '1', name: `A${end}B` }
  expect(await events(content, TRUE)).toEqual([first, 'threw ERR_INVALID_ROW 4'])
  expect(await events(content, TRUE, true)).toEqual([
    first,
    'ERR_INVALID_ROW 4',
    'ERR_INVALID_TOKEN 6',
    ADA,
    'ERR_INVALID_ROW 9',
    'ERR_UNCLOSED_QUOTE 10',
  ])
})

test.each([
  ['a\n1,"x\n2,y\n', {}, 'ERR_UNCLOSED_QUOTE 2'],
  ['a\n1,"x\n2,y\n3,"z"\n4,w\n', {}, 'ERR_UNCLOSED_QUOTE 2'],
  ['a\n"x\ny\n"z"\n', {}, 'ERR_UNCLOSED_QUOTE 2'],
  [`a\n"x\n${'y\n'.repeat(20)}`, { maxLength: 20 }, 'ERR_TOKEN_TOO_LONG 2'],
])('onBadRow does not hide the rows in an open quote: %j', async (content, options, fault) => {
  expect(await events(content, options, true)).toEqual([['a'], `threw ${fault}`])
})

test('a row that invalid bytes cut short is not reported as bad', async () => {
  const content = Uint8Array.of(...bytes('id,name\r2\r1,Ada\r3'), 0xff)
  const seen = await events(content, TRUE, true)
  expect(seen).toEqual(['ERR_INVALID_ROW 2', ADA, 'threw ERR_INVALID_ENCODING 4'])
})

test('onBadRow hears of no row beyond where the loop left, and can end it', async () => {
  const stop = new Error('too many')
  const onBadRow = () => {
    throw stop
  }
  const open = () => rows(bytes('id,name\n1,Ada\n2\n'), { ...LIST, onBadRow })
  for await (const row of open()) if (row.id) break
  expect(await failure(collect(open()))).toBe(stop)
})

test('the header holds after another reader took a turn, but not for another input', async () => {
  const shared = new ByteBuffer(bytes('id,name\n1,Ada\nnote\n2,Bob\n'))
  const scanner = rows(shared, TRUE)
  expect(await scanner.next()).toEqual(ADA)
  expect(await lines(shared).next()).toBe('note')
  expect(await scanner.next()).toEqual({ id: '2', name: 'Bob' })
  await scanner.retarget(bytes('x\n1'))
  expect(await scanner.next()).toEqual({ x: '1' })
})

test.each([[[]], [['--disallow-code-generation-from-strings']]])(
  'any name is a plain key, with the flags %j',
  async (flags) => {
    const names = ['__proto__', 'toString', 'then', '"}; throw 1 //', "'`\\", 'a\n\u2028b', '*/']
    const header = names.map((name) => `"${name.replaceAll('"', '""')}"`)
    const program = `import { rows } from '@x/reader'
      const row = await rows(Buffer.from(process.argv[1]), { header: true }).next()
      console.log(JSON.stringify([Object.entries(row), Object.getPrototypeOf(row) === Object.prototype]))`
    const { stdout } = await promisify(execFile)(
      process.execPath,
      [...flags, '--input-type=module', '-e', program, `${header}\n${[...names.keys()]}`],
      { cwd: import.meta.dirname },
    )
    expect(JSON.parse(stdout)).toEqual([names.map((name, index) => [name, `${index}`]), true])
  },
)

test('what is written with backslashes reads back', () => {
  const field = fc.string({ unit: fc.constantFrom(...'a,"\\\n\r#') })
  const table = fc.array(fc.array(fc.tuple(field, fc.boolean()), { minLength: 1 }))
  const written = ([text, inQuotes]) =>
    inQuotes ? `"${text.replace(/["\\]/g, '\\$&')}"` : text.replace(/[,"\\\r\n]/g, '\\$&')
  return fc.assert(
    fc.asyncProperty(table, async (content) => {
      const saved = content.map((row) => `${row.map(written)}\r\n`).join('')
      const expected = content.map((row) => row.map(([text]) => text))
      expect(await events(saved, { escape: 'backslash' })).toEqual(expected)
    }),
    { seed: 1, numRuns: 60 },
  )
})

test('any text gives the same rows and faults however it is cut', () => {
  const text = fc.string({
    unit: fc.constantFrom(...'ab,,|"\\\n\n\r# '),
    maxLength: 40,
    size: 'max',
  })
  const options = fc.record(
    {
      header: fc.constantFrom(true, ['a']),
      separator: fc.constantFrom('||', 'auto'),
      comment: fc.constantFrom('#', '##'),
      escape: fc.constant('backslash'),
      trim: fc.constant(true),
    },
    { requiredKeys: [] },
  )
  return fc.assert(
    fc.asyncProperty(
      text,
      options,
      async (content, some) => void (await events(content, some, true)),
    ),
    { seed: 1, numRuns: 300 },
  )
})

test('the keys are typed', async () => {
  const row = await rows(bytes('id,name\n1,Ada'), { header: ['id', 'name'] }).next()
  expectTypeOf(row).toEqualTypeOf<Record<'id' | 'name', string> | undefined>()
  expect(row).toEqual(ADA)
})
