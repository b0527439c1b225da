// Sentinels and primaries that are played by fronts of one server, so that a switch takes no time.
import { describe, expect, test } from 'vitest'
import { failure, hasTool, range } from '#test-support'
import { startRedis } from '#test-support/redis'
import { front, soon } from './front.fixture.mjs'
import { open } from './redis.fixture.mjs'
import { STALL_CHECK, stopTime } from './time.fixture.mjs'

const RESUBSCRIBE = 2000
const STRAGGLER = 250
const ASK = 'SENTINEL MASTER'

const viewOf = ({ host, port }) => ['ip', host, 'port', `${port}`, 'flags', 'master']
const through = (sentinels, options) =>
  open({}, { sentinel: { name: 'main', urls: sentinels.map(({ url }) => url) }, ...options })

/** One sentinel, which names the first of three servers. */
async function playSentinel() {
  const [time, redis] = [stopTime(STRAGGLER), await startRedis()]
  const [sentinel, ...servers] = await Promise.all(range(4).map(() => front(redis)))
  const name = (server) => Object.assign(sentinel.replies, { [ASK]: () => viewOf(server) })
  name(servers[0])
  return { time, redis, sentinel, servers, name }
}

/** The same, and a channel that has subscribed and made sure of its primary. */
async function watching() {
  const group = await playSentinel()
  const { redis, sentinel, servers } = group
  const jobs = await through([sentinel], { reconnectTimeout: 0 })
  // Two probes, and the connection that stays.
  await soon(() => servers[0].accepted === 3 && servers[0].connections === 1)
  await soon(() => sentinel.connections === 1)
  async function announce(from, to, primary = 'main') {
    const [subscription] = sentinel.clients
    const before = subscription.bytesRead
    redis.cli(`PUBLISH +switch-master "${primary} ${from.host} ${from.port} ${to.host} ${to.port}"`)
    await soon(() => subscription.bytesRead > before)
  }
  /** The index of the server that gets the next call. */
  async function primary() {
    for (const server of servers) server.forget()
    await jobs.count()
    return servers.findIndex((server) => server.seen().length > 0)
  }
  async function breakConnection() {
    void servers[0].plan('cut')
    await failure(jobs.count())
  }
  return { ...group, jobs, announce, primary, breakConnection }
}

describe.skipIf(!hasTool('redis-server'))('a channel with sentinels', () => {
  test('follows each announced switch, and neither old news nor that of another primary', async () => {
    const { servers, announce, primary } = await watching()
    const [a, b, c] = servers
    await announce(a, c, 'other')
    expect([await primary(), a.accepted]).toEqual([0, 3])
    await announce(a, b)
    expect(await primary()).toBe(1)
    await announce(b, c)
    await announce(a, b)
    expect([await primary(), c.accepted]).toEqual([2, 1])
    await soon(() => a.connections + b.connections === 0)
  })

  test('subscribes again, and finds out about a switch that it has missed', async () => {
    const { time, sentinel, servers, name, primary } = await watching()
    await sentinel.hangUp()
    name(servers[1])
    time.fire(RESUBSCRIBE)
    await soon(() => servers[0].connections === 0)
    expect([await primary(), sentinel.seen('subscribe').length]).toEqual([1, 2])
  })

  test('keeps asking about a missed switch until it has an answer, and no longer', async () => {
    const { time, sentinel, servers, name, primary } = await watching()
    await sentinel.hangUp()
    name(servers[1])
    const question = sentinel.next(ASK)
    time.fire(RESUBSCRIBE)
    ;(await question).refuse('ERR not now')
    await soon(() => sentinel.connections === 1)
    expect(await primary()).toBe(0)
    time.fire(RESUBSCRIBE)
    await soon(() => servers[0].connections === 0)
    const before = sentinel.accepted
    time.fire(RESUBSCRIBE)
    expect([await primary(), sentinel.accepted]).toEqual([1, before])
  })

  test('asks again when its primary fails, also after a question that failed', async () => {
    const { sentinel, servers, name, jobs, primary, breakConnection } = await watching()
    await breakConnection()
    void sentinel.next(ASK).then(({ refuse }) => refuse('ERR not now'))
    await expect(jobs.count()).rejects.toThrow('ERR not now')
    name(servers[1])
    expect(await primary()).toBe(1)
  })

  test('leaves no connection and no timer, and asks nothing once it is disconnected', async () => {
    const { time, sentinel, jobs, breakConnection } = await watching()
    await breakConnection()
    await jobs.disconnect()
    const before = sentinel.accepted
    await expect(jobs.count()).rejects.toThrow('it was disconnected')
    await soon(() => sentinel.connections === 0)
    // The client's own timer for its next PING is as long as ours, but would keep the process alive.
    const resubscribing = time.pending(RESUBSCRIBE).filter((timer) => !timer.hasRef())
    const timers = [...resubscribing, ...time.pending(STRAGGLER), ...time.pending(STALL_CHECK)]
    expect([sentinel.accepted, timers]).toEqual([before, []])
  })

  test('keeps no connection that it comes by after a disconnect', async () => {
    const { time, sentinel, servers, jobs, breakConnection } = await watching()
    await breakConnection()
    const [question, count] = [sentinel.next(ASK), failure(jobs.count())]
    const { answer } = await question
    await jobs.disconnect()
    answer(viewOf(servers[0]))
    expect(await count).toMatchObject({ code: 'ERR_REDIS_DISCONNECTED' })
    await soon(() => sentinel.connections + servers[0].connections === 0)
    expect(time.pending(STALL_CHECK)).toEqual([])
  })

  test('does not begin to listen for the bell after a disconnect', async () => {
    const { time, sentinel, servers, jobs } = await watching()
    const [server] = servers
    const [first, count] = [server.next(), failure(jobs.count())]
    const { refuse } = await first
    const [second, claim] = [server.next(), failure(jobs.claim())]
    await soon(() => server.seen().length === 3)
    const question = sentinel.next(ASK)
    refuse('READONLY not here')
    await count
    ;(await second).pass()
    const { answer } = await question
    const joined = failure(jobs.count())
    await jobs.disconnect()
    answer(viewOf(server))
    await Promise.all([claim, joined])
    expect(time.pending(STALL_CHECK)).toEqual([])
  })

  test.each([
    ['does not answer', 'cut', 1],
    ['answers', 'pass', 0],
    ['may not be pinged', 'refuse', 0],
  ])('whose sentinels disagree, and whose first primary %s', async (_, fate, chosen) => {
    const { redis, sentinel, servers } = await playSentinel()
    const second = await front(redis)
    second.replies[ASK] = () => viewOf(servers[1])
    for (const _ of range(3))
      void servers[0].next('PING').then((fates) => fates[fate]('NOPERM ping'))
    await through([sentinel, second])
    expect(servers.findIndex((server) => server.seen().length > 0)).toBe(chosen)
  })

  test('needs no PING while they agree, and says why their primary does not let it in', async () => {
    const { sentinel, servers } = await playSentinel()
    await through([sentinel])
    expect(servers[0].seen('PING')).toEqual([])
    await expect(through([sentinel], { url: 'redis://me:guess@primary' })).rejects.toThrow(
      'WRONGPASS',
    )
  })

  test('waits only briefly for a sentinel that is silent, and hangs up on it', async () => {
    const { time, redis, sentinel } = await playSentinel()
    const silent = await front(redis)
    const [question, opening] = [silent.next(ASK), through([silent, sentinel])]
    await Promise.all([question, time.reach(STRAGGLER)])
    const [socket] = silent.clients
    time.fire(STRAGGLER)
    await opening
    expect(socket.destroyed).toBe(true)
  })
})
