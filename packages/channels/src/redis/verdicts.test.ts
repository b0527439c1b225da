// Heartbeats, and verdicts that cross each other or meet trouble.
import { inspect } from 'node:util'
import { describe, expect, test } from 'vitest'
import { failure, hasTool, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { stats } from '../durable/stores.fixture.mjs'
import { behindFront, soon } from './front.fixture.mjs'
import { makeOverdue, open } from './redis.fixture.mjs'
import { BACK_OFF, HEARTBEAT, stopTime } from './time.fixture.mjs'

const DAY = 86_400_000

async function holding(options, ...stoppedTimers) {
  const time = stopTime(...stoppedTimers)
  const all = await behindFront(options)
  await all.other.send('job')
  const delivery = await all.jobs.claim()
  all.node.forget()
  return { ...all, time, delivery }
}

describe.skipIf(!hasTool('redis-server'))('a verdict on Redis', () => {
  test('counts only if it is the first, and later ones are not sent', async () => {
    const { node, jobs, delivery } = await holding()
    await Promise.all([
      delivery.bury('first'),
      delivery.bury('second'),
      delivery.retry({ delay: 1 }),
    ])
    await delivery.ack()
    expect(node.seen()).toHaveLength(1)
    expect(await jobs.deadLetters(9)).toMatchObject([{ reason: expect.stringContaining('first') }])
  })

  test.each([
    ['bury', 'stored', stats({ delayed: 1 })],
    ['bury', 'refused', stats({ dead: 1 })],
    ['ack', 'stored', stats({ delayed: 1 })],
    ['ack', 'refused', stats()],
    ['retry', 'stored', stats({ delayed: 1 })],
    ['retry', 'refused', stats({ delayed: 1 })],
  ])('%s waits to see whether a delay before it is %s', async (verdict, fate, expected) => {
    const { node, jobs, delivery } = await holding()
    // A verdict gets a second try.
    if (fate === 'refused') for (const _ of range(2)) void node.plan('refuse', 'ERR no')
    const first = delivery.retry({ delay: DAY }).then(
      () => 'stored',
      () => 'refused',
    )
    await delivery[verdict](verdict === 'retry' ? { delay: 2 * DAY } : undefined)
    expect([await first, await jobs.stats()]).toEqual([fate, expected])
  })

  test('that copies messages shares a command for at most 8 MiB of them', async () => {
    stopTime()
    const { redis, node, jobs } = await behindFront({ codec: undefined })
    const sizes = [2 ** 22, 2 ** 22, 1, 1]
    const add = (size) =>
      `EVAL "redis.call('XADD', KEYS[1], '*', 'data', ('x'):rep(${size}))" 1 x:{jobs}:stream`
    redis.cli(sizes.map(add).join('\n'))
    const deliveries = []
    while (deliveries.length < sizes.length) deliveries.push(await jobs.claim())
    node.forget()
    await Promise.all(deliveries.map((one) => one.bury()))
    const idsIn = (words) => deliveries.filter(({ id }) => words.includes(id)).length
    expect([node.seen().map(idsIn), await jobs.stats()]).toEqual([[2, 2], stats({ dead: 4 })])
  })

  test.each([
    ['a broken connection, tries once more', 'cut', 0],
    ['a silent server, gives up at once', 'timeOut', 1],
  ])('that is cancelled, and meets %s', async (_, trouble, failures) => {
    const { node, other, delivery } = await holding()
    const script = node.next()
    const acked = Promise.allSettled([delivery.ack({ signal: AbortSignal.abort() })])
    const { cut } = await script
    if (trouble === 'cut') cut()
    else node.timeOut()
    expect((await acked).filter(({ reason }) => reason?.name === 'AbortError')).toHaveLength(
      failures,
    )
    await soon(async () => (await other.count()) === 0)
  })

  test('that gave up is repeated after growing pauses, which keep no process alive', async () => {
    const { node, other, time, delivery } = await holding({ reconnectTimeout: 0 }, ...BACK_OFF)
    for (const _ of range(4)) void node.plan('cut')
    await failure(delivery.release())
    for (const pause of BACK_OFF.slice(0, 2)) {
      expect((await time.reach(pause)).hasRef()).toBe(false)
      time.fire(pause)
    }
    expect(await other.claim()).toMatchObject({ value: 'job', attempt: 1 })
  })

  test('that gave up has a last chance at a disconnect', async () => {
    const { node, jobs, other, time, delivery } = await holding({ reconnectTimeout: 0 }, 20)
    for (const _ of range(3)) void node.plan('cut')
    await failure(delivery.ack())
    await time.reach(20)
    await jobs.disconnect()
    expect(await other.count()).toBe(0)
  })

  test('that the server keeps refusing is dropped, and holds up no receive', async () => {
    const { redis, jobs, other, delivery } = await holding()
    redis.cli('ACL SETUSER default -xdel')
    await failure(delivery.ack())
    await other.send('next')
    expect((await jobs.claim()).value).toBe('next')
  })

  test('of a loop that is refused fails the loop, which hands back what it has just taken', async () => {
    const { redis, jobs, other } = await behindFront()
    await other.sendMany(['first', 'second'])
    const loop = jobs.values()
    await loop.next()
    redis.cli('ACL SETUSER default -xdel')
    expect(await failure(loop.next())).toMatchObject({ code: 'ERR_REDIS_REFUSED' })
    expect(await other.stats()).toEqual(stats({ held: 1, ready: 1 }))
    expect(await other.claim()).toMatchObject({ value: 'second', attempt: 1 })
  })
})

describe.skipIf(!hasTool('redis-server'))('the heartbeat on Redis', () => {
  test('does not overlap itself, and goes on after a beat that failed', async () => {
    const { node, jobs, time, delivery } = await holding()
    const beats = () => node.seen().filter((words) => words.includes(delivery.id)).length
    const beat = node.next()
    time.fire(HEARTBEAT)
    const { refuse } = await beat
    time.fire(HEARTBEAT)
    refuse('ERR no')
    await jobs.count()
    expect([beats(), delivery.signal.aborted]).toEqual([1, false])
    time.fire(HEARTBEAT)
    await jobs.count()
    expect(beats()).toBe(2)
  })

  test('lets go of a message that another consumer has, and sends no verdict on it', async () => {
    const { redis, node, jobs, other, time, delivery } = await holding()
    expect(inspect(jobs)).toBe("RedisChannel { name: 'jobs', held: 1, connected: true }")
    makeOverdue(redis)
    await other.claim()
    time.fire(HEARTBEAT)
    await soon(() => delivery.signal.aborted)
    expect(inspect(jobs)).toContain('held: 0')
    await delivery.release()
    expect(node.seen()).toHaveLength(1)
  })

  test('warns a receiver that may not renew its holds, and no sender', async () => {
    const seen = watchWarnings()
    const { redis } = await behindFront()
    redis.cli('ACL SETUSER default -xclaim')
    const jobs = await open(redis)
    await jobs.send('job')
    expect(seen).toEqual([])
    await jobs.receive()
    expect(seen).toMatchObject([
      { code: 'X_REDIS_RIGHTS', message: expect.stringMatching(/XCLAIM/) },
    ])
  })
})
