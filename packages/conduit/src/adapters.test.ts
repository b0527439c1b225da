import { EventEmitter, once } from 'node:events'
import { PassThrough, Readable, Writable } from 'node:stream'
import {
  fromNodeStream,
  fromWebStream,
  IoError,
  MemoryConduit,
  pipe,
  toNodeStream,
  toReadableStream,
  toWritableStream,
} from '@x/conduit'
import { describe, expect, test, vi } from 'vitest'
import { bytes, collect, failure, text } from '#test-support'
import { errorWith, readText, turn } from './setups.fixture.mjs'

test.each([undefined, 'text', {}, { readable: new ReadableStream() }, new EventEmitter()])(
  'fromNodeStream refuses %o',
  (value) => expect(() => fromNodeStream(value)).toThrow('fromNodeStream takes a Node stream'),
)

test.each([undefined, 'text', {}])('fromWebStream refuses %o', (value) => {
  expect(() => fromWebStream(value)).toThrow('fromWebStream takes a web stream')
})

test('a conduit has the sides that its stream still has', () => {
  const sides = (stream) => ['readable', 'writable'].filter((side) => fromNodeStream(stream)[side])
  const streams = [new Readable(), new Writable(), new PassThrough(), new PassThrough().end()]
  expect(streams.map(sides)).toEqual([
    ['readable'],
    ['writable'],
    ['readable', 'writable'],
    ['readable'],
  ])
})

test('a close destroys a stream that was read, and stays quiet if that fails', async () => {
  const stream = new Readable({ destroy: (_error, done) => done(new Error('too late')) })
  await fromNodeStream(stream).close()
  await turn()
  expect(stream.destroyed).toBe(true)
})

test.each([
  ['close', null],
  ['abort', expect.objectContaining({ code: 'ECONNRESET' })],
])("a stream's destroy method can tell a %s by its reason", async (ending, reason) => {
  const destroy = vi.fn((_error, done) => done())
  await fromNodeStream(new Writable({ destroy, autoDestroy: false }))[ending]()
  expect(destroy.mock.calls[0][0]).toEqual(reason)
})

test("an abort gives its reason to a stream that is not built on Node's", async () => {
  const stream = Object.assign(new EventEmitter(), { write() {}, destroy: vi.fn() })
  await fromNodeStream(stream).abort()
  expect(stream.destroy.mock.calls).toMatchObject([[{ code: 'ECONNRESET' }]])
})

test("a stream's failure is named once, and a bad argument stays a TypeError", async () => {
  const seen = (error) =>
    failure(readText(fromNodeStream({ readable: new Readable().destroy(error) })))
  const [plain, named, bad] = [
    errorWith('EIO'),
    new IoError('read', 'x', 'EIO', 'no'),
    new TypeError('no'),
  ]
  const [wrapped, ...kept] = await Promise.all([plain, named, bad].map(seen))
  expect(wrapped).toMatchObject({ name: 'IoError', code: 'EIO', target: 'a stream', cause: plain })
  expect([kept[0] === named, kept[1] === bad]).toEqual([true, true])
})

describe('toNodeStream', () => {
  const closed = (stream) =>
    new Promise((resolve) => stream.on('error', () => {}).on('close', resolve))

  test('half-closes when it is ended, and closes when both sides have ended', async () => {
    const [near, far] = pipe()
    const stream = toNodeStream(near).end('ask')
    expect(text(Buffer.concat(await collect(far)))).toBe('ask')
    await far.close()
    await once(stream.resume(), 'close')
    expect(near.closed).toBe(true)
  })

  test.each([
    ['only read', false, ''],
    ['also written', true, 'ECONNRESET'],
  ])('that was %s in a loop leaves its peer the right ending', async (_, writes, ending) => {
    const [near, far] = pipe()
    const stream = toNodeStream(near)
    if (writes) await Promise.all([stream.write('x'), readText(far)])
    await far.closeWrite()
    await Promise.all([collect(stream), closed(stream)])
    expect(await readText(far).catch((error) => error.code)).toBe(ending)
  })

  test('stops its read when it is destroyed, though another owner keeps the conduit', async () => {
    const [near, far] = pipe()
    await using _share = near.acquire()
    const stream = toNodeStream(near).resume().end()
    await once(stream, 'finish')
    await closed(stream.destroy())
    await far.writeAll('kept')
    expect(await readText(near)).toBe('kept')
  })

  test.each(['read', 'write', 'end', 'unbind'])('fails when a filter fails in %s', async (step) => {
    const error = new Error(step)
    const stream = toNodeStream(new MemoryConduit().attach({ [step]: () => Promise.reject(error) }))
    expect(await once(stream.resume().end('x'), 'error')).toEqual([error])
  })
})

test('a web stream reads on demand, and cancelling it frees the source', async () => {
  const [near, far] = pipe()
  const reader = toReadableStream(near).getReader()
  await far.writeAll('a')
  expect(text((await reader.read()).value)).toBe('a')
  const waiting = reader.read()
  await turn()
  await Promise.all([reader.cancel(), waiting])
  await far.writeAll('b')
  expect(await readText(near)).toBe('b')
})

test('closing a web stream flushes its sink, and leaves it open', async () => {
  const flush = vi.fn()
  const memory = new MemoryConduit().attach({ flush })
  const writer = toWritableStream(memory).getWriter()
  await Promise.all([writer.write(bytes('a')), writer.close()])
  expect([text(memory.bytes), flush.mock.calls.length, memory.closed]).toEqual(['a', 1, false])
})

test.each(['write', 'close'])('a web stream that fails in %s fails the conduit', async (step) => {
  for (const [reason, code] of [
    [errorWith('EIO'), 'EIO'],
    [undefined, 'EPIPE'],
  ]) {
    const conduit = fromWebStream(new WritableStream({ [step]: () => Promise.reject(reason) }))
    await expect(conduit.writeAll('x').then(() => conduit.close())).rejects.toMatchObject({ code })
  }
})

test('a web stream that fails while it is idle refuses the next write', async () => {
  const start = (controller) => controller.error(errorWith('EIO'))
  const conduit = fromWebStream(new WritableStream({ start }), { name: 'the upload' })
  await turn()
  await expect(conduit.writeAll('x')).rejects.toMatchObject({ code: 'EIO', target: 'the upload' })
})
