import { rows } from '@x/reader'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { bytes, chunked, collect, failure } from '#test-support'

const AUTO = { separator: 'auto' }
const read = async (content, options) => {
  const whole = await collect(rows(bytes(content), options))
  expect(await collect(rows(chunked(bytes(content), [1]), options))).toEqual(whole)
  return whole.map((row) => row.join('¦'))
}

test.each([
  [{ separator: '\t', quote: false }, '1\t"Open\n2\t12"\n', ['1¦"Open', '2¦12"']],
  [{ quote: "'" }, `'a,''b',"c\n`, [`a,'b¦"c`]],
  [{ separator: '||' }, 'a|b||"c||"|||d||\n|', ['a|b¦c||¦|d¦', '|']],
  [{ delimiter: ';' }, '1,5;2', ['1,5¦2']],
  [{ trim: true }, ' a b ,\t" c " , \n" "  \n  ', ['a b¦ c ¦', ' ', '']],
  [{ trim: true, separator: '\t' }, ' a \t\t b', ['a¦¦b']],
  [{ skipEmpty: true }, '\na,b\n,\n"", \r\n\n,c\n ', ['a¦b', '¦c']],
  [AUTO, '\ufeffsep=:\r\na:b,c\r\n', ['a¦b,c']],
  [AUTO, 'name;price\nnut;1,5\n"a,b,c";2,5\n', ['name¦price', 'nut¦1,5', 'a,b,c¦2,5']],
  [AUTO, 'Report, May\n\na\tb\nc\td\n', ['Report, May', '', 'a¦b', 'c¦d']],
  [AUTO, 'a|b\n"x\n;y"|z', ['a¦b', 'x\n;y¦z']],
  [AUTO, 'a,b\nc,d,e\nf,g,h,i', ['a¦b', 'c¦d¦e', 'f¦g¦h¦i']],
  [AUTO, 'one\ncolumn\n', ['one', 'column']],
  [AUTO, '', []],
])('with %j reads %j', async (options, content, expected) => {
  expect(await read(content, options)).toEqual(expected)
})

test.each([
  ['1,5;2\n3,5;4\n', "',' and ';' fit equally well"],
  ['price\n1,5\n2,5\n3,5\n', "the lines have ',', but not as columns"],
  ['name\nAda\nDoe, Jane\n', "the lines have ',', but not as columns"],
])('auto says why it cannot tell for %j', async (content, cause) => {
  const error = await failure(rows(bytes(content), AUTO).next())
  expect([error.code, error.message]).toEqual([
    'ERR_UNKNOWN_SEPARATOR',
    expect.stringContaining(cause),
  ])
})

test('auto chooses from the first lines, and anew for another input', async () => {
  const scanner = rows(bytes(`${'a;b\n'.repeat(60)}${'c,d,e\n'.repeat(99)}`), AUTO)
  expect((await collect(scanner)).at(-1)).toEqual(['c,d,e'])
  await scanner.retarget(bytes('f|g'))
  expect(await scanner.next()).toEqual(['f', 'g'])
})

test('rows that are left out still count as lines, and bad options are named', async () => {
  await expect(read('sep=;\r\ra\r"b', { ...AUTO, skipEmpty: true })).rejects.toThrow('line 4')
  await expect(read('"a" ,b')).rejects.toThrow('Set trim')
  expect(() => rows(bytes(''), { separator: '\n' })).toThrow('separator must be')
})

test('what is written with quotes reads back, with any separator and padding', () => {
  const field = fc.string({ unit: fc.constantFrom(...'a ,;|"\n\ré') })
  const table = fc.array(fc.array(field, { minLength: 1 }), { minLength: 1 })
  return fc.assert(
    fc.asyncProperty(
      table,
      fc.constantFrom(',', '\t', '||', '<=>', '😀'),
      fc.constantFrom('', '  '),
      async (content, separator, pad) => {
        const quote = (one) => `${pad}"${one.replaceAll('"', '""')}"${pad}`
        const saved = content.map((row) => row.map(quote).join(separator)).join('\r\n')
        expect(await read(saved, { separator, trim: pad !== '' })).toEqual(
          content.map((row) => row.join('¦')),
        )
      },
    ),
    { seed: 1, numRuns: 150 },
  )
})

test('a fault names its line after fields of several lines, wherever the input is cut', async () => {
  const content = bytes(`${'a,"b\n\nc",d\r\n"e""\n",f\n\n"g"\n'.repeat(3)}"h"!\n`)
  for (let size = 1; size <= content.length; size++) {
    const error = await failure(collect(rows(chunked(content, [size]))))
    expect([size, error.line]).toEqual([size, 22])
  }
})
