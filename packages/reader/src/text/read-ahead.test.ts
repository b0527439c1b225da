// A scanner decodes ahead of its tokens. Another reader must still find the very next byte.
import { BufferedInput, ByteBuffer } from '@x/buffer'
import { byteLines, lines, quoted, Reader, rows, split } from '@x/reader'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { bytes, chunked, collect, text } from '#test-support'

const latin1 = (content) => Buffer.from(content, 'latin1')

/** A source that fails once, between `before` and `after`. */
function interrupted(before, after, size = Infinity) {
  const parts = [chunked(before, [size]), chunked(after, [size])]
  return {
    async read(into) {
      const count = await parts[0].read(into)
      if (count > 0 || parts.length === 1) return count
      parts.shift()
      throw new Error('interrupted')
    },
  }
}

async function restOf(input) {
  const reader = new Reader(input)
  for (;;) {
    try {
      await reader.request(Infinity)
      return Buffer.from(reader.buffer.take())
    } catch (error) {
      if (error.message !== 'interrupted') throw error
    }
  }
}

describe('a scanner that stops', () => {
  const SCANNERS = [
    (input, options) => lines(input, { ...options, cr: false }),
    rows,
    quoted,
    (input, options) => split(input, [',', ',,,'], options),
    (input, options) => split(input, /,+/, { ...options, lookahead: 2 }),
  ]
  const SAVED = {
    'utf-8': bytes,
    'utf-16le': (content) => Buffer.from(content, 'utf16le'),
    'utf-16be': (content) => Buffer.from(content, 'utf16le').swap16(),
  }

  test('anywhere hands on the bytes after its last token', () =>
    fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...SCANNERS),
        fc.constantFrom(...Object.keys(SAVED)),
        fc.string({ unit: fc.constantFrom(...'aab,,"\r\n\né😀'), maxLength: 20, size: 'max' }),
        fc.constantFrom([], [0xdc, 0xdc, 0xdc, 0xdc]),
        fc.record({ cut: fc.nat(50), size: fc.integer({ min: 1, max: 12 }), most: fc.nat(6) }),
        async (scan, encoding, content, invalid, { cut, size, most }) => {
          const data = Buffer.concat([SAVED[encoding](content), Buffer.from(invalid)])
          const input = interrupted(data.subarray(0, cut), data.subarray(cut), size)
          const scanner = scan(input, { encoding })
          try {
            for (let i = 0; i < most; i++) await scanner.next()
          } catch (error) {
            expect(error.message).toMatch(/^interrupted|^Cannot read line/)
          }
          const shared = new ByteBuffer(data)
          const inLockstep = scan(shared, { encoding })
          while (inLockstep.index < scanner.index) await inLockstep.next()
          expect(await restOf(input)).toEqual(Buffer.from(shared.take()))
        },
      ),
      { seed: 1, numRuns: 600 },
    ))

  test('within a later line hands on only that line', async () => {
    const input = interrupted(bytes('abc\nde'), bytes('f'), 2)
    await expect(collect(lines(input))).rejects.toThrow('interrupted')
    expect(text(await restOf(input))).toBe('def')
  })

  test('at invalid bytes hands them on, with the start of their line', async () => {
    const input = chunked(latin1('abc\xffd'), [2])
    await expect(lines(input).next()).rejects.toThrow('not valid')
    expect(await restOf(input)).toEqual(latin1('abc\xffd'))
  })

  test('at the end hands on nothing, though it has left out a last line', async () => {
    const input = chunked(bytes('a\n#comment'), [4])
    await collect(rows(input, { comment: '#' }))
    expect(text(await restOf(input))).toBe('')
  })

  test('before it knows the encoding hands on what it has seen', async () => {
    const input = interrupted(latin1('\xef'), latin1('a'))
    await expect(lines(input).next()).rejects.toThrow('interrupted')
    expect(await restOf(input)).toEqual(latin1('\xefa'))
  })

  test('within a line of bytes hands it on once', async () => {
    const input = interrupted(bytes('ab'), bytes('c'), 1)
    await expect(byteLines(input).next()).rejects.toThrow('interrupted')
    expect(text(await restOf(input))).toBe('abc')
  })

  async function stopWithin(start, options, size = 1) {
    const input = interrupted(start, bytes(''), size)
    await expect(lines(input, options).next()).rejects.toThrow('interrupted')
    return input
  }

  test('within a line of ASCII hands it on, in an encoding that keeps ASCII', async () => {
    const input = await stopWithin(bytes('abc'), { encoding: 'windows-1252' })
    expect(text(await restOf(input))).toBe('abc')
  })

  test.each([
    ['windows-1252', 'éab'],
    ['utf-32le', 'a\0\0\0b\0\0\0'],
    ['iso-2022-jp', 'abc'],
  ])('within a line of %s does not guess its bytes', async (encoding, start) => {
    const input = await stopWithin(latin1(start), { encoding })
    await expect(restOf(input)).rejects.toThrow(`text that it decoded from ${encoding}`)
  })

  test('after a whole line hands on nothing, in any encoding', async () => {
    const input = chunked(latin1('a\0\0\0\n\0\0\0rest'), [8])
    await lines(input, { encoding: 'utf-32le' }).next()
    expect(text(await restOf(input))).toBe('rest')
  })

  test('within a line that it cuts keeps 2 MiB of it, and no more', async () => {
    const stop = (size) => stopWithin(Buffer.alloc(size, 'x'), { truncate: true }, Infinity)
    expect((await restOf(await stop(2 ** 21))).length).toBe(2 ** 21)
    await expect(restOf(await stop(2 ** 21 + 1))).rejects.toThrow('the start of a very long token')
  })

  test('at invalid bytes of an encoding with state says that it cannot hand them on', async () => {
    const input = chunked(latin1('a\nb\n\xff'), [2, 3])
    await expect(collect(lines(input, { encoding: 'shift_jis' }))).rejects.toThrow('not valid')
    await expect(restOf(input)).rejects.toThrow('cannot give back invalid bytes.')
  })

  test('and goes on after another reader can hand on again', async () => {
    const input = interrupted(bytes('a\nb\nhalf'), bytes('\nc\nd\ne'))
    const scanner = lines(input)
    await expect(collect(scanner)).rejects.toThrow('interrupted')
    expect(await lines(input).next()).toBe('half')
    expect(await scanner.next()).toBe('c')
    expect(await lines(input).next()).toBe('d')
    expect(text(await restOf(input))).toBe('e')
  })
})

describe('on a shared buffer', () => {
  test.each(['\ufeff', 'a\n#comment\n'])('all of %j is consumed at the end', async (content) => {
    const buffer = new ByteBuffer(bytes(content))
    const scanner = rows(buffer, { comment: '#' })
    await collect(scanner)
    expect([buffer.readable, await scanner.next()]).toEqual([0, undefined])
  })

  test('a scanner starts where the buffer stands', async () => {
    const buffer = new ByteBuffer(bytes('Xa\0b\0c\0'))
    buffer.skip(1)
    await expect(lines(buffer).next()).rejects.toThrow('UTF-16 without a BOM')
    expect(buffer.offset).toBe(1)
  })

  test('the lines that another reader took are not counted', async () => {
    const buffer = new ByteBuffer(latin1('a\nb,\n\n\nc\n,\xff'))
    const scanner = split(buffer, ',')
    await scanner.next()
    buffer.skip(3)
    expect(await scanner.next()).toBe('c\n')
    await expect(scanner.next()).rejects.toThrow('line 3')
  })

  test('rows go on counting lines after another reader', async () => {
    const buffer = new ByteBuffer(bytes('a\nb\nXc\n"d'))
    const scanner = rows(buffer)
    await scanner.next().then(() => scanner.next())
    buffer.skip(1)
    await expect(collect(scanner)).rejects.toThrow('line 4')
  })

  test('the delimiter of the last token stays when another reader takes the rest', async () => {
    const buffer = new ByteBuffer(bytes('a\r\nb\n'))
    const scanner = lines(buffer)
    await scanner.next()
    buffer.take()
    expect([await scanner.next(), scanner.delimiter]).toEqual([undefined, '\r\n'])
  })

  test('the start of a token that another reader took does not count as its length', async () => {
    const input = new BufferedInput(interrupted(bytes('abc'), bytes('def\n')))
    const scanner = lines(input, { maxLength: 3 })
    await expect(scanner.next()).rejects.toThrow('interrupted')
    input.buffer.skip(3)
    expect(await collect(scanner)).toEqual(['def'])
  })

  test('a state of the encoding that was reached ahead is forgotten', async () => {
    const buffer = new ByteBuffer(latin1('a\nXbc\n\x1b$BF|'))
    const scanner = lines(buffer, { encoding: 'iso-2022-jp' })
    await scanner.next()
    buffer.skip(1)
    expect(await collect(scanner)).toEqual(['bc', '日'])
  })

  test('NULs after the turn of another reader are no sign of UTF-16', async () => {
    const buffer = new ByteBuffer(64).append('a,X')
    const scanner = split(buffer, ',')
    await scanner.next()
    buffer.append('b\0c\0d\0').skip(1)
    expect(await collect(scanner)).toEqual(['b\0c\0d\0'])
  })

  test('a seek after the end lets the scanner read all again', async () => {
    const data = new ByteBuffer(bytes('a\nb'))
    const input = new BufferedInput({
      read: async (into) => data.takeInto(into.subarray(0, 1)) || -1,
      seek: async (to) => (data.position = to),
    })
    const scanner = lines(input)
    await collect(scanner)
    await input.seek(0)
    expect(await collect(scanner)).toEqual(['a', 'b'])
  })

  test('batches grow large again after another reader', async () => {
    const buffer = new ByteBuffer(bytes(`a\nX${'line\n'.repeat(2000)}`))
    const scanner = lines(buffer)
    await scanner.next()
    buffer.skip(1)
    const sizes = (await collect(scanner.batches())).map((batch) => batch.length)
    expect([sizes[0] < 10, sizes.length < 20]).toEqual([true, true])
  })
})
