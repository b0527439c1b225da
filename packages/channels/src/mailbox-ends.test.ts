// Who learns what when a mailbox or a spawned task ends.
import { inspect } from 'node:util'
import { ChannelClosedError, mailbox, PeerEndedError, spawn } from '@x/channels'
import { currentTask, delay, go, run, scope, TimeoutError, withTimeout } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { collect, failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const boom = new Error('boom')
const nothing = () => {}
const crash = () => Promise.reject(boom)
const virtual = (body) => run(body, { scheduler: new TestScheduler() })

test('bad arguments are refused', () => {
  expect(() => spawn('main')).toThrow('The body must be a function, got string')
  expect(() => mailbox().spawn()).toThrow('The body must be a function, got undefined')
  expect(() => mailbox({ capacity: -1 })).toThrow('capacity must be')
  expect(() => mailbox({ maxNotices: -1 })).toThrow('maxNotices must be')
})

test('an address is named after its body, and shows whether it has ended', async () => {
  const worker = spawn(function printer() {})
  await worker.task
  expect([worker.task.name, inspect(worker)]).toEqual([
    'printer',
    "Address { name: 'printer', ended: true }",
  ])
})

test('using closes it, and ends the receives that wait', async () => {
  let waiting
  {
    using me = mailbox()
    waiting = [failure(me.receive()), collect(me)]
  }
  expect(await Promise.all(waiting)).toEqual([expect.any(ChannelClosedError), []])
})

test('a closed mailbox gives the messages that it holds, and then its end', async () => {
  const me = mailbox()
  me.address.trySend(1)
  me.close()
  expect(() => me.address.trySend(2)).toThrow(expect.objectContaining({ unsent: [2] }))
  expect([await me.receive(), await failure(me.receive())]).toEqual([
    1,
    expect.any(ChannelClosedError),
  ])
})

test('a receive makes room for the sender that has waited longest', async () => {
  const me = mailbox({ capacity: 1 })
  const sends = [1, 2, 3].map((n) => me.address.send(n))
  expect([me.tryReceive(), me.length]).toEqual([{ value: 1 }, 1])
  await sends[1]
  expect([me.tryReceive(), me.tryReceive(), me.tryReceive()]).toEqual([
    { value: 2 },
    { value: 3 },
    undefined,
  ])
  await sends[2]
})

test('a message passes a receiver whose match throws or says no, to one that wants it', async () => {
  const me = mailbox()
  const throws = failure(me.receive({ match: () => JSON.parse('') }))
  const [picky, easy] = [me.receive({ match: (n) => n === 2 }), me.receive()]
  for (const n of [1, 2]) me.address.trySend(n)
  expect([(await throws).name, await easy, await picky, me.length]).toEqual([
    'SyntaxError',
    1,
    2,
    0,
  ])
})

test('a task that a closed mailbox spawns learns at once that its owner has ended', () =>
  virtual(async () => {
    const me = mailbox({ name: 'boss' })
    me.close()
    const error = await me.spawn((self) => failure(self.receive())).task
    expect([error.message, error.peer]).toEqual(['Cannot receive: "boss" has ended', me.address])
  }))

test("the owner's end is told once, even with no room for notices", () =>
  virtual(async () => {
    const me = mailbox()
    const body = async (self) => {
      await delay(1)
      return [await failure(self.receive()), await failure(self.receive({ timeout: 5 }))]
    }
    const { task } = me.spawn(body, { maxNotices: 0 })
    me.close()
    const [first, second] = await task
    expect([first.peer, second.code]).toEqual([me.address, 'ERR_TIMEOUT'])
  }))

test('a task that is cancelled before it starts has ended, and its owner is told', () =>
  virtual(async () => {
    using me = mailbox()
    const worker = me.spawn(expect.unreachable, { link: true, signal: AbortSignal.abort() })
    expect([worker.ended, (await failure(me.receive())).peer]).toEqual([true, worker])
  }))

test('the end of a linked task is news for one receive, and ends a loop with an error', () =>
  virtual(async () => {
    using me = mailbox()
    me.spawn(() => delay(1), { link: true })
    const errors = await Promise.all([collect(me), me.receive({ timeout: 5 })].map(failure))
    expect(errors).toEqual([expect.any(PeerEndedError), expect.any(TimeoutError)])
  }))

test('a task that is linked and supervised gives one notice, and an unlinked one none', () =>
  virtual(async () => {
    using me = mailbox()
    me.spawn(nothing)
    me.spawn(crash, { link: true, supervise: true })
    expect((await failure(me.receive())).cause).toBe(boom)
    await expect(me.receive({ timeout: 5 })).rejects.toThrow(TimeoutError)
  }))

test('a supervised task that crashes while its owner is cancelled fails the owner', () =>
  virtual(async () => {
    using me = mailbox()
    const owner = () =>
      scope(() => {
        me.spawn(() => delay(Infinity).catch(crash), { supervise: true })
        currentTask().cancel()
      })
    expect(await failure(owner())).toBe(boom)
  }))

test('a time limit that cuts a supervised task short is not taken for success', () =>
  virtual(async () => {
    using me = mailbox()
    const start = () => void me.spawn(() => delay(Infinity), { supervise: true })
    await expect(withTimeout(5, start)).rejects.toThrow(TimeoutError)
  }))

test('a notice that is received makes room for another, and counted ones come once each', () =>
  virtual(async () => {
    const warnings = watchWarnings()
    using me = mailbox({ maxNotices: 1 })
    const end = (name) => me.spawn(nothing, { link: true, name }).task
    const peer = async () => (await failure(me.receive({ timeout: 5 }))).peer
    await end('first')
    await end('counted')
    expect((await peer()).name).toBe('first')
    await end('third')
    expect((await peer()).name).toBe('third')
    const counted = await peer()
    expect([counted.ended, await peer(), warnings]).toEqual([true, undefined, []])
    expect(() => counted.trySend(1)).toThrow(ChannelClosedError)
    await expect(counted.send(1)).rejects.toThrow(ChannelClosedError)
  }))

test('a crash is warned of once when its owner closes, and can still be received', async () => {
  const warnings = watchWarnings()
  const me = mailbox()
  await run(() => {
    me.spawn(crash, { supervise: true, name: 'worker' })
    me.spawn(nothing, { link: true })
  })
  me.close()
  me.close()
  expect(warnings.map(({ message }) => message)).toEqual([
    '"worker" has failed, and its owner has ended without hearing of that: Error: boom',
  ])
  const notices = [await failure(me.receive()), await failure(me.receive())]
  expect(notices.map(({ cause }) => cause)).toContain(boom)
})

test('an owner keeps no task that has ended, and a closed one none at all', async () => {
  const [open, closed] = [mailbox(), mailbox()]
  const inboxes = []
  const note = (self) => void inboxes.push(new WeakRef(self))
  await go(() => {
    open.spawn(note)
    closed.spawn((self) => collect(self, note(self)))
    closed.close()
  })
  await delay(0)
  globalThis.gc()
  expect(inboxes.map((inbox) => inbox.deref())).toEqual([undefined, undefined])
  expect([open.address.ended, closed.address.ended]).toEqual([false, true])
})
