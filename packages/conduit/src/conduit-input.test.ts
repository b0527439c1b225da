import { buffer } from 'node:stream/consumers'
import { BufferedInput, ConcurrentAccessError } from '@x/buffer'
import { Conduit, copy, MemoryConduit, openFile, pipe, SocketConduit } from '@x/conduit'
import { CancelledError } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { failure, text } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import {
  aborted,
  CANCELLED,
  CLOSED,
  connected,
  fileWith,
  nodeSockets,
  readText,
  turn,
} from './setups.fixture.mjs'

const rest = async (source) => text(await new BufferedInput(source).readAll())

/** Where the conduit says that a read began which its end cuts short. */
const offsetOf = async (conduit) => (await failure(conduit.readExactly(new Uint8Array(99)))).offset

/** Makes each letter the next, so that a byte which passes twice or never shows. */
const shift = () => ({
  async read(into, next, options) {
    const count = await next.read(into, options)
    for (let i = 0; i < count; i++) into[i]++
    return count
  },
})

/** A reader that has taken `count` bytes, and holds what it has read beyond them. */
async function readAhead(conduit, count, bufferSize = 4) {
  const input = new BufferedInput(conduit, { bufferSize })
  await input.readExactly(count)
  return input
}

/** As a scanner of `@x/reader`, whose buffer is its own, so that even a plain read may take over. */
async function scanAhead(conduit, count) {
  const input = await readAhead(conduit, count)
  const nothing = { isBusy: () => false, unread: () => new Uint8Array(0), drop() {} }
  input[Symbol.for('@x/holder/1')].front = nothing
  return input
}

test('a read, peek, seek or copy that is cancelled beforehand takes nothing', async () => {
  await using file = await openFile(fileWith('abcd'))
  expect(await readText(file, 1)).toBe('a')
  const calls = [
    () => file.read(new Uint8Array(1), CANCELLED),
    () => file.peek(1, CANCELLED),
    () => file.seek(3, CANCELLED),
    () => copy(file, new MemoryConduit(), CANCELLED),
  ]
  for (const call of calls) await expect(call()).rejects.toThrow(CancelledError)
  expect(await rest(file)).toBe('bcd')
})

test('a peek or a seek beside a read is refused, and so is a seek beside a write', async () => {
  const memory = new MemoryConduit('abc').attach({
    write: (from, next) => turn().then(() => next.write(from)),
  })
  const reading = readText(memory, 1)
  const refused = [memory.peek(1), memory.peek(0), memory.seek(2)].map(failure)
  expect(await reading).toBe('a')
  const writing = memory.writeAll('B')
  refused.push(failure(memory.seek(0)))
  await writing
  for (const error of await Promise.all(refused))
    expect(error).toBeInstanceOf(ConcurrentAccessError)
  expect(text(memory.bytes)).toBe('aBc')
})

test('a peek that is cancelled midway keeps what it has seen', async () => {
  const [near, far] = pipe()
  const stop = new AbortController()
  await far.writeAll('ab')
  const peeking = failure(near.peek(3, { signal: stop.signal }))
  await turn()
  stop.abort()
  expect(await peeking).toBeInstanceOf(CancelledError)
  await far.writeAll('c').then(() => far.close())
  expect(await rest(near)).toBe('abc')
})

test.each(['peek', 'readExactly'])('a warning of an option of %s names that call', async (name) => {
  const warnings = watchWarnings()
  await new MemoryConduit('a')[name](name === 'peek' ? 1 : new Uint8Array(1), { [name]: 1 })
  expect(warnings.map(({ message }) => message.split(' ')[0])).toEqual([`Conduit.${name}`])
})

test.each([
  ['a peek', 0, (file) => file.peek(3)],
  ['a seek', 5, (file) => file.seek(5)],
  ['a copy', 2, (file) => copy(file, new MemoryConduit(), { length: 2 })],
  ['a reader that gives bytes back', 1, (file) => scanAhead(file, 1).then(() => file.peek(0))],
])('after %s, an early end names the offset %i', async (_, offset, act) => {
  await using file = await openFile(fileWith('abcdefgh'))
  await act(file)
  expect(await offsetOf(file)).toBe(offset)
})

test('a filter is refused for a side that the conduit lacks, after close, and if it is none', async () => {
  const file = await openFile(fileWith(''))
  expect(() => file.attach({}, { side: 'output' })).toThrow('it has no output')
  for (const filter of [shift, null, process.stdout])
    expect(() => file.attach(filter)).toThrow('A filter must be an object')
  await file.close()
  expect(() => file.attach({})).toThrow(expect.objectContaining(CLOSED))
})

test('a conduit takes its description from the options, and refuses a useless buffer size', () => {
  class Blank extends Conduit {}
  const description = { name: 'n', readable: true, writable: true, seekable: true, textual: true }
  expect(new Blank({ ...description, bufferSize: 7 })).toMatchObject({
    ...description,
    bufferSize: 7,
  })
  expect(new Blank()).toMatchObject({ readable: false, textual: false, bufferSize: 65_536 })
  expect(() => new Blank({ bufferSize: 0 })).toThrow(RangeError)
})

describe('what a reader has read ahead', () => {
  test('goes to the next reader, a plain read and a peek', async () => {
    const memory = new MemoryConduit('abcdefghijklm')
    await readAhead(memory, 1)
    expect(text(await new BufferedInput(memory).readExactly(1))).toBe('b')
    await scanAhead(memory, 1)
    expect(await readText(memory, 1)).toBe('d')
    await scanAhead(memory, 1)
    expect([text(await memory.peek(2)), await rest(memory)]).toEqual(['fg', 'fghijklm'])
  })

  test.each([
    [1, 'cdefg'],
    [2, 'defgh'],
  ])('passes the %i filters that are attached later', async (filters, expected) => {
    const memory = new MemoryConduit('abcdef')
    await readAhead(memory, 1)
    for (let i = 0; i < filters; i++) memory.attach(shift())
    expect(await rest(memory)).toBe(expected)
  })

  test('does not pass a filter again that it has come through', async () => {
    const memory = new MemoryConduit('abcdefgh')
    const first = await readAhead(memory, 4)
    memory.attach(shift())
    expect([text(await first.readExactly(1)), await rest(memory)]).toEqual(['f', 'ghi'])
  })

  test('does not pass a filter again that made it up after a seek', async () => {
    const memory = new MemoryConduit('ab')
    await readAhead(memory, 1)
    const preamble = new MemoryConduit('123')
    memory.attach({
      read: (into, next) =>
        preamble.position < 3 ? preamble.read(into) : shift().read(into, next),
    })
    await memory.seek(0)
    await readAhead(memory, 1)
    expect(await rest(memory)).toBe('23bc')
  })

  test.each([
    ['a seek', (memory) => memory.seek(5)],
    ['a write', (memory) => memory.writeAll('E')],
  ])('is not what comes after %s', async (_, move) => {
    const memory = new MemoryConduit('abcdefg')
    await readAhead(memory, 1)
    await move(memory)
    expect(await rest(memory)).toBe('fg')
  })

  test('outlasts a write where the sides are apart', async () => {
    const [near, far] = pipe()
    await far.writeAll('abcdef').then(() => far.closeWrite())
    await readAhead(near, 1)
    await near.writeAll('x')
    expect(await rest(near)).toBe('bcdef')
  })

  test("does not pass a subclass's read twice, so only a buffer can have it", async () => {
    class Shifted extends MemoryConduit {
      read(into) {
        return shift().read(into, { read: (own) => super.read(own) })
      }
    }
    const memory = new Shifted('abcdef')
    await scanAhead(memory, 1)
    await expect(readText(memory)).rejects.toThrow('an earlier reader has read ahead')
    expect(await rest(memory)).toBe('cdefg')
  })
})

describe('copy', () => {
  async function copied(source) {
    const sink = new MemoryConduit()
    await copy(source, sink)
    return text(sink.bytes)
  }

  test("passes a file's filter, and what was peeked", async () => {
    await using filtered = await openFile(fileWith('abc'))
    await using peeked = await openFile(fileWith('abc'))
    await peeked.peek(2)
    expect([await copied(filtered.attach(shift())), await copied(peeked)]).toEqual(['bcd', 'abc'])
  })

  test.each(['read', 'readRaw'])("passes a subclass's own %s", async (method) => {
    class Shifted extends SocketConduit {
      [method](into) {
        return shift().read(into, { read: (own) => super[method](own) })
      }
    }
    const [socket, peer] = await nodeSockets()
    peer.end('abc')
    expect(await copied(aborted(new Shifted(socket, 'shifted')))).toBe('bcd')
  })

  test('counts as the one read that may wait', async () => {
    const [client, server] = await connected()
    const copying = copied(server)
    for (const second of [() => readText(server), () => copied(server)])
      await expect(second()).rejects.toMatchObject({
        name: 'ConcurrentAccessError',
        message: expect.stringContaining(server.name),
      })
    await client.writeAll('abc').then(() => client.closeWrite())
    expect(await copying).toBe('abc')
  })
})

test('each chunk is a copy, and leaving the loop leaves the conduit open', async () => {
  const [near, far] = pipe()
  const chunks = []
  await far.writeAll('a')
  for await (const chunk of near) {
    if (chunks.push(chunk) === 2) break
    await far.writeAll('b')
  }
  await far.writeAll('c').then(() => far.close())
  expect([...chunks, await buffer(near)].map(text)).toEqual(['a', 'b', 'c'])
})
