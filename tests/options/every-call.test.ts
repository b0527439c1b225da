// biome-ignore-all lint/performance/noDynamicNamespaceImportAccess: a test is not bundled
// Each entry makes one call with the options that it is given, in a state in which the call waits.
// An entry's name is that of its declaration, and after a space the kind of object, if there are several.
import { PassThrough } from 'node:stream'
import * as buffer from '@x/buffer'
import * as channels from '@x/channels'
import { diskChannel } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { openThreadChannel, threadChannel } from '@x/channels/threads'
import * as conduit from '@x/conduit'
import { awkwardSink, awkwardSource, conformance } from '@x/conduit/testing'
import * as containers from '@x/containers'
import * as reader from '@x/reader'
import * as tasks from '@x/scheduler'
import { explore, TestScheduler } from '@x/scheduler/testing'
import { startRecording } from '@x/scheduler/trace'
import { sendCommand, serve } from '@x/unix-cmd'
import { expect, onTestFinished, test } from 'vitest'
import { bytes, collect, hasTool, tempDir } from '#test-support'
import { startRedis } from '#test-support/redis'
import { watchWarnings } from '#test-support/warnings'
import { callsWithOptions } from './declared.ts'

const nothing = () => {}
const memory = () => new conduit.MemoryConduit('12 true\n')
const input = () => new buffer.BufferedInput(memory())
const output = () => new buffer.BufferedOutput(memory(), { bufferSize: 2 })
const { u8 } = reader.codecs

function disposed(resource) {
  onTestFinished(() => resource[Symbol.asyncDispose]())
  return resource
}

/** Begins `call`, which has to wait, and lets `release` end that wait. */
async function waiting(call, release) {
  const result = call()
  await release()
  await result
}

const each = (names, make) => Object.fromEntries(names.split(' ').map(make))

function lockCalls(name, make) {
  const contend = (call) =>
    tasks.run(async () => {
      const lock = make()
      await lock.lock()
      await waiting(
        () => tasks.go(() => call(lock)),
        () => lock.unlock(),
      )
    })
  return {
    [name]: (options) => make(options),
    [`${name === 'Mutex' ? 'Lock' : name}.lock`]: (o) => contend((lock) => lock.lock(o)),
    [`${name === 'Mutex' ? 'Lock' : name}.withLock`]: (o) =>
      contend((lock) => lock.withLock(nothing, o)),
  }
}

const newPool = (options) => tasks.pool({ size: 1, open: () => 1, ...options })
const threads = (options) => disposed(tasks.threadPool('node:path', options))

const SCHEDULER = {
  ...each('go run scope retry', (name) => [name, (o) => tasks[name](nothing, o)]),
  ...each('all race any', (name) => [name, (o) => tasks[name]([nothing], o)]),
  ...each('map forEach', (name) => [name, (o) => tasks[name]([1], nothing, o)]),
  ...each('yieldNow runScheduler', (name) => [name, (o) => tasks[name](o)]),
  ...each('Latch RwLock TaskGroup TaskPool', (name) => [name, (o) => new tasks[name](o)]),
  ...lockCalls('Mutex', (o) => new tasks.Mutex(o)),
  ...lockCalls('Semaphore', (o) => new tasks.Semaphore(1, o)),
  ...lockCalls('RecursiveMutex', (o) => new tasks.RecursiveMutex(o)),
  mapStream: (o) => collect(tasks.mapStream([1], nothing, o)),
  withTimeout: (o) => tasks.withTimeout(1000, nothing, o),
  delay: (o) => tasks.delay(1, o),
  abortable: (o) => tasks.abortable(Promise.resolve(), o),
  suspend: (o) => tasks.suspend('nothing', (waiter) => waiter.resume(), o),
  'Task.join': (o) => tasks.go(() => tasks.yieldNow()).join(o),
  'Fiber.call': (o) => new tasks.Fiber(nothing).call(o),
  'Lazy.get': (o) => tasks.lazy(nothing).get(o),
  'Scheduler.setTimer': (o) => tasks.eventLoopScheduler.setTimer(1, nothing, o),
  Condition: (o) => new tasks.Condition(undefined, o),
  'Condition.wait'(o) {
    const condition = new tasks.Condition()
    return condition.mutex.withLock(() => condition.wait({ ...o, timeout: 1 }))
  },
  'Latch.wait'(o) {
    const latch = new tasks.Latch()
    return waiting(
      () => latch.wait(o),
      () => latch.open(),
    )
  },
  'RwLock.withRead': (o) => new tasks.RwLock().withRead(nothing, o),
  'RwLock.withWrite': (o) => new tasks.RwLock().withWrite(nothing, o),
  RateLimiter: (o) => new tasks.RateLimiter({ limit: 1, interval: 1, ...o }),
  'RateLimiter.tryAcquire': (o) => new tasks.RateLimiter({ limit: 1, interval: 1 }).tryAcquire(o),
  'Semaphore.tryLock': (o) => new tasks.Semaphore(1).tryLock(o),
  'Semaphore.unlock'(o) {
    const semaphore = new tasks.Semaphore(1)
    semaphore.tryLock()
    semaphore.unlock(o)
  },
  'RateLimiter.acquire'(o) {
    const limiter = new tasks.RateLimiter({ limit: 1, interval: 1000 })
    const twice = () => Promise.all([limiter.acquire(), limiter.acquire(o)])
    return tasks.run(twice, { scheduler: new TestScheduler() })
  },
  'TaskGroup.go': (o) => new tasks.TaskGroup().go(nothing, o),
  'TaskGroup.wrap': (o) => new tasks.TaskGroup().wrap(nothing, o)(),
  KeyedSemaphore: (o) => new tasks.KeyedSemaphore(1, o),
  'KeyedSemaphore.withLock': (o) => new tasks.KeyedSemaphore(1).withLock('key', nothing, o),
  singleFlight: (o) => tasks.singleFlight(nothing)('key', o),
  'TaskGroup.close': (o) => new tasks.TaskGroup().close(o),
  ...each('schedule queue submit', (name) => [
    `TaskPool.${name}`,
    (o) => new tasks.TaskPool()[name](nothing, o),
  ]),
  'TaskPool.awaitOrTimeout': (o) => new tasks.TaskPool().awaitOrTimeout(nothing, 1000, o),
  'TaskPool.idle': (o) => new tasks.TaskPool().idle(o),
  'TaskPool.shutdown': (o) => new tasks.TaskPool().shutdown(o),
  'TaskPool pools': (o) => new tasks.TaskPool({ pools: { slow: o } }),
  pool: newPool,
  'Pool.acquire': (o) => newPool().acquire(o),
  'Pool.withLease': (o) => newPool().withLease(nothing, o),
  'Pool.close': (o) => newPool().close(o),
  threadPool: threads,
  'threadPool resourceLimits': (o) => threads({ resourceLimits: o }),
  'ThreadPool.offload': (o) => threads().offload('join', ['a'], o),
  'ThreadPool.close': (o) => threads().close(o),
  TestScheduler: (o) => new TestScheduler(o),
  startRecording: (o) => startRecording(o).stop(),
  explore: (o) => explore(nothing, { seeds: 1, ...o }),
}

const BUFFER = {
  ByteBuffer: (o) => new buffer.ByteBuffer(1, o),
  'ByteBuffer.read': (o) => new buffer.ByteBuffer(1).read(bytes('x'), o),
  'ByteBuffer.write': (o) => new buffer.ByteBuffer(1).write(bytes('x'), o),
  BufferedInput: (o) => new buffer.BufferedInput(memory(), o),
  BufferedOutput: (o) => new buffer.BufferedOutput(memory(), o),
  copy: (o) => buffer.copy(memory(), memory(), { length: 2, ...o }),
  ...each('readSome writeSome writeAll', (name) => [
    name,
    (o) => buffer[name](memory(), bytes('x'), o),
  ]),
  ...each('request require readExactly skip seek', (name) => [
    `BufferedInput.${name}`,
    (o) => input()[name](1, o),
  ]),
  'BufferedInput.fill': (o) => input().fill(o),
  'BufferedInput.read': (o) => input().read(bytes('x'), o),
  'BufferedInput.readAll': (o) => input().readAll({ maxLength: 99, ...o }),
  'BufferedInput.scan': (o) => input().scan(() => -1, o),
  'BufferedInput.copyTo': (o) => input().copyTo(memory(), { length: 2, ...o }),
  'BufferedOutput.write': (o) => output().write('more than fits', o),
  'BufferedOutput.drain': (o) => output().drain(o),
  'BufferedOutput.flush': (o) => output().flush(o),
  'BufferedOutput.seek': (o) => output().seek(0, o),
  'BufferedOutput.copyFrom': (o) => output().copyFrom(memory(), { length: 4, ...o }),
}

const CONTAINERS = {
  RingQueue: (o) => new containers.RingQueue(1, o),
  ConcatBuffer: (o) => new containers.ConcatBuffer(Uint8Array, o),
  NotifyingQueue: (o) => new containers.NotifyingQueue(64, o),
  'ByteRingQueue.saveTo': (o) => new containers.ByteRingQueue(64).saveTo(memory(), o),
  'NotifyingQueue.saveTo': (o) => new containers.NotifyingQueue(64).saveTo(memory(), o),
  'NotifyingQueue.values'(o) {
    const queue = new containers.NotifyingQueue(64)
    queue.push(1)
    return queue.values(o).next()
  },
}

const listener = async (options, more) =>
  disposed(await conduit.listen({ port: 0, ...more }, options))
const client = async (options, more) =>
  disposed(await conduit.connect({ ...(await listener()).address, ...more }, options))
const file = async (o) =>
  disposed(await conduit.openFile(`${tempDir()}/file`, { mode: 'write', ...o }))
const hasZstd = 'createZstdCompress' in (await import('node:zlib'))

const CONDUIT = {
  Conduit: (o) => new (class extends conduit.Conduit {})(o),
  MemoryConduit: (o) => new conduit.MemoryConduit('', o),
  StreamConduit: (o) =>
    new conduit.StreamConduit({ readable: new PassThrough() }, { borrowed: true, ...o }),
  SocketConduit: async (o) => new conduit.SocketConduit((await client()).socket, 'twin', o),
  fromNodeStream: (o) => conduit.fromNodeStream(new PassThrough(), o),
  fromWebStream: (o) => conduit.fromWebStream(new ReadableStream(), o),
  ...each('pipe gzip gunzip deflate inflate brotli unbrotli', (name) => [name, conduit[name]]),
  // Where Node lacks zstd, these throw after they have checked their options.
  ...each('zstd unzstd', (name) => [
    name,
    (o) => (hasZstd ? conduit[name](o) : expect(() => conduit[name](o)).toThrow()),
  ]),
  limit: (o) => conduit.limit(1, o),
  recode: (o) => conduit.recode('latin1', o),
  openFile: file,
  replaceFile: (o) => conduit.replaceFile(`${tempDir()}/f`, nothing, { permissions: 0o600, ...o }),
  listen: (o) => listener({ backlog: 5, ...o }),
  'listen address': (o) => listener({}, o),
  connect: (o) => client({ timeout: 30_000, ...o }),
  'connect address': (o) => client({}, o),
  async 'Listener.accept'(o) {
    const server = await listener()
    disposed(await conduit.connect(server.address))
    disposed(await server.accept(o))
  },
  async 'SocketConduit.disconnected'(o) {
    const connection = await client()
    await waiting(
      () => connection.disconnected(o),
      () => connection.abort(),
    )
  },
  'FileConduit.sync': async (o) => (await file()).sync(o),
  ...each('read readExactly write writeAll', (name) => [
    `Conduit.${name}`,
    (o) => memory()[name](bytes('x'), o),
  ]),
  ...each('flush closeWrite close', (name) => [`Conduit.${name}`, (o) => memory()[name](o)]),
  'Conduit.attach': (o) => memory().attach(conduit.count(), o),
  'Conduit.peek': (o) => memory().peek(1, o),
  'Conduit.seek': (o) => memory().seek(1, o),
  'Conduit.chunks': (o) => collect(memory().chunks(o)),
  'Conduit.copyFrom': (o) => memory().copyFrom(memory(), { length: 2, ...o }),
  'Share.release': (o) => memory().acquire().release(o),
  awkwardSource: (o) => awkwardSource('', o),
  awkwardSink,
}

const READER = {
  lines: (o) => collect(reader.lines(memory(), { cr: true, ...o })),
  byteLines: (o) => collect(reader.byteLines(memory(), { cr: true, ...o })),
  rows: (o) => collect(reader.rows(memory(), { trim: true, ...o })),
  quoted: (o) => collect(reader.quoted(memory(), { quotes: "'", ...o })),
  split: (o) => collect(reader.split(memory(), / /, { lookahead: 9, ...o })),
  byteSplit: (o) => collect(reader.byteSplit(memory(), ' ', o)),
  Scanner: (o) => new (class extends reader.Scanner {})(memory(), o),
  'Scanner.next': (o) => reader.lines(memory()).next(o),
  TextReader: (o) => new reader.TextReader(memory(), o),
  ...each('string number integer bigint', (name) => [
    `TextReader.${name}`,
    (o) => new reader.TextReader(memory())[name](o),
  ]),
  'TextReader.boolean': (o) => new reader.TextReader(bytes('true')).boolean(o),
  RowWriter: (o) => new reader.RowWriter(memory(), o),
  TextWriter: (o) => new reader.TextWriter(memory(), o),
  Writer: (o) => new reader.Writer(memory(), o),
  'Writer.string': (o) => new reader.Writer().string('x', 'utf-16', o),
  'Writer.bytes': (o) => new reader.Writer().bytes(bytes('x'), o),
  'Writer.array': (o) => new reader.Writer().array(bytes('x'), o),
  'Outlet.drain': (o) => new reader.Writer(memory()).u8(1).drain(o),
  'Outlet.flush': (o) => new reader.Writer(memory()).u8(1).flush(o),
  FieldReader: (o) => new reader.Reader(memory(), o),
  'Reader.request': (o) => new reader.Reader(memory()).request(1, o),
  'Reader.require': (o) => new reader.Reader(memory()).require(1, o),
  'Reader.next': (o) => new reader.Reader(memory()).next(u8, o),
  'Reader.records': (o) => collect(new reader.Reader(memory()).records(u8, o)),
  Arena: (o) => new reader.Arena(1, o),
  frames: (o) => collect(reader.frames(Uint8Array.of(0), u8, { adjust: 0, endian: 'big', ...o })),
  'Codec.decode': (o) => u8.decode(bytes('x'), o),
  'Codecs.prefixed': (o) => reader.codecs.prefixed(u8, u8, o),
}

const server = async (o) =>
  disposed(await serve({ path: `${tempDir()}/s`, handler: nothing, ...o }))
const command = async (handler) => sendCommand((await server({ handler })).path, 'run')

const UNIX_CMD = {
  serve: server,
  'serve commands': (o) => server({ commands: { one: { run: nothing, ...o } } }),
  sendCommand: async (o) =>
    sendCommand((await server()).path, 'run', { timeout: 30_000, maxLength: 99, ...o }),
  'CommandRequest.reply': (o) => command(({ reply }) => reply('x', o)),
  'CommandRequest.readLine': (o) => command(({ readLine }) => readLine(o)),
}

const MESSAGE = new Uint8Array(20)
const disk = async (o) => disposed(await diskChannel({ dir: tempDir(), ...o }))
const redis = async (o) =>
  disposed(await redisChannel({ url: (await startRedis()).url, name: 'jobs', ...o }))

/** Each kind of local channel here is full with one message. */
function channelCalls(kind, open) {
  const receiving = (call) => async (o) => {
    const channel = await open()
    await waiting(
      () => call(channel, o),
      () => channel.send(MESSAGE),
    )
  }
  const sending = (call) => async (o) => {
    const channel = await open()
    await channel.send(MESSAGE)
    await waiting(
      () => call(channel, o),
      () => channel.receive(),
    )
  }
  return {
    [`Sender.send ${kind}`]: sending((one, o) => one.send(MESSAGE, o)),
    [`Sender.sendMany ${kind}`]: sending((one, o) => one.sendMany([MESSAGE], o)),
    [`Receiver.receive ${kind}`]: receiving((one, o) => one.receive(o)),
    [`Receiver.receiveMany ${kind}`]: receiving((one, o) => one.receiveMany(2, o)),
    [`Receiver.values ${kind}`]: receiving((one, o) => one.values(o).next()),
    [`Receiver.batches ${kind}`]: receiving((one, o) => one.batches(2, { linger: 1, ...o }).next()),
  }
}

function durableCalls(kind, open) {
  const calls = {
    'DurableChannel.claim': (jobs, o) => jobs.claim(o),
    'DurableChannel.claimMany': (jobs, o) => jobs.claimMany(1, o),
    'DurableChannel.send': (jobs, o) => jobs.send(MESSAGE, o),
    'DurableChannel.sendMany': (jobs, o) => jobs.sendMany([MESSAGE], o),
    'DurableChannel.work': (jobs, o) => jobs.close().then(() => jobs.work(nothing, o)),
    'DurableChannel.stats': (jobs, o) => jobs.stats(o),
    'Delivery.bury': async (jobs, o) => (await jobs.claim()).bury('why', o),
    'DurableChannel.count': (jobs, o) => jobs.count(o),
    'DurableChannel.deadLetters': (jobs, o) => jobs.deadLetters(1, o),
    'DurableChannel.resendDeadLetters': (jobs, o) => jobs.resendDeadLetters([], o),
    'DurableChannel.deleteDeadLetters': (jobs, o) => jobs.deleteDeadLetters([], o),
    ...each('ack retry release', (verdict) => [
      `Delivery.${verdict}`,
      async (jobs, o) => (await jobs.claim())[verdict](o),
    ]),
  }
  const withMessage = (call) => async (o) => {
    const jobs = await open()
    await jobs.send(MESSAGE)
    await call(jobs, o)
  }
  const entries = Object.entries(calls).map(([name, call]) => [
    `${name} ${kind}`,
    withMessage(call),
  ])
  return { ...channelCalls(kind, open), ...Object.fromEntries(entries) }
}

function fullBroadcast(call) {
  const all = channels.broadcast(1)
  const subscriber = all.subscribe()
  all.trySend(1)
  return waiting(
    () => call(all),
    () => subscriber.receive(),
  )
}

const CHANNELS = {
  ...channelCalls('local', () => channels.channel(1)),
  ...channelCalls('thread', () => threadChannel({ size: 32 })),
  ...durableCalls('disk', disk),
  ...durableCalls('redis', redis),
  'Sender.send broadcast': (o) => fullBroadcast((all) => all.send(2, o)),
  'Sender.sendMany broadcast': (o) => fullBroadcast((all) => all.sendMany([2], o)),
  channel: (o) => channels.channel(1, o),
  broadcast: (o) => channels.broadcast(1, o),
  channelFrom: (o) => collect(channels.channelFrom([1], 1, o)),
  merge: (o) => collect(channels.merge([channels.channelFrom([1])], o)),
  select: (o) => channels.select([channels.onTimeout(1, nothing)], { biased: true, ...o }),
  mailbox: channels.mailbox,
  spawn: (o) => channels.spawn(nothing, { capacity: 1, ...o }).task,
  'Mailbox.spawn': (o) => channels.mailbox().spawn(nothing, { link: true, ...o }).task,
  'Address.send': (o) => channels.mailbox().address.send(1, o),
  'Mailbox.receive'(o) {
    const box = channels.mailbox()
    box.address.trySend(1)
    return box.receive({ timeout: 1000, ...o })
  },
  threadChannel,
  openThreadChannel: (o) => openThreadChannel(threadChannel().handle, o),
  diskChannel: disk,
  'DiskChannel.browse': async (o) => collect((await disk()).browse(o)),
  'redisChannel redis': redis,
}

const CALLS = {
  ...SCHEDULER,
  ...BUFFER,
  ...CONTAINERS,
  ...CONDUIT,
  ...READER,
  ...UNIX_CMD,
  ...CHANNELS,
}

/** Users implement these, or they are there to be given the options of the user's own call. */
const UNCHECKED =
  /^(Source|Sink|SnapshotSink|Filter)\.|^(isCancelled|throwIfCancelled|FilterError)$/

test('each call in the published types that takes options is tried here', () => {
  const tried = new Set(Object.keys(CALLS).map((name) => name.split(' ')[0]))
  const declared = callsWithOptions().filter((name) => !UNCHECKED.test(name))
  expect([...tried].sort()).toEqual(declared)
})

for (const [index, [name, call]] of Object.entries(CALLS).entries()) {
  const lacksRedis = name.endsWith('redis') && !hasTool('redis-server')
  test.skipIf(lacksRedis)(`${name} warns once of an unknown key, and of nothing else`, async () => {
    const warnings = watchWarnings()
    await call({ signal: new AbortController().signal, name: 'jobs' })
    expect(warnings).toEqual([])
    const key = `unheardOf${index}`
    await call({ [key]: 1 })
    await call({ [key]: 2 })
    expect(warnings.map(({ code, message }) => `${code} ${message}`)).toEqual([
      expect.stringMatching(`^X_UNKNOWN_OPTION .* has no option "${key}". There is none like it`),
    ])
  })
}

test('conformance warns of a misspelt part, whose checks it would leave out', () => {
  const warnings = watchWarnings()
  conformance({ source: memory, snik: memory })
  expect(warnings[0].message).toBe('conformance has no option "snik". Use "sink".')
})
