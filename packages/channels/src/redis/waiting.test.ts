// How calls wait for the bell, and what cancelling them does. No poll helps them here.
import { describe, expect, test } from 'vitest'
import { failure, hasTool, range } from '#test-support'
import { behindFront, soon } from './front.fixture.mjs'
import { POLL, stopTime } from './time.fixture.mjs'

const CANCELLED = { name: 'AbortError' }

async function withoutPolls(options) {
  const time = stopTime(POLL)
  const all = await behindFront(options)
  /** A first wait asks, subscribes, asks again, and then rests. */
  const rests = (scripts = 2) =>
    soon(() => all.node.seen().length >= scripts && time.pending(POLL).length > 0)
  return { ...all, time, rests }
}

describe.skipIf(!hasTool('redis-server'))('a call that waits on Redis', () => {
  test('asks nothing until the bell rings, and subscribes only once', async () => {
    const { node, jobs, other, time, rests } = await withoutPolls()
    const first = jobs.claim()
    await rests()
    await other.count()
    expect(node.seen()).toHaveLength(2)
    await other.send('first')
    expect((await first).value).toBe('first')
    const second = jobs.claim()
    await time.reach(POLL)
    await other.send('second')
    expect([(await second).value, node.accepted, time.pending(POLL)]).toEqual(['second', 2, []])
  })

  test('shares its subscription with a send that waits for room', async () => {
    const { node, jobs, other, time } = await withoutPolls({ capacity: 1 })
    await other.send('held')
    const held = await other.claim()
    const both = Promise.all([jobs.receive(), jobs.send('next')])
    await soon(() => node.seen().length >= 3 && time.pending(POLL).length === 2)
    await held.ack()
    expect([(await both)[0], node.accepted]).toEqual(['next', 2])
  })

  test('finds a message that was sent before its subscription began', async () => {
    const { node, jobs, other } = await withoutPolls()
    const [subscription, received] = [node.next('subscribe'), jobs.receive()]
    const { pass } = await subscription
    await other.send('job')
    pass()
    expect(await received).toBe('job')
  })

  test('hears a ring that overtakes the answer that there is nothing', async () => {
    const { node, jobs, other, time, rests } = await withoutPolls()
    const received = jobs.receive()
    await rests()
    const emptyAnswer = node.plan('holdAnswer')
    time.fire(POLL)
    const passOn = await emptyAnswer
    const bell = node.clients[1]
    const before = bell.bytesRead
    await other.send('job')
    await soon(() => bell.bytesRead > before)
    passOn()
    expect(await received).toBe('job')
  })

  test('subscribes again at its next poll, after a refusal or a broken connection', async () => {
    const { node, jobs, other, time, rests } = await withoutPolls()
    const [subscription, received] = [node.next('subscribe'), jobs.receive()]
    ;(await subscription).refuse('ERR not now')
    await soon(() => node.connections === 1)
    time.fire(POLL)
    await rests(3)
    await node.hangUp()
    time.fire(POLL)
    await rests(5)
    await other.send('job')
    expect([await received, node.seen('subscribe').length]).toEqual(['job', 3])
  })

  test('goes straight on after it has buried a spent message', async () => {
    const { node, jobs, other } = await withoutPolls({ maxDeliveries: 2 })
    await other.send('spent')
    for (const _ of range(2)) await (await other.claim()).retry()
    await other.close()
    await expect(jobs.receive()).rejects.toThrow('the channel is closed')
    expect([node.accepted, (await jobs.deadLetters(9)).length]).toEqual([1, 1])
  })

  test('polls at the usual pace again once no message is delayed', async () => {
    const { jobs, time } = await withoutPolls()
    await jobs.send('job', { delay: 50 })
    await jobs.receive()
    const received = jobs.receive()
    await time.reach(POLL)
    await jobs.send('next')
    expect(await received).toBe('next')
  })

  test('keeps its place when a message is too few to go round', async () => {
    const { jobs, other } = await withoutPolls()
    await other.send('a')
    const [first, second, third] = [jobs.claim(), jobs.claim(), jobs.claimMany(1000)]
    await first
    await other.sendMany(['b', 'c'])
    expect([await first, await second, ...(await third)].map(({ value }) => value)).toEqual([
      'a',
      'b',
      'c',
    ])
  })

  test('shares a command with others for at most 1000 messages', async () => {
    const { node, jobs, other } = await withoutPolls()
    await other.sendMany(range(2001))
    await Promise.all([jobs.claimMany(999), jobs.claim()])
    expect(node.seen()).toHaveLength(1)
    await Promise.all([jobs.claimMany(1000), jobs.claim()])
    expect(node.seen()).toHaveLength(3)
  })

  test('keeps the process alive, and leaves no timer and takes nothing once cancelled', async () => {
    const { node, jobs, other, time, rests } = await withoutPolls()
    const stop = new AbortController()
    const error = failure(jobs.receive({ signal: stop.signal }))
    await rests()
    expect(time.pending(POLL)[0].hasRef()).toBe(true)
    stop.abort()
    expect([await error, time.pending(POLL)]).toMatchObject([CANCELLED, []])
    await other.send('job')
    expect([(await jobs.stats()).ready, node.seen().length]).toEqual([1, 3])
  })

  test('never reaches the server if it is cancelled in the same turn', async () => {
    const { node, jobs } = await withoutPolls()
    const stop = new AbortController()
    const calls = [jobs.send('job', { signal: stop.signal }), jobs.claim({ signal: stop.signal })]
    stop.abort()
    expect(await Promise.all(calls.map(failure))).toMatchObject([CANCELLED, CANCELLED])
    expect([await jobs.count(), node.seen().length]).toEqual([0, 1])
  })

  test('that is cancelled while its command is on the way is told what that did', async () => {
    const { node, jobs, other } = await withoutPolls()
    async function cancelOnTheWay(call) {
      const [stop, script] = [new AbortController(), node.next()]
      const result = call({ signal: stop.signal })
      const { pass } = await script
      stop.abort()
      pass()
      return result
    }
    await cancelOnTheWay((options) => jobs.send('job', options))
    expect((await cancelOnTheWay((options) => jobs.claim(options))).value).toBe('job')
    expect(await failure(cancelOnTheWay((options) => jobs.claim(options)))).toMatchObject(CANCELLED)
    await other.send('next')
    expect((await jobs.claim()).value).toBe('next')
  })

  test.each([
    ['count', []],
    ['stats', []],
    ['deadLetters', [1]],
    ['deleteDeadLetters', [['1-0']]],
    ['resendDeadLetters', [['1-0']]],
  ])('%s asks nothing if it is cancelled already', async (method, args) => {
    const { node, jobs } = await withoutPolls()
    const error = await failure(jobs[method](...args, { signal: AbortSignal.abort() }))
    expect([error, node.seen()]).toMatchObject([CANCELLED, []])
  })

  test('to resend dead letters pauses while there is no room, and can be cancelled there', async () => {
    const time = stopTime(50)
    const { redis, node, jobs } = await behindFront({ capacity: 1 })
    redis.cli(
      range(2)
        .map((n) => `XADD x:{jobs}:dead * id 1-${n} reason bad data 7`)
        .join('\n'),
    )
    const stop = new AbortController()
    const error = failure(jobs.resendDeadLetters(['1-0', '1-1'], { signal: stop.signal }))
    await time.reach(50)
    time.fire(50)
    await soon(() => node.seen().length === 2)
    await time.reach(50)
    stop.abort()
    expect(await error).toMatchObject(CANCELLED)
    // The letter that has gone is not searched for again.
    expect(node.seen().map((words) => words.includes('1-0'))).toEqual([true, false])
    expect(await jobs.deadLetters(9)).toMatchObject([{ id: '1-1' }])
  })
})
