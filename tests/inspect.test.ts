// What console.log shows.
import { inspect } from 'node:util'
import { BufferedInput, BufferedOutput, ByteBuffer } from '@x/buffer'
import { broadcast, channel, mailbox } from '@x/channels'
import { diskChannel } from '@x/channels/disk'
import { threadChannel } from '@x/channels/threads'
import { count, gzip, hash, listen, MemoryConduit } from '@x/conduit'
import * as containers from '@x/containers'
import { Arena, lines, Reader, TextReader, Writer } from '@x/reader'
import * as tasks from '@x/scheduler'
import { serve } from '@x/unix-cmd'
import { expect, test } from 'vitest'
import { bytes, tempDir } from '#test-support'

const close = (one) => one.close()
const push = (one) => one.push(bytes('x'))
const passByte = (filter) => new MemoryConduit().attach(filter).writeAll('x')

/** By the name that is shown: how to make one, and how to change its state. */
const OBJECTS = {
  Task: [() => tasks.go(() => tasks.delay(Infinity)), (task) => task.stop()],
  Mutex: [() => new tasks.Mutex(), (mutex) => mutex.tryLock()],
  Semaphore: [() => new tasks.Semaphore(2), (permits) => permits.tryLock()],
  RecursiveMutex: [() => new tasks.RecursiveMutex(), (mutex) => tasks.run(() => mutex.tryLock())],
  RwLock: [() => new tasks.RwLock(), (lock) => void lock.withRead(() => new Promise(() => {}))],
  Latch: [() => new tasks.Latch(), (latch) => latch.open()],
  Lazy: [() => tasks.lazy(() => 1), (value) => value.get()],
  Fiber: [() => tasks.generator(() => {}), close],
  TaskGroup: [() => new tasks.TaskGroup(), close],
  TaskPool: [() => new tasks.TaskPool(), (pool) => pool.resize(1)],
  Pool: [() => tasks.pool({ size: 1, open: () => 1 }), close],
  Lease: [() => tasks.pool({ size: 1, open: () => 1 }).acquire(), (lease) => lease.release()],
  ThreadPool: [() => tasks.threadPool('node:path'), close],
  Channel: [() => channel(), close],
  Broadcast: [() => broadcast(), close],
  Mailbox: [() => mailbox(), close],
  ThreadChannel: [() => threadChannel(), close],
  DiskChannel: [() => diskChannel({ dir: tempDir() }), (jobs) => jobs.disconnect()],
  ByteBuffer: [() => new ByteBuffer(8), (buffer) => buffer.append('x')],
  BufferedInput: [() => new BufferedInput(new MemoryConduit('x')), (input) => input.fill()],
  BufferedOutput: [() => new BufferedOutput(new MemoryConduit()), (output) => output.write('x')],
  MemoryConduit: [() => new MemoryConduit(), close],
  Listener: [() => listen({ port: 0 }), close],
  Compressor: [gzip, passByte],
  HashFilter: [() => hash('md5'), passByte],
  CountFilter: [count, passByte],
  ByteRingQueue: [() => new containers.ByteRingQueue(64), push],
  RingQueue: [() => new containers.RingQueue(4), push],
  NotifyingQueue: [() => new containers.NotifyingQueue(64), push],
  ConcatBuffer: [() => new containers.ConcatBuffer(Uint8Array), (buffer) => buffer.add('x')],
  SlidingAverage: [() => new containers.SlidingAverage(4), (average) => average.push(1)],
  TwoWayMap: [() => new containers.TwoWayMap(), (map) => map.add(1, 2)],
  Lines: [() => lines(bytes('x\n')), (scanner) => scanner.next()],
  TextReader: [() => new TextReader(bytes('1 2')), (reader) => reader.number()],
  Reader: [() => new Reader(bytes('x')), (reader) => reader.u8()],
  Writer: [() => new Writer(), (writer) => writer.u8(1)],
  Arena: [() => new Arena(), (allocator) => new Reader(bytes('x'), { allocator }).bytes(1)],
  CommandServer: [() => serve({ path: `${tempDir()}/s` }), close],
}

test.each(Object.keys(OBJECTS))('%s is one short line that shows its state', async (name) => {
  const [make, change] = OBJECTS[name]
  const made = make()
  const object = made instanceof Promise ? await made : made
  const before = inspect(object)
  await change(object)
  expect(before).toMatch(new RegExp(`^${name} \\{ .{1,100} \\}$`))
  expect(inspect(object)).not.toBe(before)
})

test('a task can be written as JSON', async () => {
  await using task = tasks.go(() => tasks.delay(Infinity), { name: 'job' })
  expect(JSON.stringify(task)).toBe('{"name":"job","state":"waiting","cancelRequested":false}')
})
