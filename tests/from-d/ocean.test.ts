import { EventEmitter } from 'node:events'
import { join } from 'node:path'
import { connect } from '@x/conduit'
import { awkwardSink } from '@x/conduit/testing'
import {
  ByteRingQueue,
  ConcatBuffer,
  NotifyingByteQueue,
  NotifyingQueue,
  RingQueue,
  SlidingAverage,
  SlidingAverageTime,
  smartEnum,
  TwoWayMap,
  valueCodec,
} from '@x/containers'
import { codecs, lines } from '@x/reader'
import { delay, go, suspend, TaskPool, TaskQueueFullError, yieldNow } from '@x/scheduler'
import { sendCommand, serve } from '@x/unix-cmd'
import { expect } from 'vitest'
import { bytes, collect, failure, range, tempDir, text } from '#test-support'
import { onTestClock, table } from './table.ts'

const forever = () => delay(Infinity)

table('Ocean', {
  async '`Scheduler`, `Configuration`'() {
    await using tasks = new TaskPool({ workers: 2, queueLimit: 1 })
    const states = range(3).map(() => tasks.schedule(forever).state)
    expect(states).toEqual(['waiting', 'waiting', 'queued'])
    await tasks.shutdown()
  },

  async '`schedule`, `queue`'() {
    await using tasks = new TaskPool()
    const started = []
    const both = [
      tasks.queue(() => started.push('queued')),
      tasks.schedule(() => started.push('at once')),
    ]
    expect(started).toEqual(['at once'])
    expect(await Promise.all(both.map((task) => task.join()))).toEqual([2, 1])
  },

  '`awaitOrTimeout`': onTestClock(async (clock) => {
    await using tasks = new TaskPool()
    expect(await tasks.awaitOrTimeout(() => 7, 5)).toEqual({ timedOut: false, value: 7 })
    const { timedOut, task } = await tasks.awaitOrTimeout(() => delay(99).then(() => 'late'), 5)
    expect([timedOut, clock.now(), await task]).toEqual([true, 5, 'late'])
  }),

  async '`shutdown`'() {
    const tasks = new TaskPool()
    let isCleanedUp = false
    const task = tasks.schedule(() => forever().finally(() => (isCleanedUp = true)))
    await tasks.shutdown()
    expect([task.state, isCleanedUp, await go(() => 'goes on')]).toEqual([
      'cancelled',
      true,
      'goes on',
    ])
  },

  async '`await`, `awaitResult`'() {
    await using tasks = new TaskPool()
    expect(await tasks.schedule(() => yieldNow().then(() => 7))).toBe(7)
  },

  async '`Task.run`, `Task.recycle`'() {
    await using tasks = new TaskPool({ workers: 2, queueLimit: 3 })
    const counts = { started: 0, recycled: 0 }
    const job = {
      async run() {
        counts.started++
        for (const _ of range(5)) await yieldNow()
      },
      recycle: () => counts.recycled++,
    }
    for (const _ of range(5)) tasks.schedule(job)
    expect(counts).toEqual({ started: 2, recycled: 0 })
    await tasks.idle()
    expect(counts).toEqual({ started: 5, recycled: 5 })
  },

  async '`task_queue_full_cb`, `TaskQueueFullException`'() {
    const refused = []
    const onQueueFull = (...given) => refused.push(given)
    await using tasks = new TaskPool({ workers: 1, queueLimit: 0, onQueueFull })
    tasks.schedule(forever)
    expect([tasks.schedule(forever).state, refused]).toEqual(['cancelled', [[forever]]])
    tasks.onQueueFull = undefined
    expect(() => tasks.schedule(forever)).toThrow(TaskQueueFullError)
    tasks.onQueueFull = onQueueFull
    expect([tasks.schedule(forever).state, refused.length]).toEqual(['cancelled', 2])
    expect(() => Object.assign(tasks, { onQueueFull: 1 })).toThrow('must be a function')
    await tasks.shutdown()
  },

  '`exception_handler`': onTestClock(async () => {
    const reported = []
    await using tasks = new TaskPool({ onError: (error, task) => reported.push(error, task.name) })
    await failure(tasks.schedule(() => delay(0).then(() => Promise.reject('joined'))))
    tasks.schedule(() => Promise.reject('unjoined'), { name: 'job' })
    await delay(1)
    expect(reported).toEqual(['unjoined', 'job'])
  }),

  async '`getStats`, `getSpecializedPoolStats`'() {
    await using tasks = new TaskPool({ pools: { db: { workers: 1, queueLimit: 9 } } })
    for (const _ of range(3)) tasks.schedule(yieldNow, { pool: 'db' })
    expect(tasks.stats('db')).toEqual({ workers: 1, busy: 1, queued: 2, queueLimit: 9 })
    expect(tasks.stats()).toMatchObject({ busy: 0, queued: 0 })
    expect(() => tasks.stats('mail')).toThrow(RangeError)
    await tasks.idle()
  },

  async '`processEvents`, `eventLoop`'() {
    await using tasks = new TaskPool()
    const order = []
    setImmediate(() => order.push('event'))
    tasks.schedule(() => yieldNow().then(() => order.push('job')))
    await tasks.idle()
    expect(order).toEqual(['event', 'job'])
  },

  async '`delayedResume`'() {
    const order = []
    let waiter
    const task = go(async () => order.push(await suspend('a resume', (one) => void (waiter = one))))
    waiter.resume('task')
    order.push('caller')
    await task
    expect(order).toEqual(['caller', 'task'])
  },

  async '`epoll`, `ISelectClient`'() {
    const events = new EventEmitter()
    setImmediate(() => events.emit('data', 7))
    const value = await suspend('data', (waiter) => {
      const onData = (data) => waiter.resume(data)
      events.on('data', onData)
      return () => events.off('data', onData)
    })
    expect([value, events.listenerCount('data')]).toEqual([7, 0])
  },

  '`FlexibleByteRingQueue`, `IByteQueue`, `FixedRingQueue`'() {
    const ring = new ByteRingQueue(16)
    expect(['a', 'bcd', 'too long'].map((item) => ring.push(bytes(item)))).toEqual([
      true,
      true,
      false,
    ])
    expect(text(new NotifyingByteQueue(ring).pop())).toBe('a')
    const fixed = new RingQueue(1)
    expect([fixed.push('a'), fixed.push('b'), fixed.pop()]).toEqual([true, false, 'a'])
  },

  async '`save(output)`, `save(dg)`, `load`'() {
    const [ring, restored] = [new ByteRingQueue(64), new ByteRingQueue(32)]
    ring.push(bytes('kept'))
    const joined = ring.saveWith((meta, head, tail) => Buffer.concat([meta, head, tail]))
    restored.load(joined)
    expect([text(restored.pop()), [...joined]]).toEqual(['kept', [...ring.save()]])
    // A snapshot is of the queue as it was, however slow the sink is.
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
  },

  '`NotifyingQueue`, `NotifyingByteQueue`'() {
    const [values, items] = [new NotifyingQueue(1024), new NotifyingByteQueue(8)]
    for (const value of ['foo', 'bar']) values.push({ value })
    expect([values.pop(), values.pop(), values.pop()]).toEqual([
      { value: 'foo' },
      { value: 'bar' },
      undefined,
    ])
    items.push(bytes('foo'))
    const first = items.pop()
    items.push(bytes('bar'))
    expect([first, items.pop()].map(text)).toEqual(['foo', 'bar'])
  },

  '`push(size, filler)`, `is_empty`, `used_space`, `free_space`, `total_space`'() {
    const queue = new NotifyingByteQueue(64)
    expect([queue.length, queue.pushWith(3, (room) => room.fill(97))]).toEqual([0, true])
    const { length, usedSpace, freeSpace, totalSpace } = queue
    expect([length, usedSpace, freeSpace, totalSpace]).toEqual([1, 7, 57, 64])
    expect(text(queue.pop())).toBe('aaa')
  },

  '`ready`, `isRegistered`, `waiting`, `willFit`, `suspend`, `suspended`, `resume`'() {
    const [queue, popped] = [new NotifyingQueue(64), []]
    const notifier = () => popped.push(queue.pop())
    queue.ready(notifier)
    queue.ready(notifier)
    expect([queue.isRegistered(notifier), queue.waiting]).toEqual([true, 1])
    expect([queue.willFit(8), queue.willFit(64)]).toEqual([true, false])
    queue.suspend()
    queue.push('job')
    expect([queue.suspended, queue.pop(), popped]).toEqual([true, undefined, []])
    queue.resume()
    expect([queue.suspended, queue.waiting, popped]).toEqual([false, 0, ['job']])
  },

  '`StructSerializer`, `Contiguous`'() {
    const struct = codecs.struct({ inner: codecs.struct({ names: codecs.array(codecs.string) }) })
    for (const codec of [valueCodec(), struct]) {
      const [queue, value] = [new NotifyingQueue(1024, { codec }), { inner: { names: ['foo'] } }]
      queue.push(value)
      value.inner.names[0] = 'changed'
      expect(queue.pop()).toEqual({ inner: { names: ['foo'] } })
    }
  },

  '`ConcatBuffer`: `add(data)`, `add(length)`, `clear`, `dimension`'() {
    const buffer = new ConcatBuffer(Uint8Array, { dimension: 8 })
    expect([buffer.add('héllo'), buffer.add('world')].map(text)).toEqual(['héllo', 'world'])
    expect(buffer.reserve(3).length).toBe(3)
    const grown = buffer.dimension
    expect(grown).toBeGreaterThan(8)
    buffer.clear()
    expect([buffer.length, buffer.dimension]).toEqual([0, grown])
    expect([...new ConcatBuffer(Uint16Array).add('é€')]).toEqual([0xe9, 0x20ac])
    expect(() => new ConcatBuffer(Float64Array).add('1')).toThrow('Float64Array')
  },

  '`SlidingAverage`, `SlidingAverageTime`'() {
    const recent = new SlidingAverage(2)
    expect([1, 3, 7].map((value) => recent.push(value))).toEqual([1, 2, 5])
    const rate = new SlidingAverageTime(100, 50, 1000)
    rate.current = 5
    rate.add()
    rate.add(4)
    expect([rate.push(), rate.average, rate.last, rate.current]).toEqual([200, 200, 200, 0])
  },

  '`resolution`'() {
    const rate = new SlidingAverageTime(10, 50, 1000)
    rate.add(2)
    expect(rate.push()).toBe((2 * rate.outputResolution) / rate.resolution)
    rate.outputResolution = 60_000
    rate.resolution *= 2
    expect([rate.resolution, rate.average]).toEqual([100, 1200])
    expect(() => Object.assign(rate, { resolution: 0 })).toThrow(RangeError)
  },

  '`SmartEnum`, `AutoSmartEnum`, `ISmartEnum`'() {
    const commands = smartEnum({ first: 1, second: 2 })
    expect([commands.codes.first, [...commands][1]]).toEqual([1, ['second', 2]])
    expect(smartEnum(['first', 'second']).codes).toEqual({ first: 0, second: 1 })
  },

  '`description`, `code`, `in`, `TwoWayMap`'() {
    const commands = smartEnum({ first: 1, second: 2 })
    expect([commands.nameOf(1), commands.nameOf(3)]).toEqual(['first', undefined])
    expect([commands.codeOf('first'), commands.codeOf('third')]).toEqual([1, undefined])
    expect([commands.isCode(1), commands.isName('third')]).toEqual([true, false])
    const map = new TwoWayMap([['first', 1]])
    expect([map.get('first'), map.keyOf(1)]).toEqual([1, 'first'])
  },

  async '`UnixConnectionHandler`, `BasicCommandHandler`'() {
    const commands = { 'my-cmd': ({ args, reply }) => reply(`[${args}]\n`) }
    await using server = await serve({ path: join(tempDir(), 's'), commands })
    await using client = await connect({ path: server.path })
    await client.writeAll('my-cmd\n  my-cmd  \n\n  \nmy-cmd arg1 arg2\n my-cmd  arg1 arg2 \n')
    await client.closeWrite()
    expect(await collect(lines(client))).toEqual(['[]', '[]', '[arg1 arg2]', '[arg1 arg2]'])
  },

  async '`UnixSocketConnectionHandler`, `send_response`'() {
    const handler = ({ command, args, reply }) => reply(`${command} with ${args}`)
    await using server = await serve({ path: join(tempDir(), 's'), handler })
    expect(await sendCommand(server.path, 'any thing')).toBe('any with thing')
  },
})
