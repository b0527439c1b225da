import { lines, quoted, rows, split, TextWriter } from '@x/reader'
import { beforeEach, expect, test } from 'vitest'
import { bytes, collect } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

// Each warning comes once in a process, and several cases here give the same one.
beforeEach(() => globalThis[Symbol.for('@x/internal/warnings')]?.clear())

const input = bytes('a,b;c\n')
const HEADER = { header: true }

test.each([
  [() => rows(input, ','), [['a', 'b;c']], 'X_OPTIONS_STRING'],
  [() => rows(input, ';'), [['a,b', 'c']], 'X_OPTIONS_STRING'],
  [() => rows(input, 'utf8'), [['a', 'b;c']], 'X_UNKNOWN_OPTION'],
  [() => lines(input, 'utf8'), ['a,b;c'], 'X_UNKNOWN_OPTION'],
  [() => split(input, ',', 'utf8'), ['a', 'b;c\n'], 'X_UNKNOWN_OPTION'],
  [() => quoted(input, 'utf8'), ['a,b;c'], 'X_UNKNOWN_OPTION'],
  [() => rows(input, { separator: ';', delimiter: ',' }), [['a,b', 'c']], 'X_OPTION_VALUE'],
  [() => rows(input, { delimiter: '\n' }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(input, { quote: null }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(input, { columns: true }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(input, { header: 1 }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(input, { header: true, columns: ['x'] }), [], 'X_OPTION_VALUE'],
  [() => rows(input, { comment: true }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(input, { escape: '^' }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(input, { onBadRow: 'skip' }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(input, { columns: ['A', 'b;c'] }), [{ A: 'a', 'b;c': 'b;c' }], 'X_HEADER_AS_DATA'],
  [() => rows(input, { escape: 'backslash', quote: '\\' }), [['a', 'b;c']], 'X_OPTION_VALUE'],
  [() => rows(bytes('a\\b'), { escape: '\\', separator: '\\' }), [['a', 'b']], 'X_OPTION_VALUE'],
  [() => lines(bytes('a\rb\r')), ['a\rb\r'], 'X_DOUBTFUL_SEPARATOR'],
  [() => rows(bytes('a;b\n1;2')), [['a;b'], ['1;2']], 'X_DOUBTFUL_SEPARATOR'],
  [() => rows(bytes('a, b\n1,2'), { header: true }), [{ a: '1', ' b': '2' }], 'X_DOUBTFUL_HEADER'],
  [
    () => rows(bytes('A,,,B\na,b,c,d'), { header: true }),
    [{ A: 'a', B: 'd' }],
    'X_DOUBTFUL_HEADER',
  ],
])('case %# reads, with a warning', async (open, tokens, code) => {
  const warnings = watchWarnings()
  expect(await collect(open())).toEqual(tokens)
  expect(warnings.map((warning) => warning.code)).toEqual([code])
})

test.each([
  () => rows(input, { quote: true, comment: '', escape: 'double', onBadRow: null }),
  () => rows(input, { quote: false, comment: false, header: false, columns: null }),
  () => rows(input, { quote: "'", escape: "'", separator: ';', delimiter: ';' }),
  () => rows(bytes('a;b,c\n1;2,3')),
  () => rows(bytes('a;b\n1;2;3')),
  () => rows(bytes('a;b\n1;2'), { separator: ',' }),
  () => rows(bytes('1,2\na,b'), { columns: ['a', 'b'] }),
  () => rows(bytes(',A\na,b'), HEADER),
  () => rows(bytes('A,,\n1,2,3\na,b,c'), HEADER),
  () => rows(bytes('A,B,\na,b,c'), HEADER),
  () => rows(bytes('A,,\na,b,c'), { header: ['a'] }),
  () => rows(bytes(`A,,\n${'a,,\n'.repeat(50)}a,b,c`), HEADER),
  () => lines(bytes('a\rb\r'), { cr: false }),
  () => lines(bytes('a\r')),
  () => lines(bytes('a\nb\rc')),
])('case %# leaves no doubt, and reads without a warning', async (open) => {
  const warnings = watchWarnings()
  expect(await collect(open())).not.toEqual([])
  expect(warnings).toEqual([])
})

test('a TextWriter writes a form feed and a vertical tab, with one warning', () => {
  const warnings = watchWarnings()
  expect(`${new TextWriter().write('a\fb', '\v').buffer}`).toBe('a\fb \v')
  expect(warnings.map(({ code }) => code)).toEqual(['X_TOKEN_WHITE_SPACE'])
})
