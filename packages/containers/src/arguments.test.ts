import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import {
  ByteRingQueue,
  ConcatBuffer,
  jsonCodec,
  NotifyingQueue,
  RingQueue,
  SlidingAverageTime,
  valueCodec,
} from '@x/containers'
import { expect, test } from 'vitest'
import { bytes, tempDir, text } from '#test-support'
import { watchWarnings } from '#test-support/warnings.ts'

const codes = (warnings) => warnings.map(({ code }) => code)

test('an async fill warns, shows no earlier item, and works if it writes at once', () => {
  const warnings = watchWarnings()
  const ring = new ByteRingQueue(64)
  ring.push(bytes('old'))
  ring.pop()
  ring.pushWith(3, async () => {})
  ring.pushWith(3, async (room) => room.set(bytes('now')))
  expect([[...ring].map(text), codes(warnings)]).toEqual([['\0\0\0', 'now'], ['X_ASYNC_FILL']])
})

test('a fill that returns bytes warns, unless it has written them', () => {
  const warnings = watchWarnings()
  const ring = new ByteRingQueue(64)
  ring.pushWith(1, (room) => room.subarray(1))
  ring.pushWith(1, (room) => room.set(bytes('a')) ?? bytes('a'))
  expect(warnings).toEqual([])
  ring.pushWith(1, () => bytes('b'))
  expect(codes(warnings)).toEqual(['X_IGNORED_RESULT'])
})

test('an async store keeps its snapshot while the queue changes', async () => {
  const ring = new ByteRingQueue(8)
  ring.push(bytes('old'))
  const saved = ring.saveWith(async (...parts) => Buffer.concat(await parts))
  ring.pop()
  ring.push(bytes('new'))
  ring.load(await saved)
  expect(text(ring.pop())).toBe('old')
})

test.each(Object.entries({ RingQueue, ByteRingQueue, NotifyingQueue }))(
  '%s.push warns of a second item, but not under forEach',
  (name, Queue) => {
    const warnings = watchWarnings()
    const queue = new Queue(64)
    for (const items of [[bytes('a')], new Set([bytes('b')])]) items.forEach(queue.push, queue)
    expect([queue.length, warnings]).toEqual([2, []])
    queue.push(bytes('c'), bytes('d'))
    expect(warnings[0].message).toContain(`${name}.push ignores an argument`)
  },
)

test('an amount for the push of a rate warns', () => {
  const warnings = watchWarnings()
  new SlidingAverageTime(1, 1).push(5)
  expect(warnings[0].message).toContain('Count with add')
})

test('a ConcatBuffer warns of a value that it changes, but not of rounding', () => {
  const warnings = watchWarnings()
  new ConcatBuffer(Float32Array).add([0.1, Number.NaN])
  new ConcatBuffer(Uint8Array).add([255, '7'])
  expect(warnings).toEqual([])
  new ConcatBuffer(Uint8Array).add([300])
  expect(warnings[0].message).toContain('stored 300 as 44')
})

test('pushMany leaves an iterator what does not fit, and adds nothing if it throws', () => {
  function* failing() {
    yield* [1, 2, 3]
    throw new Error('boom')
  }
  const ring = new RingQueue(2)
  const items = failing()
  expect([ring.pushMany(items), ring.popMany()]).toEqual([2, [1, 2]])
  expect(() => ring.pushMany(items)).toThrow('boom')
  expect(ring.length).toBe(0)
})

test('saveTo refuses a stream and a FileHandle before it writes', async () => {
  const stream = new PassThrough()
  const file = await open(join(tempDir(), 'ring'), 'w')
  for (const sink of [stream, file, 'ring.bin', undefined])
    await expect(new ByteRingQueue(8).saveTo(sink)).rejects.toThrow('The sink must have a write')
  expect([stream.readableLength, (await file.stat()).size]).toEqual([0, 0])
  await file.close()
})

test('a wrong codec, storage, signal or message is named', async () => {
  const queue = new NotifyingQueue(64, { codec: jsonCodec })
  expect(() => queue.push(1)).toThrow('such as the result of jsonCodec()')
  queue.storage.push(bytes('1'))
  expect(() => queue.pop()).toThrow('such as the result of jsonCodec()')
  expect(() => new NotifyingQueue([]).pop()).toThrow('storage must be')
  const values = queue.values({ signal: new AbortController() })
  await expect(values.next()).rejects.toThrow('signal must be an AbortSignal')
  for (const codec of [jsonCodec(), valueCodec()])
    expect(() => codec.decode(undefined)).toThrow('A message must be a Uint8Array')
})
