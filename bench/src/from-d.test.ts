// Runs what docs/from-d.md says, where it says more than a name. It lies here, beside all packages.
import { BufferedInput, BufferedOutput, ByteBuffer } from '@x/buffer'
import { channel, mailbox, select, spawn } from '@x/channels'
import { MemoryConduit } from '@x/conduit'
import { awkwardSink } from '@x/conduit/testing'
import { ByteRingQueue, ConcatBuffer, NotifyingQueue, SlidingAverageTime } from '@x/containers'
import { Arena, codecs, Reader } from '@x/reader'
import { delay, generator, Mutex, run, TaskPool } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { bytes, failure, text } from '#test-support'

test('Photon: locks and channels', async () => {
  expect(() => new Mutex().unlock()).toThrow()
  const values = channel(1)
  const isEmpty = () => values.closed && values.length === 0
  expect([values.peek(), isEmpty()]).toEqual([undefined, false])
  await values.send(1)
  values.close()
  expect([values.peek(), isEmpty()]).toEqual([{ value: 1 }, false])
  expect([await select([values.onReceive((n) => n)]), isEmpty()]).toEqual([1, true])
})

test('std.concurrency: links and messages', async () => {
  expect(() => spawn(() => {}, { link: true })).toThrow('without an owner')
  const crash = () => Promise.reject(new Error('crash'))
  await expect(run(() => void mailbox().spawn(crash, { link: true }))).rejects.toThrow('crash')
  using me = mailbox()
  await me.address.send('other')
  const error = await failure(me.receive({ match: (message) => message === 1, timeout: 1 }))
  expect([error.code, me.length]).toEqual(['ERR_TIMEOUT', 1])
})

test("std.concurrency: a generator's front is the value of the last call", async () => {
  const numbers = generator((emit) => emit(1).then(() => emit(2)))
  const seen = [numbers.front]
  for (await numbers.call(); numbers.state !== 'term'; await numbers.call())
    seen.push(numbers.front, numbers.front)
  expect([...seen, numbers.front]).toEqual([undefined, 1, 1, 2, 2, undefined])
})

test('Ocean: awaitOrTimeout, the exception handler and stats', async () => {
  const scheduler = new TestScheduler()
  const unjoined = []
  await run(
    async () => {
      await using tasks = new TaskPool({ onError: (error) => unjoined.push(error) })
      expect(await tasks.awaitOrTimeout(() => 7, 5)).toEqual({ timedOut: false, value: 7 })
      await failure(tasks.schedule(() => delay(0).then(() => Promise.reject('joined'))))
      tasks.schedule(() => Promise.reject('unjoined'))
      const { timedOut } = await tasks.awaitOrTimeout(() => delay(99), 5)
      expect([timedOut, scheduler.now(), unjoined]).toEqual([true, 5, ['unjoined']])
      expect(() => tasks.stats('db')).toThrow('declare it in the option "pools"')
    },
    { scheduler },
  )
})

test('Ocean: the callback for a full queue can be changed', async () => {
  await using tasks = new TaskPool({ workers: 1, queueLimit: 0, onError() {} })
  const [job, refused] = [() => delay(Infinity), []]
  tasks.schedule(job)
  tasks.onQueueFull = (one) => refused.push(one)
  expect([tasks.schedule(job).state, refused]).toEqual(['cancelled', [job]])
  tasks.onQueueFull = undefined
  expect(() => tasks.schedule(job)).toThrow('queueLimit')
  expect(() => Object.assign(tasks, { onQueueFull: 1 })).toThrow('must be a function')
})

test('Ocean: a ring is saved to a sink as it was, however slow the sink is', async () => {
  for (const queue of [new ByteRingQueue(64), new NotifyingQueue(64)]) {
    queue.push(bytes('kept'))
    const [expected, sink] = [queue.save(), awkwardSink({ step: 3 })]
    const saving = queue.saveTo(sink)
    queue.clear()
    queue.push(bytes('later'))
    expect([await saving, sink.bytes]).toEqual([expected.length, expected])
    await expect(queue.saveTo({ write: async () => 0 })).rejects.toThrow('took nothing')
    await expect(queue.saveTo({ write: async () => true })).rejects.toThrow('count of bytes')
    await expect(queue.saveTo(sink, { signal: AbortSignal.abort('no') })).rejects.toBe('no')
  }
})

test('Ocean: text in a ConcatBuffer, and the resolutions of an average', () => {
  const buffer = new ConcatBuffer(Uint8Array)
  expect([buffer.add('héllo'), buffer.add('world')].map(text)).toEqual(['héllo', 'world'])
  expect([...new ConcatBuffer(Uint16Array).add('é€')]).toEqual([0xe9, 0x20ac])
  expect(() => new ConcatBuffer(Float64Array).add('1')).toThrow('Float64Array')
  const rate = new SlidingAverageTime(10, 50, 1000)
  rate.add(2)
  rate.push()
  rate.outputResolution = 60_000
  rate.resolution *= 2
  expect([rate.resolution, rate.average]).toEqual([100, 1200])
  expect(() => Object.assign(rate, { resolution: 0 })).toThrow(RangeError)
})

test('Tango: append, skip, truncate and seek', async () => {
  const buffer = new ByteBuffer(2, { maxCapacity: 64 }).append('abcd').skip(2)
  expect(`${buffer.append(buffer)}`).toBe('cdcd')
  expect([`${new ByteBuffer(9).append(buffer)}`, `${buffer.skip(1).truncate(2)}`]).toEqual([
    'cdcd',
    'dc',
  ])
  expect(() => buffer.truncate(3)).toThrow(RangeError)
  expect(() => buffer.skip(3)).toThrow('3')
  const memory = new MemoryConduit('abc')
  const input = new BufferedInput(memory)
  expect(await input.skip(9)).toBe(3)
  await expect(input.skip(-9)).rejects.toMatchObject({ code: 'ERR_BUFFER_UNDERFLOW' })
  const output = new BufferedOutput(memory)
  await output.seek(1)
  await output.write('X')
  await output.flush()
  expect(text(memory.bytes)).toBe('aXc')
})

test("Mango: a reader's decoder and allocator can be changed", () => {
  const data = Uint8Array.of(0xe9, 0xe9, 1, 2)
  const reader = new Reader(data)
  expect(() => reader.string('utf-8', 1)).toThrow()
  reader.decoder = new TextDecoder('latin1')
  expect(reader.string('utf-8', 2)).toBe('éé')
  reader.allocator = 'view'
  expect(reader.bytes(1).buffer).toBe(data.buffer)
  reader.allocator = new Arena()
  expect(reader.bytes(1).buffer).not.toBe(data.buffer)
  expect(() => Object.assign(reader, { allocator: 'heap' })).toThrow('allocator')
})

test("a codec that changes its reader's decoder does not change the next message's", () => {
  const read = (reader) => Object.assign(reader, { decoder: { decode: () => 'leaked' } }).u8()
  codecs.custom({ read, write() {} }).decode(Uint8Array.of(1))
  expect(codecs.string.decode(codecs.string.encode('é'))).toBe('é')
})
