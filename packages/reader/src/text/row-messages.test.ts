// What `rows` tells of a file that it cannot read, and how much of a file it looks at to guess.
import { rows } from '@x/reader'
import { describe, expect, test } from 'vitest'
import { bytes, chunked, collect, failure, range } from '#test-support'

const TRUE = { header: true }
const LIST = { header: ['id', 'name'] }
const AUTO = { separator: 'auto' }

test.each([
  [TRUE, 'a,b\n1', /line 2: the row has 1 field, but the header on line 1 has 2$/],
  [{ columns: ['a'] }, '1,2', /line 1: the row has 2 fields, but columns has 1$/],
  [TRUE, 'a,b\n"1\n2"\n', /It runs to line 3\. Is a quote left open\?$/],
  [{ columns: ['a', 'b'] }, '1;2', /The separator seems to be ';'/],
  [TRUE, 'Users\na,b', /has 1\. If that is a title, list the names/],
  [TRUE, `a\n${'1\n'.repeat(50)}2,3`, /the header on line 1 has 1$/],
  [LIST, 'id,name\n1,2,3', /the header on line 1 has 2$/],
  [LIST, 'Users\nx,y\nz,w', /line 2: .*columns 'id', 'name'\. No row comes nearer.*'x', 'y'$/],
  [LIST, 'x,y\nid\nz,w', /line 2: .*lacks the column 'name'/],
  [LIST, 'x,y\nid;name', /line 2: .*seems to be ';'/],
  [LIST, `${range(32)}`, /'29' and 2 more$/],
  [LIST, '"a"b\n"c"d\nx', /line 1: no header has 'id', 'name', and here 'b' follows/],
  [LIST, `${'"a"b\n'.repeat(50)}id,name\n1,2`, /line 1: no header has/],
  [{}, '"a\nb"c', /line 2: 'c' follows a closing quote of a field that opens on line 1/],
  [{ trim: true }, '"a"  😀', /'😀' follows a closing quote/],
])('case %#: with %j, the error says what is wrong', async (options, content, message) => {
  for (const size of [1, 999]) {
    const error = await failure(collect(rows(chunked(bytes(content), [size]), options)))
    expect(error.message).toMatch(message)
  }
})

test.each([
  [{ comment: '#' }, '#\n#\n"a', 3],
  [{ comment: '#', ...AUTO }, '#\n#\na;b\na;b\n"c', 5],
  [TRUE, 'sep=;\na;b\n1', 3],
  [{ escape: '\\' }, 'a\\\nb\n"c', 3],
  [{}, '"a\rb"\n"c\rd"\n"e', 3],
])('case %#: with %j, all lines before a fault are counted', async (options, content, line) => {
  for (const size of [1, 999]) {
    const error = await failure(collect(rows(chunked(bytes(content), [size]), options)))
    expect(error.line).toBe(line)
  }
})

test.each([
  [{}, 'a\r\xff', 2],
  [{}, 'a\rb\xff', 2],
  [{}, 'a\n\xff', 2],
  [TRUE, 'a,b\r\xff', 2],
  [{ comment: '#' }, '#\r#\xff', 2],
  [AUTO, 'a;b\rc;d\re;\xff', 3],
])('with %j, the invalid byte of %j is on line %i', async (options, content, line) => {
  for (const size of [1, 999]) {
    const input = chunked(Buffer.from(content, 'latin1'), [size])
    const error = await failure(collect(rows(input, options)))
    expect([error.code, error.line]).toEqual(['ERR_INVALID_ENCODING', line])
  }
})

test('a separator that the file declares is not doubted, and one that is named overrules it', async () => {
  const read = (content, options) => collect(rows(bytes(content), { ...TRUE, ...options }))
  expect(await read('sep=,\na;b\n1;2')).toEqual([{ 'a;b': '1;2' }])
  expect(await read('sep=;\na|b\n1|2', { separator: '|' })).toEqual([{ a: '1', b: '2' }])
})

describe('auto', () => {
  /** The first row, from a source that fails if it is asked for more than `content`. */
  function firstRow(content, size, options) {
    const source = chunked(bytes(content), [size])
    const read = async (into) => Math.max(await source.read(into), 0) || expect.unreachable()
    return rows({ read }, { ...AUTO, ...options }).next()
  }

  test.each([7, 99_999])('waits for 50 lines or 16 KiB, in pieces of %i', async (size) => {
    expect(await firstRow('a;b\n'.repeat(50), size)).toEqual(['a', 'b'])
    await expect(firstRow('a;b\n'.repeat(49), size)).rejects.toThrow('not to be reached')
    expect(await firstRow('a;b\n'.padEnd(16_384, 'x'), size)).toEqual(['a', 'b'])
    await expect(firstRow('a;b\n'.padEnd(16_383, 'x'), size)).rejects.toThrow('not to be reached')
  })

  test('does not count its sample toward maxLength', async () => {
    const input = chunked(bytes('a;b\n'.repeat(60).replaceAll('b', 'b'.repeat(20))), [100])
    expect(await collect(rows(input, { ...AUTO, maxLength: 22 }))).toHaveLength(60)
  })

  test('waits for no more than a line that declares the separator', async () => {
    expect(await firstRow('sep=;\na;b\n', 1)).toEqual(['a', 'b'])
  })

  test.each([
    ['#a\n#b', []],
    ['#a\r\n#b\r\na;b', [['a', 'b']]],
    [`#${'x'.repeat(9)}\n#\na;b`, [['a', 'b']]],
    ['a;b\n#,\n#,\n#,\n', [['a', 'b']]],
    ['sep=;\nsep=|', [['sep=|']]],
    ['#\nsep=:\na:b\n', [['sep=:'], ['a:b']]],
  ])('does not guess from the comments of %j', async (content, expected) => {
    for (const size of [1, 999]) {
      const input = chunked(bytes(content), [size])
      expect(await collect(rows(input, { ...AUTO, comment: '#' }))).toEqual(expected)
    }
  })
})
