import { readFileSync } from 'node:fs'
import { ByteRingQueue, NotifyingByteQueue, NotifyingQueue } from '@x/containers'
import { expect, test, vi } from 'vitest'
import { bytes, text } from '#test-support'

const nested = () => ({
  list: [1, { big: 2n ** 70n }],
  floats: Float64Array.of(0.5),
  when: new Date(0),
})

test.each([
  ['strings', ['foo', 'bar']],
  ['structs', [{ value: 'foo' }, { value: 'bar' }]],
  ['typed arrays', [bytes('foo'), bytes('bar')]],
])("Ocean's example: popped %s do not overwrite each other", (_, [a, b]) => {
  const queue = new NotifyingQueue(1024)
  queue.push(a)
  const first = queue.pop()
  queue.push(b)
  expect([first, queue.pop(), queue.pop()]).toEqual([a, b, undefined])
})

test('stores a deep copy, and refuses functions', () => {
  const queue = new NotifyingQueue(1024)
  const value = nested()
  queue.push(value)
  value.list.pop()
  expect(() => queue.push({ fn() {} })).toThrow(TypeError)
  expect([queue.pop(), queue.length]).toEqual([nested(), 0])
})

test('the sample of the default codec opens', () => {
  const queue = new NotifyingQueue(1024)
  queue.load(readFileSync(new URL('../samples/values-v1.bin', import.meta.url)))
  expect([queue.pop(), queue.pop()]).toEqual([nested(), 'last'])
})

test("holds bytes in the caller's queue, and says when it is full", () => {
  const ring = new ByteRingQueue(12)
  const queue = new NotifyingByteQueue(ring)
  const notifier = vi.fn()
  queue.ready(notifier)
  expect([queue.pushWith(3, (room) => room.fill(97)), queue.push(bytes('bb'))]).toEqual([
    true,
    false,
  ])
  expect([ring.length, queue.usedSpace, queue.freeSpace, notifier.mock.calls.length]).toEqual([
    1, 7, 5, 1,
  ])
  const first = queue.pop()
  queue.push(bytes('zzz'))
  expect(text(first)).toBe('aaa')
})

test('each push wakes and unregisters one notifier', () => {
  const queue = new NotifyingQueue(256)
  const log = []
  const [a, b, c] = ['a', 'b', 'c'].map((name) => () => log.push(name))
  expect([a, a, b, c].map((fn) => queue.ready(fn))).toEqual([true, true, true, true])
  expect([queue.waiting, queue.unregister(c), queue.unregister(c)]).toEqual([3, true, false])
  queue.push(1)
  expect([log.join(''), queue.isRegistered(a), queue.isRegistered(b)]).toEqual(['a', false, true])
  expect([queue.ready(c), log.join(''), queue.waiting]).toEqual([false, 'ac', 1])
})

test('while suspended it takes values and gives none; resume wakes all, past one that throws', () => {
  const queue = new NotifyingQueue(256)
  const popped = []
  queue.suspend()
  queue.push(1)
  queue.ready(() => {
    throw new Error('bad notifier')
  })
  queue.ready(() => queue.push(2) && popped.push(queue.pop(), queue.pop()))
  expect([queue.push(0), queue.pop(), queue.waiting]).toEqual([true, undefined, 2])
  expect(() => queue.resume()).toThrow('bad notifier')
  expect([popped, queue.pop(), queue.waiting]).toEqual([[1, 0], 2, 0])
})

test('a value that cannot be decoded stays', () => {
  const queue = new NotifyingQueue(64, {
    codec: { encode: bytes, decode: (data) => JSON.parse(text(data)) },
  })
  queue.push('{')
  expect(() => queue.pop()).toThrow(SyntaxError)
  expect(text(queue.storage.pop())).toBe('{')
})

test('an aborted loop takes nothing, and passes its wake-up on', async () => {
  const queue = new NotifyingQueue(256)
  const controller = new AbortController()
  const aborted = queue.values(controller).next()
  const other = queue[Symbol.asyncIterator]().next()
  queue.push(undefined)
  controller.abort('stop')
  await expect(aborted).rejects.toBe('stop')
  expect([await other, queue.waiting]).toEqual([{ done: false, value: undefined }, 0])
})

test('loading wakes a waiting loop', async () => {
  const [from, to] = [new NotifyingQueue(64), new NotifyingQueue(32)]
  const next = to.values().next()
  from.push('saved')
  to.load(from.save())
  expect((await next).value).toBe('saved')
})
