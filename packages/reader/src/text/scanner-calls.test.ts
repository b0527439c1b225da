// What every scanner does, whatever its tokens are: retarget, close, signals, batches and limits.
import { PassThrough } from 'node:stream'
import { ByteBuffer, ConcurrentAccessError } from '@x/buffer'
import { byteLines, byteSplit, lines, quoted, rows, Scanner, split } from '@x/reader'
import { CancelledError } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { bytes, chunked, collect, failure, text } from '#test-support'

describe('retarget', () => {
  test('destroys the stream that it leaves', async () => {
    const [old, next] = [new PassThrough(), new PassThrough()]
    await lines(old).retarget(next)
    expect([old.destroyed, next.destroyed]).toEqual([true, false])
  })

  test('changes nothing if it is refused', async () => {
    const stream = new PassThrough()
    const scanner = lines(stream)
    const waiting = scanner.next()
    await expect(scanner.retarget(bytes('x'))).rejects.toThrow(ConcurrentAccessError)
    stream.end('a\nb')
    expect(await waiting).toBe('a')
    await expect(scanner.retarget('file.txt')).rejects.toThrow('For a file, open it')
    expect(await collect(scanner)).toEqual(['b'])
  })

  test.each([
    ['lines', lines, 'a\nb\nhalf'],
    ['split', (input) => split(input, '\n'), 'a\nb\nhalf'],
    ['a pattern', (input) => split(input, /(?<!l)\n/, { lookahead: 1 }), 'a\nb\nhalf'],
    ['quoted', quoted, 'a b "half'],
    ['rows', rows, 'a\nb\n"half'],
    ['rows with a fault', (input) => rows(input, { onBadRow() {} }), 'a\nb\n"x"y,half'],
  ])('forgets the open token of %s', async (_, scan, content) => {
    for (const next of ['\nx\ny', '']) {
      const scanner = scan(bytes(content))
      await scanner.next()
      await scanner.retarget(bytes(next))
      expect([scanner.index, scanner.delimiter]).toEqual([-1, ''])
      expect(await collect(scanner)).toEqual(await collect(scan(bytes(next))))
    }
  })

  test('forgets a long separator, so that a short input need not grow as long', async () => {
    const scanner = split(bytes(`a~b${'~'.repeat(5000)}`), /~+/, { lookahead: 1 })
    await scanner.next()
    const once = chunked(bytes('x~yy'), [4])
    const read = async (into) => Math.max(await once.read(into), 0) || expect.unreachable()
    await scanner.retarget({ read })
    expect(await scanner.next()).toBe('x')
  })

  test('starts afresh after a fault, and counts lines from 1', async () => {
    const scanner = rows(bytes('a\n#\nb\n"c'), { comment: '#' })
    await expect(collect(scanner)).rejects.toThrow('line 4')
    await scanner.retarget(Uint8Array.of(97, 13, 98, 0xff))
    expect(await scanner.next()).toEqual(['a'])
    await expect(scanner.next()).rejects.toThrow('line 2')
  })
})

describe('closing', () => {
  test('a loop that fails destroys its stream, and a call of next does not', async () => {
    const reads = [(s) => collect(s), (s) => collect(s.batches()), (s) => s.next()]
    const destroyed = []
    for (const read of reads) {
      const stream = new PassThrough()
      stream.write('too long\n')
      await expect(read(lines(stream, { maxLength: 1 }))).rejects.toThrow('maxLength')
      destroyed.push(stream.destroyed)
    }
    expect(destroyed).toEqual([true, true, false])
  })

  test('ends a call whose input is at hand, and that call takes no token', async () => {
    const scanner = lines(bytes('a\nb\n'))
    const call = failure(scanner.next())
    await scanner[Symbol.asyncDispose]()
    expect(await call).toBeInstanceOf(CancelledError)
    expect(await collect(scanner)).toEqual(['a', 'b'])
  })
})

test.each([0, 1])("the scanner's signal and the call's both end a wait: %i", async (which) => {
  const stops = [new AbortController(), new AbortController()]
  const scanner = lines(new PassThrough(), { signal: stops[0].signal })
  const call = failure(scanner.next({ signal: stops[1].signal }))
  stops[which].abort()
  expect(await call).toBeInstanceOf(CancelledError)
})

test("the scanner's signal ends a loop whose tokens are at hand", async () => {
  const stop = new AbortController()
  const loop = lines(bytes('a\nb\n'), { signal: stop.signal })[Symbol.asyncIterator]()
  await loop.next()
  stop.abort()
  await expect(loop.next()).rejects.toThrow(CancelledError)
})

describe('batches', () => {
  test('go on after single tokens, and count as delivered', async () => {
    const scanner = lines(bytes('a\nb\nc\r\n'))
    await scanner.next()
    expect((await scanner.batches().next()).value).toEqual(['b', 'c'])
    expect([scanner.index, scanner.delimiter]).toEqual([2, '\r\n'])
    expect([await scanner.next(), scanner.delimiter]).toEqual([undefined, '\r\n'])
  })

  test("are the caller's to keep and to change", async () => {
    const batches = lines(chunked(bytes('a\nb\n'), [2])).batches()
    const { value: first } = await batches.next()
    first.length = 0
    expect([(await batches.next()).value, first]).toEqual([['b'], []])
  })

  test('of a shared buffer consume it', async () => {
    const buffer = new ByteBuffer(bytes('a\nb\nc'))
    const { value } = await byteLines(buffer).batches().next()
    expect([value.map(text), `${buffer}`]).toEqual([['a', 'b'], 'c'])
  })
})

test('the delimiter of a scanner of bytes is given as text', async () => {
  const scanner = byteSplit(bytes('a€b'), '€')
  expect([text(await scanner.next()), scanner.delimiter]).toEqual(['a', '€'])
})

describe('maxLength', () => {
  test('counts the bytes of one token, wherever the input is cut', async () => {
    for (const size of [1, 3, 99]) {
      const read = (scan, content) =>
        collect(scan(chunked(bytes(content), [size]), { maxLength: 4 }))
      for (const scan of [lines, byteLines]) {
        expect(await read(scan, 'éé\néé\nabcd')).toHaveLength(3)
        await expect(read(scan, 'éé\nééa\n')).rejects.toThrow('line 2')
      }
    }
  })

  test('holds for a comment, which does not count toward the next row', async () => {
    const read = (content) => collect(rows(bytes(content), { comment: '#', maxLength: 4 }))
    expect(await read('#abc\nabcd\n')).toEqual([['abcd']])
    await expect(read('#abcd\na\n')).rejects.toThrow('maxLength')
  })

  test('comes before a later fault, names the line where the token starts, and suspects a quote', async () => {
    for (const size of [1, 99]) {
      const read = (scan, content) =>
        collect(scan(chunked(bytes(content), [size]), { maxLength: 4 }))
      await expect(read(rows, 'a\n"b\nc\nd"!\n')).rejects.toThrow(/line 2: .*exceeds maxLength/)
      await expect(read(quoted, 'a\n"b\nc\nd\ne\nf\n\n\n\n\n')).rejects.toThrow(
        /line 2: .*Is a quote left open\?/,
      )
    }
  })
})

test("a fault that a user's scanner finds names its line", async () => {
  class Digits extends Scanner {
    scan(piece) {
      const at = piece.search(/[^\d\n]/)
      if (at >= 0) this.refuse(at, 'that is no digit')
      return piece.length
    }
  }
  for (const size of [1, 99]) {
    const error = await failure(new Digits(chunked(bytes('1\n2\nx'), [size])).next())
    expect([error.code, error.message]).toEqual([
      'ERR_INVALID_TOKEN',
      'Cannot read line 3: that is no digit',
    ])
  }
})

test.each([
  [() => quoted(bytes(''), { delimiters: '"' }), 'must not hold a quote or escape character'],
  [() => quoted(bytes(''), { delimiters: ['\\n'] }), 'must not hold a quote or escape character'],
  [() => split(bytes(''), []), 'a string that is not empty'],
  [() => rows(bytes(''), { header: ['id', ' '] }), 'header must not hold an empty name'],
])('case %#: an argument that cannot work is refused at once', (open, message) => {
  expect(open).toThrow(message)
})
