// Streams, iterables and sources that know nothing of tasks: how they end, fail and are closed.
import { once } from 'node:events'
import { PassThrough } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { ConcurrentAccessError } from '@x/buffer'
import { codecs as c, lines, Reader } from '@x/reader'
import { CancelledError } from '@x/scheduler'
import { describe, expect, test, vi } from 'vitest'
import { bytes, collect, failure } from '#test-support'

/** An iterator of these chunks that notes its `return`, and goes on after it. */
function iterator(...chunks) {
  return {
    next: async () => (chunks.length > 0 ? { value: bytes(chunks.shift()) } : { done: true }),
    return: vi.fn(async () => ({ done: true })),
    [Symbol.asyncIterator]() {
      return this
    },
    add: (chunk) => chunks.push(chunk),
  }
}

test.each([undefined, null, 7, {}])('%j is no input', (input) => {
  expect(() => lines(input)).toThrow('The input must be a source, a stream or bytes')
})

describe('an iterable', () => {
  test('that is an array starts afresh for each reader', async () => {
    const chunks = [bytes('a\n'), bytes(''), bytes('b\n')]
    await lines(chunks).next()
    expect(await collect(lines(chunks))).toEqual(['a', 'b'])
  })

  test('may have a chunk that is larger than the buffer', async () => {
    const [line] = await collect(lines([bytes(`${'ab'.repeat(100_000)}\n`)]))
    expect(line === 'ab'.repeat(100_000)).toBe(true)
  })

  test('that goes on after a loop was left, or after its end, is read on', async () => {
    const input = iterator('a\n', 'b\n')
    for await (const _ of lines(input)) break
    expect(await collect(lines(input))).toEqual(['b'])
    input.add('c\n')
    expect(await collect(lines(input))).toEqual(['c'])
  })

  test('that has thrown fails the next reader too', async () => {
    const input = (function* () {
      yield bytes('a\n')
      throw new Error('cut')
    })()
    for (let i = 0; i < 2; i++) await expect(collect(lines(input))).rejects.toThrow('cut')
  })

  test('is ended once, and not at all if it has ended by itself', async () => {
    const [left, ended] = [iterator('a\n', 'b\n'), iterator('a\n')]
    const [first, second] = [lines(left), lines(ended)]
    await first.next()
    await collect(second)
    for (const scanner of [first, first, second]) await scanner.close()
    expect([left.return.mock.calls.length, ended.return.mock.calls.length]).toEqual([1, 0])
  })

  test('whose clean-up fails makes close reject, but hides no earlier error', async () => {
    const open = () => {
      const input = iterator('long\n')
      input.return.mockRejectedValue(new Error('clean-up'))
      return input
    }
    await expect(lines(open()).close()).rejects.toThrow('clean-up')
    await expect(collect(lines(open(), { maxLength: 1 }))).rejects.toThrow('maxLength')
    await expect(collect(new Reader(open()).records(c.bool))).rejects.toThrow('neither 0 nor 1')
  })

  test('that is closed during a read is not waited for, and stays closed', async () => {
    let answer
    let returns = 0
    const input = {
      ...iterator(),
      next: () => new Promise((resolve) => (answer = resolve)),
      return: () => Promise.reject(new Error(`clean-up ${++returns}`)),
    }
    const scanner = lines(input)
    const waiting = failure(scanner.next())
    await nextTurn()
    await scanner.close()
    answer({ done: true })
    expect(await waiting).toBeInstanceOf(CancelledError)
    await nextTurn()
    await expect(scanner.next()).rejects.toThrow('closed with its reader')
    expect(returns).toBe(1)
  })
})

describe('a stream', () => {
  test('of the web is cancelled by close, even during a read', async () => {
    const cancel = vi.fn()
    const scanner = lines(new ReadableStream({ cancel }))
    const waiting = failure(scanner.next())
    await nextTurn()
    await scanner.close()
    expect([(await waiting).name, cancel.mock.calls.length]).toEqual(['AbortError', 1])
  })

  test('that had given all its bytes is read to its end after close', async () => {
    const stream = new PassThrough().end('a\nb')
    const scanner = lines(stream)
    await Promise.all([once(stream, 'end'), scanner.next()])
    await scanner.close()
    expect(await collect(scanner)).toEqual(['b'])
  })
})

describe('a source that cannot be cancelled', () => {
  /** Each read waits until the test answers it. */
  function manual() {
    const reads = []
    return {
      reads,
      read: (into) =>
        new Promise((resolve, reject) => {
          const give = (content) => resolve(Buffer.from(content).copy(into))
          reads.push({ give, reject })
        }),
    }
  }

  async function cancelRead(scanner) {
    const stop = new AbortController()
    const call = failure(scanner.next({ signal: stop.signal }))
    await nextTurn()
    stop.abort()
    expect(await call).toBeInstanceOf(CancelledError)
  }

  /** Begins a call, and gives its result once the newest read is answered. */
  async function answered(source, call, content) {
    await nextTurn()
    source.reads.at(-1).give(content)
    return call
  }

  test('has its read taken over by the next call', async () => {
    const source = manual()
    const scanner = lines(source)
    await cancelRead(scanner)
    expect(await answered(source, scanner.next(), 'a\n')).toBe('a')
    expect(await answered(source, scanner.next(), 'b\n')).toBe('b')
    expect(source.reads).toHaveLength(2)
  })

  test('gives what an abandoned read brings to another reader', async () => {
    const source = manual()
    await cancelRead(lines(source))
    const second = lines(source)
    expect(await answered(source, second.next(), 'a\n')).toBe('a')
    expect(await answered(source, second.next(), 'b\n')).toBe('b')
    expect(source.reads).toHaveLength(2)
  })

  test('has a failure that came between two calls thrown once', async () => {
    const source = manual()
    const scanner = lines(source)
    await cancelRead(scanner)
    source.reads[0].reject(new Error('late'))
    await nextTurn()
    await expect(scanner.next()).rejects.toThrow('late')
    expect(await answered(source, scanner.next(), 'a\n')).toBe('a')
  })

  test('is asked again after it has failed a call', async () => {
    const source = manual()
    const scanner = lines(source)
    const call = failure(scanner.next())
    await nextTurn()
    source.reads[0].reject(new Error('once'))
    expect((await call).message).toBe('once')
    expect(await answered(source, scanner.next(), 'a\n')).toBe('a')
  })

  test('can be read on after close', async () => {
    const source = manual()
    const scanner = lines(source)
    const closed = failure(scanner.next())
    await scanner.close()
    expect((await closed).message).toContain('the reader was closed')
    expect(await answered(source, scanner.next(), 'a\n')).toBe('a')
  })

  test('obeys the signal of each call', async () => {
    const source = manual()
    const scanner = lines(source)
    await answered(source, scanner.next(), 'a\n')
    await cancelRead(scanner)
    await cancelRead(scanner)
  })

  test('refuses a second call of a Reader, and answers the first', async () => {
    const source = manual()
    const reader = new Reader(source)
    const first = reader.next(c.u8)
    await expect(reader.next(c.u8)).rejects.toThrow(ConcurrentAccessError)
    expect(await answered(source, first, 'a')).toBe(97)
  })
})
