// What the calls of local and thread channels do at their edges: bad arguments, a close, a full queue.
import { getEventListeners } from 'node:events'
import { inspect } from 'node:util'
import { ChannelClosedError, channel } from '@x/channels'
import { threadChannel } from '@x/channels/threads'
import { CancelledError, delay, go, run, taskTree, withTimeout, yieldNow } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test, vi } from 'vitest'
import { collect, failure, range } from '#test-support'

const boom = new Error('boom')
const codec = { encode: (n) => Uint8Array.of(n), decode: ([n]) => n }
const virtual = (body) => run(body, { scheduler: new TestScheduler() })

describe.each([
  ['local', () => channel(2)],
  ['thread', () => threadChannel({ size: 32, codec })],
])('a %s channel with room for two', (_, open) => {
  test('refuses bad arguments, and moves no value', async () => {
    const one = open()
    one.trySend(1)
    expect(() => one.trySendMany('ab')).toThrow('The values must be an array, got string')
    await expect(one.sendMany(new Set([1]))).rejects.toThrow('must be an array, got object')
    await expect(one.sendMany('ab', { signal: AbortSignal.abort() })).rejects.toThrow(TypeError)
    expect(() => one.tryReceiveMany(0)).toThrow('max must be an integer of at least 1, got 0')
    await expect(one.receiveMany(0)).rejects.toThrow('max must be')
    await expect(collect(one.batches(0))).rejects.toThrow('max must be')
    expect(() => one.batches(2, { linger: -1 })).toThrow('linger must be')
    expect(() => one.onSend(1)).toThrow('The handler of a case must be a function, got undefined')
    expect(() => one.onReceive('x')).toThrow('The handler of a case must be a function, got string')
    expect(one.length).toBe(1)
  })

  test('takes and gives as many as need no wait', () => {
    const one = open()
    expect([one.tryReceiveMany(9), one.trySendMany([1, 2, 3])]).toEqual([[], 2])
    expect([one.tryReceiveMany(1), one.trySendMany([3, 4])]).toEqual([[1], 1])
    expect([one.tryReceiveMany(9), one.length]).toEqual([[2, 3], 0])
  })

  test('is closed by using, and its try calls then throw', () => {
    const one = open()
    {
      using held = one
      held.trySend(1)
    }
    const refusal = (unsent) => expect.objectContaining({ code: 'ERR_CHANNEL_CLOSED', unsent })
    expect(() => one.trySend(2)).toThrow(refusal([2]))
    expect(() => one.trySendMany([2, 3])).toThrow(refusal([2, 3]))
    expect(one.tryReceiveMany(9)).toEqual([1])
    expect(() => one.tryReceiveMany(9)).toThrow('Cannot receive: the channel is closed')
  })

  test('gives the error of its first close to receivers, and as a cause to senders', async () => {
    const one = open()
    one.close(boom)
    one.close(new Error('too late'))
    expect(await failure(one.receiveMany(2))).toBe(boom)
    expect((await failure(one.send(1))).cause).toBe(boom)
    const refusal = await failure(one.sendMany([1, 2]))
    expect([refusal.cause, refusal.unsent, refusal.value]).toEqual([boom, [1, 2], 1])
  })

  test('ends a receiveMany that waits when it is closed', async () => {
    const one = open()
    const waiting = failure(one.receiveMany(2))
    one.close()
    expect(await waiting).toBeInstanceOf(ChannelClosedError)
  })

  test('sends nothing of a batch that is cancelled already', async () => {
    const one = open()
    const error = await failure(one.sendMany([1, 2], { signal: AbortSignal.abort('why') }))
    expect(error).toBeInstanceOf(CancelledError)
    expect([error.cause, error.unsent, one.length]).toEqual(['why', [1, 2], 0])
  })

  test('hands each cancelled batch of one task its own values back', async () => {
    const one = open()
    let errors
    await go(async () => {
      errors = await Promise.all([one.sendMany([1, 2, 3]), one.sendMany([4, 5])].map(failure))
    }).stop()
    expect(errors.map(({ unsent }) => unsent)).toEqual([[3], [4, 5]])
  })

  test('lets no try call overtake a call that waits', async () => {
    const one = open()
    const first = one.receive()
    one.trySend(1)
    expect([one.tryReceive(), one.tryReceiveMany(9), await first]).toEqual([undefined, [], 1])
    one.trySendMany([2, 3])
    const sent = one.send(4)
    expect([one.tryReceive(), one.trySend(5)]).toEqual([{ value: 2 }, false])
    await sent
    expect(one.tryReceiveMany(9)).toEqual([3, 4])
  })

  test('ends the reads that wait when their shared iterator is left', async () => {
    const one = open()
    const values = one.values()
    const waiting = range(3).map(() => values.next())
    await values.return()
    one.trySend(1)
    expect((await Promise.all(waiting)).map(({ done }) => done)).toEqual([true, true, true])
    expect(one.tryReceive()).toEqual({ value: 1 })
  })
})

test('trySendMany serves the receivers that wait before it buffers', async () => {
  const one = channel(1)
  const waiting = [one.receive(), one.receive()]
  expect([one.trySendMany([1, 2, 3, 4]), await Promise.all(waiting)]).toEqual([3, [1, 2]])
  expect(one.peek()).toEqual({ value: 3 })
})

test('a batch takes from the senders that wait, and the rest of theirs refills the buffer', async () => {
  const one = channel(2)
  const sent = [one.sendMany([1, 2, 3]), one.sendMany([4, 5, 6, 7])]
  expect([one.tryReceiveMany(4), one.length]).toEqual([[1, 2, 3, 4], 2])
  expect([one.tryReceiveMany(1), one.length]).toEqual([[5], 2])
  await Promise.all(sent)
  expect(one.tryReceiveMany(9)).toEqual([6, 7])
})

test('a receiveMany that waited takes the whole burst that woke it, up to its max', async () => {
  const one = channel(9)
  const waiting = one.receiveMany(3)
  one.trySendMany([1, 2, 3, 4])
  expect([await waiting, one.length]).toEqual([[1, 2, 3], 1])
})

test('an iterator that loops share keeps none of the values that it gave', async () => {
  const one = channel(0)
  const values = one.values()
  const first = values.next()
  const given = await (async () => {
    const second = values.next()
    one.trySendMany([1, {}])
    return new WeakRef((await second).value)
  })()
  await delay(0)
  globalThis.gc()
  expect([given.deref(), (await first).value]).toEqual([undefined, 1])
  await values.return()
})

test.each([
  [undefined, 'a channel'],
  ['jobs', 'channel "jobs"'],
])('the task tree tells the waits of a channel named %s', async (name, label) => {
  const [empty, full] = [channel(0, { name }), channel(0, { name })]
  await using _receiver = go(() => empty.receive())
  await using _sender = go(() => full.send(1))
  expect(taskTree().flatMap((task) => task.waitingFor)).toEqual([
    `a value from ${label}`,
    `room in ${label}`,
  ])
  expect(inspect(full)).toContain('senders: 1, receivers: 0')
})

describe('a lingering batch', () => {
  test('that is cancelled as its first value arrives gives that, and the next read throws', () =>
    virtual(async () => {
      const [one, stop] = [channel(9), new AbortController()]
      const batches = one.batches(9, { linger: 1000, signal: stop.signal })
      const first = batches.next()
      one.trySend(1)
      stop.abort()
      expect((await withTimeout(1, () => first)).value).toEqual([1])
      one.trySend(2)
      await expect(batches.next()).rejects.toThrow(CancelledError)
      expect(one.length).toBe(1)
    }))

  test('that meets a message which cannot be decoded gives its values, the error once, and goes on', async () => {
    const decode = ([n]) => {
      if (n === 0) throw boom
      return n
    }
    const one = threadChannel({ codec: { ...codec, decode } })
    const batches = one.batches(2, { linger: Infinity })
    one.trySend(1)
    const first = batches.next()
    await yieldNow()
    one.trySendMany([0, 2, 3])
    expect([(await first).value, await failure(batches.next())]).toEqual([[1], boom])
    expect((await batches.next()).value).toEqual([2, 3])
  })

  test('leaves no timer and no listener once it is full', async () => {
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout')
    using listen = vi.spyOn(EventTarget.prototype, 'addEventListener')
    const one = channel(9)
    const batches = one.batches(2, { linger: 86_400_000 })
    const before = timers().length
    for (const n of range(20)) {
      one.trySend(n)
      const batch = batches.next()
      await yieldNow()
      one.trySend(n)
      expect((await batch).value).toEqual([n, n])
    }
    const listeners = listen.mock.contexts.map((signal) => getEventListeners(signal, 'abort'))
    expect(Math.max(...listeners.map(({ length }) => length))).toBeLessThan(10)
    expect(timers().length - before).toBeLessThan(10)
  })
})
