import { threadId } from 'node:worker_threads'
import { channel, select } from '@x/channels'
import {
  Condition,
  delay,
  go,
  Mutex,
  pool,
  RecursiveMutex,
  run,
  runScheduler,
  threadPool,
  yieldNow,
} from '@x/scheduler'
import { expect } from 'vitest'
import { collect, range, script } from '#test-support'
import { onTestClock, table } from './table.ts'
import { workModule } from './work-module.ts'

table('Photon', {
  async '`initPhoton`'() {
    const program = "import { go } from '@x/scheduler'; go(() => console.log('ran'))"
    expect(await script(import.meta.dirname, program)).toMatchObject({ code: 0, stdout: 'ran\n' })
  },

  async '`runPhoton`, `runScheduler`'() {
    const ended = []
    const later = (name) => go(() => delay(1).then(() => ended.push(name)))
    await run(() => void later('child'))
    expect(ended).toEqual(['child'])
    later('root')
    await runScheduler()
    expect(ended).toEqual(['child', 'root'])
  },

  async '`go`, `goOnSameThread`, `Task`'() {
    let ranOn
    const task = go(() => (ranOn = threadId))
    expect(ranOn).toBe(threadId)
    expect(await task.join()).toBe(threadId)
  },

  async '`offload`'() {
    await using threads = threadPool(workModule())
    expect(await threads.offload('add', [1, 2])).toBe(3)
    expect(await threads.offload('thread', [])).not.toBe(threadId)
  },

  async '`schedulerThreads`'() {
    await using threads = threadPool(workModule(), { size: 1 })
    await threads.offload('thread', [])
    expect(threads.stats().threads).toBe(1)
  },

  async '`delay`, `yield`'() {
    for (const pause of [() => delay(0), yieldNow]) {
      const order = []
      const twice = (name) => async () => {
        order.push(name)
        await pause()
        order.push(name)
      }
      await run(() => void [go(twice('a')), go(twice('b'))])
      expect(order.join('')).toBe('abab')
    }
    await onTestClock(async (clock) => {
      await delay(1500)
      expect(clock.now()).toBe(1500)
    })()
  },

  '`mutex`, `recursiveMutex`, `condition`': onTestClock(async () => {
    const mutex = new Mutex()
    const changed = new Condition(mutex)
    let counter = 0
    const count = async () => {
      for (const _ of range(100)) {
        await mutex.lock()
        const seen = counter
        await delay(1)
        counter = seen + 1
        changed.signal()
        mutex.unlock()
      }
    }
    go(count)
    go(count)
    await mutex.withLock(async () => {
      while (counter < 200) await changed.wait()
    })
    const recursive = new RecursiveMutex()
    expect(await recursive.withLock(() => recursive.withLock(() => counter))).toBe(200)
  }),

  '`lock`, `tryLock`, `locked`, `unlock`': onTestClock(async () => {
    for (const lock of [new Mutex(), new RecursiveMutex()]) {
      await lock.lock()
      expect([lock.locked, await go(() => lock.tryLock())]).toEqual([true, false])
      lock.unlock()
      expect(() => lock.unlock()).toThrow()
      expect([lock.locked, lock.tryLock()]).toEqual([false, true])
      lock.unlock()
    }
  }),

  '`channel`, `put`, `close`': onTestClock(async () => {
    const jobs = channel()
    expect(jobs.capacity).toBe(1)
    const produce = (name, ms) => async () => {
      for (const i of [1, 2]) await delay(ms).then(() => jobs.send(`${name} ${i}`))
    }
    const consumers = [go(() => collect(jobs)), go(() => collect(jobs))]
    await Promise.all([go(produce('first', 2)), go(produce('second', 3))])
    jobs.close()
    const received = await Promise.all(consumers)
    expect(received.map(({ length }) => length)).toEqual([2, 2])
    expect(received.flat().sort()).toEqual(['first 1', 'first 2', 'second 1', 'second 2'])
  }),

  async '`empty`'() {
    const values = channel(1)
    const isEmpty = () => values.closed && values.length === 0
    expect(isEmpty()).toBe(false)
    await values.send(1)
    values.close()
    expect([isEmpty(), await collect(values), isEmpty()]).toEqual([false, [1], true])
  },

  async '`front`, `popFront`'() {
    const values = channel(1)
    expect(values.peek()).toBe(undefined)
    await values.send(1)
    expect([values.peek(), await values.receive(), values.length]).toEqual([{ value: 1 }, 1, 0])
  },

  '`select`, `isChannel`': onTestClock(async () => {
    const [a, b] = [channel(99), channel(99)]
    a.trySendMany(range(99).map(() => 'a'))
    b.trySendMany(range(99).map(() => 'b'))
    const choose = (options) => select([a.onReceive((x) => x), b.onReceive((x) => x)], options)
    const chosen = async (options) =>
      new Set(await Promise.all(range(40).map(() => choose(options))))
    expect(await chosen()).toEqual(new Set('ab'))
    expect(await chosen({ biased: true })).toEqual(new Set('a'))
    expect(a.length + b.length).toBe(2 * 99 - 80)
  }),

  '`pool`, `Pooled`, `release`, `dispose`': onTestClock(async () => {
    let opened = 0
    const closed = []
    const close = (id) => closed.push(id)
    await using ids = pool({ size: 1, maxIdle: 100, open: () => ++opened, close })
    const use = async (end) => {
      const lease = await ids.acquire()
      const { value } = lease
      lease[end]()
      return value
    }
    expect([await use('release'), await use('discard'), await use('release')]).toEqual([1, 1, 2])
    expect(closed).toEqual([1])
    await delay(201)
    expect(closed).toEqual([1, 2])
  }),
})
