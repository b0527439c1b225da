import { mailbox, PeerEndedError, spawn } from '@x/channels'
import {
  Condition,
  currentScheduler,
  currentTask,
  delay,
  eventLoopScheduler,
  Fiber,
  generator,
  go,
  run,
  yieldNow,
} from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect } from 'vitest'
import { collect, failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { onTestClock, table } from './table.ts'

/** Runs `main` on a scheduler of our own, and gives the calls that this got. */
async function callsOf(main) {
  const calls = []
  const noting = (name) => (first, second) => {
    calls.push(second ? `${name} ${first.name}` : name)
    return eventLoopScheduler[name](first, second)
  }
  const members = ['start', 'spawn', 'yield', 'wake'].map((name) => [name, noting(name)])
  await run(main, {
    name: 'main',
    scheduler: { ...eventLoopScheduler, ...Object.fromEntries(members) },
  })
  return calls
}

const crash = () => Promise.reject(new Error('crash'))

table('std.concurrency', {
  async '`Scheduler`, `scheduler = …`'() {
    const scheduler = { ...eventLoopScheduler }
    expect(await run(() => go(currentScheduler), { scheduler })).toBe(scheduler)
    expect(currentScheduler()).toBe(eventLoopScheduler)
  },

  async '`FiberScheduler`'() {
    for (const scheduler of [eventLoopScheduler, new TestScheduler()])
      expect(await run(() => go(() => delay(1).then(() => 7)), { scheduler })).toBe(7)
  },

  async '`start`, `spawn`, `yield`'() {
    const calls = await callsOf(() => void go(() => yieldNow(), { name: 'child' }))
    expect(calls[0]).toBe('start')
    expect(calls).toEqual(expect.arrayContaining(['spawn child', 'yield']))
  },

  async '`newCondition`'() {
    const calls = await callsOf(async () => {
      const condition = new Condition()
      go(() => condition.mutex.withLock(() => condition.wait()), { name: 'sleeper' })
      await yieldNow()
      condition.signal()
    })
    expect(calls).toContain('wake sleeper')
  },

  async '`thisInfo`'() {
    const name = () => currentTask().name
    expect([await go(name, { name: 'mine' }), currentTask()]).toEqual(['mine', undefined])
  },

  '`spawn`': onTestClock(async () => {
    expect(await spawn((self) => self.owner).task).toBe(undefined)
    using me = mailbox()
    expect(await me.spawn((self) => self.owner).task).toBe(me.address)
  }),

  async '`spawnLinked`'() {
    const warnings = watchWarnings()
    await spawn(() => {}, { link: true }).task
    expect(warnings[0].message).toContain('has an owner to tell')
    await expect(run(() => void mailbox().spawn(crash, { link: true }))).rejects.toThrow('crash')
  },

  '`Tid`, `thisTid`, `ownerTid`': onTestClock(async () => {
    using me = mailbox()
    const child = me.spawn(async (self) => {
      await self.owner.send(self.address)
      return await self.receive()
    })
    await (await me.receive()).send('hello')
    expect(await child.task).toBe('hello')
  }),

  '`send`, `receive`, `receiveOnly`, `receiveTimeout`': onTestClock(async () => {
    using me = mailbox({ capacity: 1 })
    await me.address.send('other')
    expect(me.address.trySend('too many')).toBe(false)
    const error = await failure(me.receive({ match: (message) => message === 1, timeout: 1 }))
    expect([error.code, await me.receive()]).toEqual(['ERR_TIMEOUT', 'other'])
  }),

  '`OwnerTerminated`, `LinkTerminated`': onTestClock(async () => {
    const me = mailbox()
    me.spawn(crash, { supervise: true })
    const notice = await failure(me.receive())
    expect([notice instanceof PeerEndedError, notice.cause.message]).toEqual([true, 'crash'])
    const child = me.spawn((self) => failure(self.receive()))
    me.close()
    expect(await child.task).toBeInstanceOf(PeerEndedError)
  }),

  '`Generator`, `yield(value)`': onTestClock(async () => {
    using me = mailbox()
    const doubler = me.spawn(async (self) => {
      let i = 0
      while (i < 9) i = await self.receive()
      await self.owner.send(i * 2)
    })
    const numbers = generator(async (emit) => {
      for (let i = 1; i < 10; i++) await emit(i)
    })
    for await (const number of numbers) await doubler.send(number)
    expect(await me.receive()).toBe(18)
  }),

  async '`empty`, `front`, `moveFront`, `popFront`'() {
    const numbers = generator((emit) => emit(1).then(() => emit(2)))
    const seen = [numbers.front]
    for (await numbers.call(); numbers.state !== 'term'; await numbers.call())
      seen.push(numbers.front, numbers.front)
    expect([...seen, numbers.front]).toEqual([undefined, 1, 1, 2, 2, undefined])
  },

  async '`Fiber`: `call`, `reset`, `state`, `yield`, `yieldAndThrow`'() {
    const fiber = new Fiber(async (self) => {
      await self.yield(self.state)
      await self.yieldAndThrow('on the way')
      throw 'at the end'
    })
    expect([fiber.state, (await fiber.call()).value]).toEqual(['hold', 'exec'])
    expect([await failure(fiber.call()), fiber.state]).toEqual(['on the way', 'hold'])
    expect([await failure(fiber.call()), fiber.state]).toEqual(['at the end', 'term'])
    fiber.reset((self) => self.yield('again'))
    expect(await collect(fiber)).toEqual(['again'])
  },

  async '`Fiber.getThis`, `~this`'() {
    let isCleanedUp = false
    const fiber = new Fiber((self) => self.yield(Fiber.current).finally(() => (isCleanedUp = true)))
    expect((await fiber.call()).value).toBe(fiber)
    expect([Fiber.current, isCleanedUp]).toEqual([undefined, false])
    await fiber.close()
    expect([fiber.state, isCleanedUp]).toEqual(['term', true])
  },
})
