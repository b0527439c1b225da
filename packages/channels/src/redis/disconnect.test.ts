import { inspect } from 'node:util'
import { describe, expect, test } from 'vitest'
import { failure, hasTool } from '#test-support'
import { startRedis } from '#test-support/redis'
import { stats } from '../durable/stores.fixture.mjs'
import { behindFront, front, soon } from './front.fixture.mjs'
import { open } from './redis.fixture.mjs'
import { HEARTBEAT, POLL, STALL_CHECK, stopTime } from './time.fixture.mjs'

const DISCONNECTED = { code: 'ERR_REDIS_DISCONNECTED' }
/** How long a disconnect waits for the server to delete its receipts. */
const LEAVE = 500

const timersLeft = (time) => [POLL, HEARTBEAT, STALL_CHECK].flatMap(time.pending)
const receipts = (redis) => redis.cli('HKEYS x:{jobs}:state').match(/^(sent|took):/gm) ?? []

describe.skipIf(!hasTool('redis-server'))('a disconnect from Redis', () => {
  test('turns away the calls that wait, and all later ones', async () => {
    const time = stopTime(POLL)
    const { node, jobs, other } = await behindFront({ capacity: 1 })
    await other.send('job')
    await other.claim()
    const waiting = [jobs.receive(), jobs.send('more')].map(failure)
    await soon(() => node.seen().length >= 3 && time.pending(POLL).length === 2)
    await jobs.disconnect()
    const later = [jobs.receive(), jobs.send('late'), jobs.count(), jobs.close()].map(failure)
    for (const error of [...waiting, ...later]) expect(await error).toMatchObject(DISCONNECTED)
    await soon(() => node.connections === 0)
    expect([node.accepted, time.pending(POLL)]).toEqual([2, []])
  })

  test('leaves no timer, also of a connection that broke while it was idle', async () => {
    const [time, node] = [stopTime(POLL), await front(await startRedis())]
    const jobs = await open(node)
    await node.hangUp()
    await jobs.count()
    expect(timersLeft(time).map((timer) => timer.hasRef())).toEqual([false, false])
    await jobs.disconnect()
    expect(timersLeft(time)).toEqual([])
  })

  test('follows an opening that fails', async () => {
    const [time, node] = [stopTime(), await front(await startRedis())]
    void node.plan('refuse', 'ERR no')
    await expect(open(node)).rejects.toThrow('ERR no')
    await soon(() => node.connections === 0)
    expect(timersLeft(time)).toEqual([])
  })

  test('ends each delivery, whose verdict then does nothing', async () => {
    const { jobs, other } = await behindFront()
    await jobs.send('job')
    const delivery = await jobs.claim()
    await jobs.disconnect()
    expect(delivery.signal.reason.cause).toBe('the channel was disconnected')
    await delivery.ack()
    expect(await other.stats()).toEqual(stats({ ready: 1 }))
    expect(inspect(jobs)).toBe("RedisChannel { name: 'jobs', held: 0, connected: false }")
  })

  test('hands back a message that is on its way, and gives it to no caller', async () => {
    const { node, jobs, other } = await behindFront()
    await other.send('job')
    const [answer, claim] = [node.plan('holdAnswer'), failure(jobs.claim())]
    const passOn = await answer
    const left = jobs.disconnect()
    await other.count()
    passOn()
    await left
    expect([await claim, await other.stats()]).toMatchObject([DISCONNECTED, stats({ ready: 1 })])
    expect((await other.claim()).attempt).toBe(1)
  })

  test('hands back what a lost answer held, and keeps the receipt that bars a late command', async () => {
    const time = stopTime(20)
    const { redis, node, jobs, other } = await behindFront()
    await other.send('job')
    await other.disconnect()
    void node.plan('loseAnswer')
    const claim = failure(jobs.claim())
    await time.reach(20)
    await jobs.disconnect()
    expect([await claim, receipts(redis)]).toMatchObject([DISCONNECTED, ['took:']])
    const next = await open(redis)
    expect(await next.stats()).toEqual(stats({ ready: 1 }))
    expect((await next.claim()).attempt).toBe(1)
  })

  test('waits for a verdict that is on its way', async () => {
    const time = stopTime()
    const { node, jobs, other } = await behindFront()
    await other.send('job')
    const delivery = await jobs.claim()
    const [script, acked] = [node.next(), delivery.ack()]
    const { pass } = await script
    const left = jobs.disconnect()
    await other.count()
    time.fire(LEAVE)
    await other.count()
    pass()
    await Promise.all([acked, left])
    expect(await other.count()).toBe(0)
  })

  test('does not wait long for a server that hangs, and fails the calls that do', async () => {
    const time = stopTime()
    const { node, jobs } = await behindFront({ reconnectTimeout: 0 })
    await jobs.send('job')
    const [script, count] = [node.next(), failure(jobs.count())]
    await script
    const left = jobs.disconnect()
    await soon(() => node.seen().length === 3)
    time.fire(LEAVE)
    await left
    expect(await count).toMatchObject(DISCONNECTED)
  })
})
