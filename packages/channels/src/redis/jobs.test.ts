// Holds that are lost, and workers whose server is in trouble.
import { channelCommand } from '@x/channels'
import { go, Latch } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { hasTool, range } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { watchWarnings } from '#test-support/warnings'
import { stats } from '../durable/stores.fixture.mjs'
import { loseNextAnswer, makeAllDue, makeOverdue, open, proxy } from './redis.fixture.mjs'

const DAY = 86_400_000
const codesOf = (warnings) => warnings.map(({ code }) => code)

/** How a message comes to be held, and the key that it is then in. */
const HOLDS = {
  async ready(jobs) {
    await jobs.send('job')
    return [await jobs.claim(), 'stream']
  },
  async delayed(jobs) {
    await jobs.send('job', { delay: 1 })
    return [await jobs.claim(), 'delayed']
  },
  async postponed(jobs) {
    await jobs.send('job')
    await (await jobs.claim()).retry({ delay: 1 })
    return [await jobs.claim(), 'delayed']
  },
}

describe.skipIf(!hasTool('redis-server'))('jobs on Redis', () => {
  describe.each(Object.keys(HOLDS))('a %s message that is overdue', (kind) => {
    async function overdue(options) {
      const [warnings, redis] = [watchWarnings(), await startRedis()]
      const [slow, other] = [await open(redis, options), await open(redis, options)]
      const [late, key] = await HOLDS[kind](slow)
      makeOverdue(redis, key)
      return { warnings, redis, slow, other, late, key }
    }

    test('counts as ready, and is not given to the consumer that still has it', async () => {
      const { slow } = await overdue()
      expect(await slow.stats()).toEqual(stats({ ready: 1 }))
      await slow.send('next')
      expect(await slow.receive()).toBe('next')
    })

    test.each(['bury', 'retry'])('is out of reach of a late %s', async (verdict) => {
      const { other, late } = await overdue()
      expect(await other.claim()).toMatchObject({ id: late.id, attempt: late.attempt + 1 })
      await late[verdict]({ delay: DAY })
      expect(await other.stats()).toEqual(stats({ held: 1 }))
    })

    test('is deleted by a late ack, also after another consumer has postponed it', async () => {
      const { warnings, redis, other, late } = await overdue()
      await (await other.claim()).retry({ delay: DAY })
      await late.ack()
      expect([await other.count(), redis.cli('ZCARD x:{jobs}:schedule'), warnings]).toEqual([
        0,
        '1',
        [],
      ])
    })

    test('aborts its first delivery when it comes back by way of another consumer', async () => {
      const { slow, other, late } = await overdue()
      await (await other.claim()).retry()
      const again = await slow.claim()
      expect([late.signal.aborted, again.signal.aborted]).toEqual([true, false])
    })
  })

  test.each(Object.keys(HOLDS))(
    'the heartbeat keeps a %s message, and tells when it has gone',
    async (kind) => {
      const redis = await startRedis()
      const jobs = await open(redis, { visibilityTimeout: 1500 })
      const [delivery, key] = await HOLDS[kind](jobs)
      const claims = () => /xclaim:calls=(\d+)/.exec(redis.cli('INFO commandstats'))?.[1]
      const before = claims()
      await until(() => claims() !== before)
      await jobs.count()
      expect(delivery.signal.aborted).toBe(false)
      const [entry] = redis.cli(`XPENDING x:{jobs}:${key} receivers - + 1`).split('\n')
      redis.cli(`XCLAIM x:{jobs}:${key} receivers other 0 ${entry}`)
      await until(() => delivery.signal.aborted)
      expect(delivery.signal.reason.cause).toContain('another consumer')
      await delivery.ack()
      expect(await jobs.count()).toBe(0)
    },
  )

  test('a due message that was held during crashes runs alone, and is buried under its id', async () => {
    const redis = await startRedis()
    const consumer = () => open(redis, { maxDeliveries: 3 })
    const [{ id }] = await HOLDS.postponed(await consumer())
    makeOverdue(redis, 'delayed')
    const jobs = await consumer()
    await jobs.send('other', { delay: DAY })
    makeAllDue(redis)
    const [suspect, next] = [jobs.claim(), jobs.claim()]
    expect(await suspect).toMatchObject({ id, attempt: 3 })
    expect(await jobs.stats()).toEqual(stats({ held: 1, ready: 1 }))
    await (await suspect).retry()
    expect([(await next).value, await jobs.deadLetters(9)]).toMatchObject(['other', [{ id }]])
  })

  test('a bury whose answer is lost makes one letter, and one that cannot arrive is repeated', async () => {
    const redis = await startRedis()
    const link = await proxy(redis)
    const jobs = await open(link)
    await jobs.sendMany(range(3))
    const [first, second, third] = await jobs.claimMany(3)
    await first.bury()
    loseNextAnswer(link)
    await second.bury()
    link.up = (_chunk, _pass, cut) => {
      link.up = undefined
      cut()
    }
    await third.bury()
    expect(await jobs.stats()).toEqual(stats({ dead: 3 }))
  })

  test('stats counts more handed-back messages than one page has', async () => {
    const jobs = await open(await startRedis())
    await jobs.sendMany(range(2000))
    const deliveries = [...(await jobs.claimMany(1000)), ...(await jobs.claimMany(1000))]
    await Promise.all(deliveries.slice(5).map((one) => one.release()))
    expect(await jobs.stats()).toEqual(stats({ ready: 1995, held: 5 }))
  })

  test('a late page of dead letters does not fetch those before it', async () => {
    const redis = await startRedis()
    const link = await proxy(redis)
    const jobs = await open(link)
    const add = (n) => `XADD x:{jobs}:dead * id 1-${n} reason why data letter-${n}`
    redis.cli(range(1060).map(add).join('\n'))
    let fetched = ''
    link.down = (chunk, pass) => {
      fetched += chunk
      pass(chunk)
    }
    const page = async (number) => {
      let text = ''
      const reply = (part) => (text += part)
      await channelCommand(jobs).run({ command: 'jobs', words: ['dead', `${number}`], reply })
      return text
    }
    expect(await page(22)).toMatch(/^1-1050\b.*1051 to 1060 of 1060/s)
    expect(await page(23)).toContain('No page 23')
    expect(fetched.match(/letter-/g)).toHaveLength(10)
  })

  test.each([
    ['early', DAY],
    ['and goes on after reconnectTimeout', 0],
  ])('work warns once for each outage, %s', async (_, reconnectTimeout) => {
    const warnings = watchWarnings()
    const redis = await startRedis('--appendonly', 'yes', '--appendfsync', 'always')
    const jobs = await open(redis, { reconnectTimeout })
    const done = []
    const worker = go(() => jobs.work((n) => done.push(n)))
    for (const n of range(2)) {
      await redis.stop()
      await until(() => warnings.length > n)
      await redis.start()
      await (await open(redis)).send(n)
      await until(() => done.includes(n) && redis.cli('XLEN x:{jobs}:stream') === '0')
    }
    await jobs.close()
    await worker
    expect(codesOf(warnings)).toEqual(['X_CHANNEL_AWAY', 'X_CHANNEL_AWAY'])
  })

  test('work rides out a server that takes no writes', async () => {
    const [warnings, redis] = [watchWarnings(), await startRedis()]
    const jobs = await open(redis, { reconnectTimeout: 0 })
    await jobs.send('job')
    await jobs.close()
    redis.cli('CONFIG SET min-replicas-to-write 1')
    const worker = go(() => jobs.work(() => {}))
    await until(() => warnings.length > 0)
    redis.cli('CONFIG SET min-replicas-to-write 0')
    await worker
    expect([warnings[0].message.includes('NOREPLICAS'), await jobs.count()]).toEqual([true, 0])
  })

  test('work says nothing of one broken connection', async () => {
    const [warnings, link] = [watchWarnings(), await proxy(await startRedis())]
    const jobs = await open(link)
    await jobs.sendMany(range(9))
    await jobs.close()
    const allRun = new Latch()
    const handler = (n) => {
      if (n < 3) return allRun.wait()
      if (n === 3) loseNextAnswer(link)
      allRun.open()
    }
    await jobs.work(handler, { concurrency: 4 })
    expect([warnings, await jobs.count()]).toEqual([[], 0])
  })
})
