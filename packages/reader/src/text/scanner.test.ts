import { PassThrough } from 'node:stream'
import { BufferedInput } from '@x/buffer'
import { lines, rows, Scanner, split, TextReader } from '@x/reader'
import { CancelledError, currentTask, go, yieldNow } from '@x/scheduler'
import fc from 'fast-check'
import { describe, expect, test, vi } from 'vitest'
import { bytes, chunked, collect, failure } from '#test-support'

test('a cancelled loop takes no token, though some are at hand', async () => {
  const scanner = lines(bytes('a\nb\nc\n'))
  const seen = []
  const task = go(async () => {
    for await (const line of scanner) currentTask().cancel(seen.push(line))
  })
  await task.catch(() => {})
  expect([seen, task.state, await scanner.next()]).toEqual([['a'], 'cancelled', 'b'])
})

test.each([
  ['a stream', () => new PassThrough()],
  ['a source that never answers', () => ({ read: () => new Promise(() => {}) })],
])('close ends a next that waits for %s', async (_, open) => {
  const scanner = lines(open())
  const waiting = failure(scanner.next())
  await yieldNow()
  await scanner.close()
  expect(await waiting).toBeInstanceOf(CancelledError)
})

test('lockstep scans each byte a few times at most, whatever the bodies hold', async () => {
  let scanned = 0
  class Counting extends Scanner {
    scan(piece) {
      scanned += piece.length
      let start = 0
      for (let end = piece.indexOf('\n'); end >= 0; end = piece.indexOf('\n', start)) {
        this.emit(piece.slice(start, end), end, end + 1)
        start = end + 1
      }
      return start
    }
  }
  const data = Buffer.from('$4\n\xff\n\0\xc3'.repeat(5000), 'latin1')
  const input = new BufferedInput(chunked(data, [100_000]))
  const bodies = new Set()
  for await (const head of new Counting(input, { encoding: 'utf-8' }))
    bodies.add(Buffer.from(await input.readExactly(Number(head.slice(1)))).toString('hex'))
  expect([[...bodies], input.offset]).toEqual([['ff0a00c3'], data.length])
  expect(scanned).toBeLessThan(data.length * 4)
})

describe('split with a pattern', () => {
  const PATTERNS = [
    /<!--[^>]*-->/,
    /<!--[\s\S]*?-->|,/,
    /a+(?=b{3}c)/,
    /,(?!a*b)/,
    /(['"]).*?\1/s,
    /(?<q>a)b*\k<q>/,
    /\bab*c\b/,
    /^-+$\n/m,
    /(?:a|b){2,}c?/i,
    /😀+\p{L}/u,
    /[[a-c]--b]+,/v,
    /(?<=a)b+,/,
    /(?=(a+))\1b/,
    /[\]-]{3}\x61/,
  ].map((pattern) => [pattern])

  test.each(PATTERNS)('%s finds what matchAll finds, however long a separator is', (pattern) => {
    const unit = fc.constantFrom(
      'a',
      'aaaaaaa',
      'b',
      'bbbbbbb',
      'bbbc',
      'c',
      ',',
      '<!--',
      '-->',
      '-------',
      '\n',
      '"',
      ' ',
      '😀😀😀😀',
    )
    return fc.assert(
      fc.asyncProperty(
        fc.string({ unit, maxLength: 20, size: 'max' }),
        fc.integer({ min: 1, max: 9 }),
        async (content, size) => {
          const expected = []
          let start = 0
          for (const { index, 0: match } of content.matchAll(
            new RegExp(pattern, `${pattern.flags}g`),
          )) {
            expected.push(content.slice(start, index))
            start = index + match.length
          }
          if (start < content.length) expected.push(content.slice(start))
          expect(
            await collect(split(chunked(bytes(content), [size]), pattern, { lookahead: 2 })),
          ).toEqual(expected)
        },
      ),
      { seed: 1, numRuns: 200 },
    )
  })

  test('searches a long separator a few times over, and refuses an endless one', async () => {
    const exec = vi.spyOn(RegExp.prototype, 'exec')
    const tokens = await collect(split(chunked(bytes(`a${'~'.repeat(500_000)}b`), [500]), /~+/))
    const searched = exec.mock.calls.reduce((sum, [piece]) => sum + piece.length, 0)
    exec.mockRestore()
    expect([tokens, searched < 500_000 * 10]).toEqual([['a', 'b'], true])
    const endless = { read: async (into) => into.fill(126).length }
    await expect(split(endless, /~+/).next()).rejects.toThrow('exceeds maxLength')
  })
})

test.each([
  'a,b\n1,ab\0\n2,c\n',
  'a\n\0b\n',
  'ab\0\r\ncd\r\n',
  '\0a,b\nc\n',
  'é\nx\0y\0z\n',
  'a\n\0\0\0b\n',
  'ab\0\n',
  'ab\n\0',
])('a stray NUL in %j is data', async (content) => {
  const expected = await collect(rows(bytes(content), { encoding: 'utf-8' }))
  for (const size of [1, 99])
    expect(await collect(rows(chunked(bytes(content), [size])))).toEqual(expected)
})

test.each(['привет\n', '你好\n你好\n', 'abc'])(
  'UTF-16 without a BOM is still named: %j',
  async (content) => {
    const little = Buffer.from(content, 'utf16le')
    for (const data of [little, Buffer.from(little).swap16()])
      await expect(collect(lines(chunked(data, [1]), { invalid: 'replace' }))).rejects.toThrow(
        'UTF-16 without a BOM',
      )
  },
)

test('a TextReader splits at all white space of ASCII', async () => {
  const reader = new TextReader(bytes('1\f2\v3'))
  expect([await reader.number(), await reader.number(), await reader.number()]).toEqual([1, 2, 3])
})
