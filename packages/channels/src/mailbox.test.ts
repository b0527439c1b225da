import { ChannelClosedError, mailbox, PeerEndedError, spawn } from '@x/channels'
import { delay, generator, go, run, TimeoutError } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test, vi } from 'vitest'
import { collect, failure, range } from '#test-support'

const few = { seeds: 20 }

test("std.concurrency's example: a generator feeds a task, which answers 18", () =>
  explore(async () => {
    using me = mailbox()
    const child = me.spawn(
      async (self) => {
        let i = 0
        while (i < 9) i = await self.receive()
        await self.owner.send(i * 2)
      },
      { capacity: 2 },
    )
    const numbers = generator(async (emit) => {
      for (let i = 1; i < 10; i++) await emit(i)
    })
    for await (const number of numbers) await child.send(number)
    expect(await me.receive()).toBe(18)
  }, few))

test('receives only what matches, even past a full mailbox, and times out', () =>
  explore(async (clock) => {
    const me = mailbox({ capacity: 2 })
    for (const message of [1, 2, 3, 'wanted']) go(() => me.address.send(message))
    expect([me.length, me.address.trySend(4)]).toEqual([2, false])
    expect(await me.receive({ match: (message) => message === 'wanted' })).toBe('wanted')
    await expect(me.receive({ match: (message) => message === 9, timeout: 30 })).rejects.toThrow(
      TimeoutError,
    )
    expect([
      clock.now(),
      await me.receive({ match: (n) => n === 2 }),
      await me.receive(),
      me.tryReceive(),
    ]).toEqual([30, 2, 1, { value: 3 }])
  }, few))

test('a match that throws fails its receiver, and the message is kept', async () => {
  const me = mailbox()
  const received = failure(me.receive({ match: (message) => message.a.b }))
  await me.address.send({})
  expect([await received, me.length]).toEqual([expect.any(TypeError), 1])
})

test('each side notices that the other has ended, after its messages', () =>
  explore(async () => {
    const me = mailbox({ name: 'boss' })
    const brief = me.spawn((self) => self.owner.send(self.address), { link: true })
    const [loyal, looping] = [me.spawn((self) => failure(self.receive())), me.spawn(collect)]
    expect(await me.receive()).toBe(brief)
    expect((await failure(me.receive())).peer).toBe(brief)
    await expect(brief.send('late')).rejects.toThrow(ChannelClosedError)
    await looping.send('last')
    me.close()
    expect(await loyal.task).toEqual(new PeerEndedError(me.address))
    expect([await looping.task, brief.ended]).toEqual([['last'], true])
  }, few))

test('a sender that waits on a task gets its message back when the task ends', () =>
  explore(async () => {
    const deaf = spawn(() => delay(5), { capacity: 0 })
    expect((await failure(deaf.send('hello'))).value).toBe('hello')
  }, few))

test("a supervised task's crash comes to its owner with its cause, and the owner goes on", () =>
  explore(async () => {
    using me = mailbox()
    const boom = new Error('boom')
    const crash = () => delay(1).then(() => Promise.reject(boom))
    for (const body of [crash, () => void go(crash)]) {
      const worker = me.spawn(body, { supervise: true, name: 'worker' })
      const notice = await failure(me.receive())
      expect(notice.message).toBe('Cannot receive: "worker" has failed: boom')
      expect([notice.peer, notice.cause, worker.task.state]).toEqual([worker, boom, 'failed'])
    }
    me.spawn(() => delay(Infinity), { supervise: true }).task.cancel()
    expect(await failure(me.receive())).not.toHaveProperty('cause')
    await expect(me.receive({ timeout: 9 })).rejects.toThrow(TimeoutError)
  }, few))

test('a crash that no owner is left to hear of fails the parent', async () => {
  const crashed = run(() => {
    using me = mailbox()
    me.spawn(() => delay(0).then(() => Promise.reject(new Error('boom'))), { supervise: true })
  })
  await expect(crashed).rejects.toThrow('boom')
})

test.each(['link', 'supervise'])('the free spawn ignores %s, with a warning', async (option) => {
  using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  expect(await run(() => spawn(() => 'done', { [option]: true }).task)).toBe('done')
  expect(warned.mock.calls.map(([message]) => message)).toEqual([
    `spawn has no option "${option}". Only the spawn of a mailbox has an owner to tell.`,
  ])
})

test.each([
  ['link', () => {}],
  ['supervise', () => Promise.reject('boom')],
])('with %s, each of many notices has its own peer', async (option, body) => {
  using me = mailbox()
  const workers = await run(() => range(1500).map(() => me.spawn(body, { [option]: true })))
  const left = new Set(workers)
  for (const _ of workers) left.delete((await failure(me.receive())).peer)
  expect(left.size).toBe(0)
})

test('notices that pile up give a warning, unless maxNotices allows them', async () => {
  using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const pileUp = async (count, options) => {
    using me = mailbox(options)
    await run(() => {
      for (let i = 0; i < count; i++) me.spawn(() => {}, { link: true })
    })
    return warned.mock.calls.length
  }
  expect(await pileUp(10_001, { maxNotices: Infinity })).toBe(0)
  expect([await pileUp(10_000), await pileUp(10_002)]).toEqual([0, 1])
})

test('beyond maxNotices a mailbox counts the ends, and warns of the crashes', async () => {
  using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const me = mailbox({ maxNotices: 1 })
  await run(() => {
    for (const name of ['a', 'b']) me.spawn(() => {}, { link: true, name })
    for (const name of ['c', 'd']) me.spawn(() => Promise.reject(name), { supervise: true, name })
  })
  const names = []
  for (let i = 0; i < 4; i++) names.push((await failure(me.receive())).peer.name)
  expect(names).toEqual(['a', 'c', ...Array(2).fill('a linked task, beyond maxNotices')])
  expect(warned.mock.calls.map(([error]) => error.cause)).toEqual(['d'])
})

test('a crash that its owner has not received when it ends becomes a warning', async () => {
  using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const me = mailbox()
  await run(() => void me.spawn(() => Promise.reject('boom'), { supervise: true }))
  me.close()
  expect(warned.mock.calls.map(([error]) => error.cause)).toEqual(['boom'])
})
