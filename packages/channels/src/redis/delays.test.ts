// What is special about delays on Redis. The rules of both stores are tested in durable/.
import { createHook } from 'node:async_hooks'
import { readFileSync } from 'node:fs'
import { go } from '@x/scheduler'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { collect, failure, hasTool, range } from '#test-support'
import { startRedis } from '#test-support/redis'
import { launchCluster, until } from '#test-support/redis-groups'
import { hasRelease, released } from '#test-support/released'
import { watchWarnings } from '#test-support/warnings'
import { stats } from '../durable/stores.fixture.mjs'
import { loseNextAnswer, makeAllDue, open, proxy } from './redis.fixture.mjs'

const DAY = 86_400_000
const scriptCalls = (redis) => Number(/evalsha:calls=(\d+)/.exec(redis.cli('INFO commandstats'))[1])

/** Calls off the timers of one second, after which a wait would ask anyway. Gives those timers. */
function stopPolls() {
  const polls = []
  const init = (_id, type, _trigger, timer) => {
    if (type !== 'Timeout' || timer._idleTimeout !== 1000) return
    polls.push(timer)
    queueMicrotask(() => clearTimeout(timer))
  }
  const hook = createHook({ init }).enable()
  onTestFinished(() => void hook.disable())
  return polls
}

describe.skipIf(!hasTool('redis-server'))('delays on Redis', () => {
  test('a channel without delays has three keys, and asks for no time', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    await jobs.send('job', { delay: 0 })
    await (await jobs.claim()).retry({ delay: 0 })
    expect([await jobs.receive(), await jobs.stats()]).toEqual(['job', stats()])
    expect(redis.cli('DBSIZE')).toBe('3')
    expect(redis.cli('INFO commandstats')).not.toMatch(/cmdstat_(time|z)/)
  })

  test("the server's clock counts, and not the sender's", async () => {
    const jobs = await open(await startRedis())
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 2 * DAY)
    await jobs.send('tomorrow', { delay: DAY }).finally(() => clock.mockRestore())
    expect(await jobs.stats()).toEqual(stats({ delayed: 1 }))
  })

  test('a waiting consumer asks again at the due time of what another process sends', async () => {
    const redis = await startRedis()
    const [consumer, producer] = [await open(redis), await open(redis)]
    const polls = stopPolls()
    const received = consumer.receive()
    await until(() => redis.cli('PUBSUB CHANNELS'))
    await producer.send('tomorrow', { delay: DAY })
    await producer.send('soon', { delay: 300 })
    expect(await received).toBe('soon')
    expect(polls.length).toBeGreaterThan(0)
    expect(scriptCalls(redis)).toBeLessThan(30)
  })

  test('due and ready messages take turns, each in their order', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    await jobs.sendMany(['a', 'b', 'c'])
    await jobs.sendMany(range(2500), { delay: DAY })
    makeAllDue(redis)
    const first = []
    for (const _ of range(6)) first.push(await jobs.receive())
    expect(first).toEqual([0, 'a', 1, 'b', 2, 'c'])
    await jobs.close()
    expect((await collect(jobs.batches(1000))).flat()).toEqual(range(2500).slice(3))
  })

  test('the sends of a turn share a round trip, and so do its delayed retries', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    await jobs.send('first', { delay: DAY })
    // The first call after a channel's first delay is repeated, with the keys of delays.
    await jobs.count()
    const before = scriptCalls(redis)
    await Promise.all(range(40).map((n) => jobs.send(n, { delay: n % 2 ? DAY + n : 0 })))
    const deliveries = await jobs.claimMany(99)
    await Promise.all(deliveries.map((one, i) => one.retry({ delay: DAY + i })))
    expect(scriptCalls(redis) - before).toBe(3)
    expect(await jobs.stats()).toEqual(stats({ delayed: 41 }))
  })

  test('large messages keep their bytes, and replies stay bounded', async () => {
    const redis = await startRedis()
    const jobs = await open(redis, { codec: undefined })
    const messages = range(15).map((n) => new Uint8Array(600_000).fill(n))
    await jobs.sendMany(messages)
    const deliveries = []
    for (const _ of messages) deliveries.push(await jobs.claim())
    await Promise.all(deliveries.map((one) => one.retry({ delay: DAY })))
    await jobs.sendMany(messages.slice(0, 2), { delay: DAY })
    makeAllDue(redis)
    for (const message of [...messages, ...messages.slice(0, 2)])
      expect((await jobs.receiveMany(9)).map((got) => Buffer.compare(got, message))).toEqual([0])
  })

  test('lost answers store a delayed message once, and cost it no attempt', async () => {
    const redis = await startRedis()
    const link = await proxy(redis)
    const jobs = await open(link)
    // The server has to know the scripts, or else the answer that is lost only says that it does not.
    await jobs.send('warm-up', { delay: 1 })
    await (await jobs.claim()).retry({ delay: 1 })
    await jobs.receive()
    loseNextAnswer(link)
    await jobs.send('job', { delay: DAY })
    makeAllDue(redis)
    loseNextAnswer(link)
    const first = await jobs.claim()
    loseNextAnswer(link)
    await first.retry({ delay: DAY })
    expect([first.attempt, await jobs.stats()]).toEqual([1, stats({ delayed: 1 })])
    makeAllDue(redis)
    const second = await jobs.claim()
    expect(second).toMatchObject({ id: first.id, attempt: 2 })
    await second.ack()
    expect(redis.cli('HKEYS x:{jobs}:state')).not.toContain('postponed')
    expect([await jobs.count(), redis.cli('ZCARD x:{jobs}:schedule')]).toEqual([0, '1'])
  })

  test('waitForReplicas holds for a delayed send, also for the part that fills the channel', async () => {
    watchWarnings()
    const options = { waitForReplicas: 1, reconnectTimeout: 0, capacity: 1 }
    const jobs = await open(await startRedis(), options)
    expect(await failure(jobs.sendMany([1, 2], { delay: DAY }))).toMatchObject({
      code: 'ERR_REDIS_UNREPLICATED',
      unsent: [1, 2],
    })
  })

  test('delayed messages leave no room for a dead letter that is resent', async () => {
    const redis = await startRedis()
    const jobs = await open(redis, { capacity: 1 })
    await jobs.send('dead')
    const { id, bury } = await jobs.claim()
    await bury()
    await jobs.send('delayed', { delay: DAY })
    const before = scriptCalls(redis)
    const resent = jobs.resendDeadLetters([id])
    await until(() => scriptCalls(redis) > before + 1)
    makeAllDue(redis)
    expect([await jobs.receive(), await resent]).toEqual(['delayed', 1])
  })

  test('at maxmemory a delayed send waits, and consumers postpone, bury and drain', async () => {
    const redis = await startRedis()
    const jobs = await open(redis, { reconnectTimeout: 50 })
    await jobs.sendMany(['again', 'bad'])
    redis.cli('CONFIG SET maxmemory 1')
    const refused = { message: expect.stringContaining('OOM'), unsent: ['more'] }
    expect(await failure(jobs.send('more', { delay: 1 }))).toMatchObject(refused)
    for (const delivery of await jobs.claimMany(2)) await delivery.retry({ delay: 1 })
    expect(await failure(jobs.send('more', { delay: 1 }))).toMatchObject(refused)
    expect(await jobs.receive()).toBe('again')
    await (await jobs.claim()).bury()
    expect(await jobs.stats()).toEqual(stats({ dead: 1 }))
  })

  test('delays and holds outlast a killed server', async () => {
    const redis = await startRedis('--appendonly', 'yes', '--appendfsync', 'always')
    const jobs = await open(redis)
    await jobs.sendMany(['held', 'failed'], { delay: 1 })
    await jobs.claim()
    await (await jobs.claim()).retry({ delay: DAY })
    // The first start replays the commands, and the second loads a snapshot.
    for (const _ of range(2)) {
      await redis.stop()
      await redis.start()
      expect(await jobs.stats()).toEqual(stats({ held: 1, delayed: 1 }))
      redis.cli('BGREWRITEAOF')
      await until(() => redis.cli('INFO persistence').includes('aof_rewrite_in_progress:0'))
    }
  })

  test('a slot moves key by key, and every delayed message arrives once', async () => {
    const { nodes, slot, remove } = await launchCluster()
    onTestFinished(remove)
    const [from, to, other] = nodes
    const [producer, consumer] = [await open(from), await open(other)]
    const done = []
    const handler = (n, { attempt }) => (attempt === 1 ? Promise.reject(n) : done.push(n))
    const worker = go(() => consumer.work(handler, { delay: 1, onError() {} }))
    const flow = async (n) => {
      await producer.send(n, { delay: 1 })
      await until(async () => (await producer.count()) === 0)
    }
    const migrate = (key) => from.cli(`MIGRATE 127.0.0.1 ${to.port} x:{jobs}:${key} 0 5000`)
    watchWarnings()
    await flow(0)
    to.cli(`CLUSTER SETSLOT ${slot} IMPORTING ${from.id}`)
    from.cli(`CLUSTER SETSLOT ${slot} MIGRATING ${to.id}`)
    await flow(1)
    for (const key of ['stream', 'state', 'dead']) migrate(key)
    const halfWay = flow(2)
    await until(() =>
      (from.cli('INFO errorstats') + to.cli('INFO errorstats')).includes('TRYAGAIN'),
    )
    for (const key of ['delayed', 'schedule']) migrate(key)
    await halfWay
    for (const node of [to, from, other]) node.cli(`CLUSTER SETSLOT ${slot} NODE ${to.id}`)
    await flow(3)
    await producer.close()
    await worker
    expect([done, from.cli('DBSIZE'), to.cli('DBSIZE')]).toEqual([range(4), '0', '5'])
  })

  test('the sample with delays opens whole', async () => {
    const redis = await startRedis()
    redis.cli(readFileSync(new URL('../../samples/redis-v1-delays.txt', import.meta.url)))
    const jobs = await open(redis, { name: 'sample', codec: undefined })
    expect(await jobs.stats()).toEqual(stats({ ready: 3, delayed: 1 }))
    const seen = []
    for (const _ of range(3)) {
      const { id, attempt, value, ack } = await jobs.claim()
      seen.push([id, attempt, Buffer.from(value).toString()])
      await ack()
    }
    expect(seen).toEqual([
      ['5-1000000000000', 2, 'held by a dead consumer'],
      ['1-1', 3, 'retried with a delay'],
      ['5-1000000000001', 1, 'due'],
    ])
    expect(await jobs.stats()).toEqual(stats({ delayed: 1 }))
  })

  test.skipIf(!hasRelease('0.2.0'))(
    'release 0.2.0 shares the channel, and neither delivers nor deletes what is delayed',
    async () => {
      const redis = await startRedis()
      const { redisChannel, valueCodec } = await import(released('0.2.0', 'channels/redis'))
      const options = { name: 'jobs', codec: valueCodec() }
      await using old = await redisChannel({ url: redis.url, ...options })
      const jobs = await open(redis)
      await old.send('failed')
      const first = await jobs.claim()
      await first.retry({ delay: DAY })
      await jobs.send('delayed', { delay: DAY })
      await jobs.sendMany(range(3))
      expect(redis.cli('XPENDING x:{jobs}:stream receivers')).toBe('0')
      await old.close()
      expect((await collect(old.batches(9))).flat()).toEqual(range(3))
      expect(await jobs.stats()).toEqual(stats({ delayed: 2 }))
      makeAllDue(redis)
      const second = await jobs.claim()
      expect(second).toMatchObject({ id: first.id, value: 'failed', attempt: 2 })
      await second.bury('no')
      expect([await collect(jobs), await old.deadLetters(9)]).toMatchObject([
        ['delayed'],
        [{ id: first.id }],
      ])
    },
  )
})
