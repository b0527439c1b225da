import {
  BufferedInput,
  BufferedOutput,
  ByteBuffer,
  ConcurrentAccessError,
  copy,
  EndOfInputError,
  EOF,
  NoProgressError,
} from '@x/buffer'
import { describe, expect, test, vi } from 'vitest'
import { bytes, text } from '#test-support'

const ALPHABET = 'abcdefghijklmnopqrstuvwxyz'

function sourceOf(content, most = Infinity) {
  const data = new ByteBuffer(bytes(content))
  return {
    targets: [],
    async read(into, options) {
      options?.signal?.throwIfAborted()
      this.targets.push(into)
      return data.readable ? data.takeInto(into.subarray(0, most)) : EOF
    },
    seek: async (offset) => (data.position = offset),
  }
}

function sinkOf(most = Infinity) {
  return {
    writes: [],
    flushes: 0,
    async write(from, options) {
      await null
      options?.signal?.throwIfAborted()
      this.writes.push(text(from.subarray(0, most)))
      return Math.min(from.length, most)
    },
    async flush() {
      this.flushes++
    },
  }
}

describe.each([1, 3, Infinity])('input that comes %d bytes at a time', (most) => {
  const open = (content = ALPHABET, options = {}) =>
    new BufferedInput(sourceOf(content, most), { bufferSize: 4, ...options })

  test('request asks, require insists, and neither consumes', async () => {
    const input = open()
    expect([await input.request(10), await input.request(27)]).toEqual([true, false])
    await expect(input.require(27)).rejects.toThrow(EndOfInputError)
    expect(text(await input.readExactly(20))).toBe(ALPHABET.slice(0, 20))
    await expect(input.readExactly(7)).rejects.toThrow(
      'Cannot read 7 bytes at offset 20: the input ends after 6 bytes',
    )
    expect([text(await input.readAll()), await input.fill()]).toEqual(['uvwxyz', EOF])
  })

  test('skips through the stream without growing, and seeks', async () => {
    const input = open()
    expect([await input.skip(21), await input.skip(-1), input.buffer.capacity]).toEqual([21, -1, 4])
    expect([text(await input.readExactly(2)), await input.skip(99)]).toEqual(['uv', 4])
    await input.seek(3)
    expect([text(await input.readExactly(2)), input.offset]).toEqual(['de', 5])
  })

  test('limits are named, and passing one loses nothing', async () => {
    const input = open(ALPHABET, { maxCapacity: 8 })
    await expect(input.request(2 ** 32)).rejects.toThrow('exceeds maxCapacity (8 bytes)')
    await expect(input.scan(() => -1)).rejects.toThrow('exceeds maxCapacity (8 bytes)')
    await expect(input.readAll({ maxLength: 20 })).rejects.toThrow('exceeds maxLength (20 bytes)')
    expect([input.offset, text(await input.readAll({ maxLength: 26 }))]).toEqual([0, ALPHABET])
  })

  test('scans tokens by callback', async () => {
    const input = open('a,,long token,end')
    const tokens = []
    const comma = (data, from) => data.indexOf(44, from) + 1 || -1
    for (let token = await input.scan(comma); token; token = await input.scan(comma))
      tokens.push(text(token))
    expect(tokens).toEqual(['a,', ',', 'long token,', 'end'])
  })

  test('copies a part and then the rest, to a sink with short writes', async () => {
    const [input, sink] = [open(), sinkOf(2)]
    expect([
      await input.copyTo(sink, { length: 5 }),
      await copy(input, sink, { length: 6 }),
    ]).toEqual([5, 6])
    expect([await copy(input, sink), sink.writes.join('')]).toEqual([15, ALPHABET])
  })
})

describe('BufferedInput', () => {
  test('a large read bypasses the buffer, and wrapping again shares it', async () => {
    const source = sourceOf(ALPHABET)
    const input = new BufferedInput(source, { bufferSize: 4 })
    const into = new Uint8Array(10)
    expect([await input.read(into), input.offset]).toEqual([10, 10])
    expect(source.targets[0]).toBe(into)
    expect(new BufferedInput(input)).toBe(input)
  })

  test('two reads at once are an error, and an aborted one takes nothing', async () => {
    const input = new BufferedInput(sourceOf(ALPHABET, 1))
    const first = input.readExactly(3)
    await expect(input.fill()).rejects.toThrow(ConcurrentAccessError)
    expect(text(await first)).toBe('abc')
    await expect(input.readExactly(3, { signal: AbortSignal.abort('stop') })).rejects.toBe('stop')
    expect(text(await input.readExactly(3))).toBe('def')
  })

  test('a source that breaks its contract is named', async () => {
    await expect(new BufferedInput({ read: async () => 0 }).fill()).rejects.toThrow(NoProgressError)
    await expect(new BufferedInput({ read: async () => {} }).fill()).rejects.toThrow(
      "result of a source's read",
    )
    expect(() => new BufferedInput(process.stdin)).toThrow('Adapt a stream')
  })
})

describe('BufferedOutput', () => {
  test('gathers small writes, lets large ones through, and flushes on disposal', async () => {
    const sink = sinkOf()
    {
      await using output = new BufferedOutput(sink, { bufferSize: 4 })
      for (const part of ['a', 'b', 'cde', 'a large one', 'z']) await output.write(part)
      expect(new BufferedOutput(output)).toBe(output)
    }
    expect([sink.writes, sink.flushes]).toEqual([['ab', 'cde', 'a large one', 'z'], 1])
  })

  test('drain writes once, and flush writes all', async () => {
    const sink = sinkOf(2)
    const output = new BufferedOutput(sink)
    await output.copyFrom(sourceOf('abcde'))
    expect([await output.drain(), `${output.buffer}`]).toEqual([2, 'cde'])
    await output.flush()
    expect(sink.writes).toEqual(['ab', 'cd', 'e'])
  })

  test('bytes appended during a flush do not disturb those being written', async () => {
    const sink = sinkOf(3)
    const output = new BufferedOutput(sink, { bufferSize: 6 })
    await output.write('abcdef')
    await output.drain()
    const flushed = output.flush()
    expect(output.tryWrite('ghi')).toBe(true)
    await expect(output.write('jklm')).rejects.toThrow(ConcurrentAccessError)
    await flushed
    expect(sink.writes.join('')).toBe('abcdefghi')
  })

  test('an error is sticky, and an abort or a timeout is not', async () => {
    const output = new BufferedOutput(sinkOf())
    await output.write('kept')
    await expect(output.flush({ signal: AbortSignal.abort('stop') })).rejects.toBe('stop')
    const late = Object.assign(new Error('late'), { name: 'TimeoutError' })
    vi.spyOn(output.sink, 'write').mockRejectedValueOnce(late)
    await expect(output.flush()).rejects.toBe(late)
    expect(await output.drain()).toBe(4)

    const stuck = new BufferedOutput({ write: async () => 0 })
    await stuck.write('a')
    await expect(stuck.flush()).rejects.toThrow(NoProgressError)
    await expect(stuck.write('b')).rejects.toThrow(NoProgressError)
  })
})
