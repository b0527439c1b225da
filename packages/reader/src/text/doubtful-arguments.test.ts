import { expect, test } from 'vitest'
import { script } from '#test-support'

/** In a process of its own, since each warning comes once in a process. */
async function outcome(expression) {
  const { stdout, stderr } = await script(
    import.meta.dirname,
    `import { lines, quoted, rows, split, TextWriter } from '@x/reader'
    const input = Buffer.from('a,b;c\\n')
    async function all(scanner) {
      const tokens = []
      for await (const token of scanner) tokens.push(token)
      return tokens
    }
    console.log(JSON.stringify(${expression}))`,
  )
  return [stdout && JSON.parse(stdout), stderr.match(/(?<=\[)X_\w+/g)]
}

test.each([
  [`rows(input, ',')`, [['a', 'b;c']], 'X_OPTIONS_STRING'],
  [`rows(input, ';')`, [['a,b', 'c']], 'X_OPTIONS_STRING'],
  [`rows(input, 'utf8')`, [['a', 'b;c']], 'X_UNKNOWN_OPTION'],
  [`lines(input, 'utf8')`, ['a,b;c'], 'X_UNKNOWN_OPTION'],
  [`split(input, ',', 'utf8')`, ['a', 'b;c\n'], 'X_UNKNOWN_OPTION'],
  [`quoted(input, 'utf8')`, ['a,b;c'], 'X_UNKNOWN_OPTION'],
  [`rows(input, { separator: ';', delimiter: ',' })`, [['a,b', 'c']], 'X_OPTION_VALUE'],
  [`rows(input, { delimiter: '\\n' })`, [['a', 'b;c']], 'X_OPTION_VALUE'],
  [`rows(input, { quote: null })`, [['a', 'b;c']], 'X_OPTION_VALUE'],
  [`rows(input, { columns: true })`, [['a', 'b;c']], 'X_OPTION_VALUE'],
  [`rows(input, { header: 1 })`, [['a', 'b;c']], 'X_OPTION_VALUE'],
  [`rows(input, { header: true, columns: ['x'] })`, [], 'X_OPTION_VALUE'],
  [`rows(input, { comment: true })`, [['a', 'b;c']], 'X_OPTION_VALUE'],
  [`rows(input, { escape: '^' })`, [['a', 'b;c']], 'X_OPTION_VALUE'],
  [`rows(input, { onBadRow: 'skip' })`, [['a', 'b;c']], 'X_OPTION_VALUE'],
  [`rows(input, { columns: ['A', 'b;c'] })`, [{ A: 'a', 'b;c': 'b;c' }], 'X_HEADER_AS_DATA'],
  [`rows(Buffer.from('a;b\\n1;2'))`, [['a;b'], ['1;2']], 'X_DOUBTFUL_SEPARATOR'],
  [
    `rows(Buffer.from('a, b\\n1,2'), { header: true })`,
    [{ a: '1', ' b': '2' }],
    'X_DOUBTFUL_HEADER',
  ],
  [
    `rows(Buffer.from('A,,,B\\na,b,c,d'), { header: true })`,
    [{ A: 'a', B: 'd' }],
    'X_DOUBTFUL_HEADER',
  ],
])('%s reads, with a warning', async (call, tokens, code) => {
  expect(await outcome(`await all(${call})`)).toEqual([tokens, [code]])
})

test('a TextWriter writes a form feed and a vertical tab, with one warning', async () => {
  const written = await outcome(`new TextWriter().write('a\\fb', '\\v').buffer.toString()`)
  expect(written).toEqual(['a\fb \v', ['X_TOKEN_WHITE_SPACE']])
})
