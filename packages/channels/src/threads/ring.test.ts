// The bytes of a thread channel, and how its ends wait. Most of it needs no second thread.
import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { onDefault, select } from '@x/channels'
import { openThreadChannel, threadChannel } from '@x/channels/threads'
import { delay, run, ThreadCrashError, threadPool, yieldNow } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test, vi } from 'vitest'
import { failure, range } from '#test-support'

const fixture = new URL('./work.fixture.mjs', import.meta.url)
const boom = new Error('boom')
const same = (value) => value
const turns = async (count) => {
  for (const _ of range(count)) await new Promise(setImmediate)
}

test('its size is a power of two, from 16 bytes to 1 GiB', () => {
  const sizes = [undefined, 16, 17].map((size) => threadChannel({ size }).size)
  expect(sizes).toEqual([2 ** 20, 16, 32])
  expect(() => threadChannel({ size: 15 })).toThrow('size must be an integer of at least 16')
  expect(() => threadChannel({ size: 2 ** 30 + 1 })).toThrow('size must be at most 1073741824')
})

test('ends that take turns see one queue, with messages of any length that wrap anywhere', () => {
  const first = threadChannel({ size: 512 })
  const ends = [first, openThreadChannel(first.handle), openThreadChannel(first.handle)]
  const dice = new TestScheduler({ seed: 1 })
  const pick = (count) => Math.floor(dice.random() * count)
  const spaceFor = ({ length }) => 8 + Math.ceil(length / 8) * 8
  const queue = []
  const faults = []
  let end = first
  for (const step of range(3000)) {
    if (pick(4) === 0) end = ends[pick(3)]
    if (pick(2) === 0) {
      const message = Uint8Array.from(range(pick(200)), (i) => i + step)
      const fits = [...queue, message].reduce((sum, one) => sum + spaceFor(one), 0) <= 512
      if (end.trySend(message) !== fits) faults.push(`send ${step}`)
      if (fits) queue.push(message)
    } else if (`${end.tryReceive()?.value}` !== `${queue.shift()}`) faults.push(`receive ${step}`)
    if (end.length !== queue.length) faults.push(`length ${step}`)
  }
  expect(faults).toEqual([])
})

describe('a codec', () => {
  const picky = (n) => {
    if (n === 0) throw boom
    return n
  }

  test('must give bytes', () => {
    const shared = threadChannel({ codec: { encode: String, decode: same } })
    expect(() => shared.trySend(1)).toThrow('The codec must encode to a Uint8Array, got string')
  })

  test('that cannot encode a value of a batch leaves it and the rest as unsent', async () => {
    const encode = (n) => Uint8Array.of(picky(n))
    const shared = threadChannel({ codec: { encode, decode: ([n]) => n } })
    expect(() => shared.trySendMany([1, 0, 2])).toThrow(expect.objectContaining({ unsent: [0, 2] }))
    expect((await failure(shared.sendMany([3, 0, 4]))).unsent).toEqual([0, 4])
    expect(shared.tryReceiveMany(9)).toEqual([1, 3])
  })

  test('that cannot decode hands over the bytes, which a select does not take for a close', async () => {
    const decode = ([n]) => JSON.parse(String.fromCharCode(n))
    const shared = threadChannel({ codec: { encode: same, decode } })
    const waiting = failure(select([shared.onReceive(same, () => 'closed')]))
    shared.trySend(Uint8Array.of(0))
    expect(await waiting).toMatchObject({ name: 'SyntaxError', bytes: Uint8Array.of(0) })
  })
})

test.each([
  [new RangeError('x'.repeat(9999)), { name: 'RangeError', message: 'x'.repeat(300) }],
  ['just text', { name: 'Error', message: 'just text' }],
])('another end gets the name and the start of what it was closed with: %#', async (error, got) => {
  const mine = threadChannel()
  const theirs = openThreadChannel(mine.handle)
  mine.close(error)
  theirs.close(new Error('too late'))
  const first = await failure(theirs.receive())
  expect(first).toMatchObject(got)
  expect([await failure(theirs.receive()), await failure(mine.receive())]).toEqual([first, error])
})

test('a select case that is ready commits at once, but not ahead of a receive that waits', async () => {
  const shared = threadChannel()
  const poll = () => select([shared.onReceive(([n]) => n), onDefault(() => 'none')])
  const waiting = shared.receive()
  shared.trySend(Uint8Array.of(1))
  expect([await poll(), (await waiting)[0]]).toEqual(['none', 1])
  shared.trySend(Uint8Array.of(2))
  expect(await poll()).toBe(2)
})

test('a test scheduler sees no deadlock in a wait that another thread may end', async () => {
  const shared = threadChannel()
  const received = run(() => shared.receive(), { scheduler: new TestScheduler() })
  await turns(20)
  shared.trySend(Uint8Array.of(7))
  expect(await received).toEqual(Uint8Array.of(7))
})

test('cancelled receives leave one wait in the system, and no send rings for nobody', async () => {
  using waits = vi.spyOn(Atomics, 'waitAsync')
  using rings = vi.spyOn(Atomics, 'notify')
  const shared = threadChannel()
  for (const _ of range(20)) {
    const stop = new AbortController()
    const cancelled = failure(shared.receive({ signal: stop.signal }))
    await yieldNow()
    stop.abort()
    await cancelled
  }
  for (const _ of range(20)) {
    shared.trySend(Uint8Array.of(1))
    await turns(1)
  }
  expect([waits.mock.calls.length, rings.mock.calls.length]).toEqual([1, 1])
})

test('while another thread is within a call, a try fails, and a wait goes on afterwards', async () => {
  await using work = threadPool(fixture, { size: 1 })
  async function whileHeld(shared, side, tryIt, wait) {
    const gate = new Int32Array(new SharedArrayBuffer(4))
    const theirs = work.offload('holdLock', [shared.handle, side, gate])
    await expect.poll(() => Atomics.load(gate, 0), { interval: 2, timeout: 50_000 }).toBe(1)
    const tried = tryIt()
    const mine = wait()
    await turns(100)
    Atomics.store(gate, 0, 2)
    Atomics.notify(gate, 0)
    return [tried, await theirs, await mine]
  }
  const shared = threadChannel({ size: 256 })
  shared.trySend(new Uint8Array(224))
  shared.tryReceive()
  const small = Uint8Array.of(1)
  const sends = [() => shared.trySend(small), () => shared.send(small)]
  expect(await whileHeld(shared, 'send', ...sends)).toEqual([false, true, undefined])
  const receives = [() => shared.tryReceive(), () => shared.receive()]
  expect(await whileHeld(shared, 'receive', ...receives)).toEqual([undefined, 40, small])
})

describe('the end of a thread', () => {
  async function afterWorker(shared, code) {
    const program = `import('node:worker_threads').then(async ({ workerData }) => { ${code} })`
    const worker = new Worker(program, { eval: true, workerData: shared.handle })
    shared.watch(worker)
    await once(worker, 'exit')
    return shared.closed
  }

  test('leaves the channel open if it was clean', async () => {
    const code = `await (await import('${fixture}')).produce(workerData, 0, 1)`
    const shared = threadChannel()
    expect([await afterWorker(shared, code), shared.length]).toEqual([false, 1])
  })

  test('leaves it open if that thread had not opened it, however often others have', async () => {
    const shared = threadChannel({ size: 16 })
    for (const _ of range(4100)) openThreadChannel(shared.handle)
    expect(await afterWorker(shared, 'process.exit(1)')).toBe(false)
  })

  test('closes a channel of which the owner of the pool has kept only the handle', async () => {
    await using work = threadPool(fixture, { size: 1 })
    const { handle } = threadChannel()
    const forgotten = new WeakRef(threadChannel().handle.memory)
    await delay(0)
    globalThis.gc()
    expect(forgotten.deref()).toBeUndefined()
    await failure(work.offload('sendAndDie', [handle]))
    const shared = openThreadChannel(handle)
    expect([shared.closed, shared.tryReceiveMany(1).length]).toEqual([true, 1])
    expect(() => shared.tryReceive()).toThrow(ThreadCrashError)
  })
})
