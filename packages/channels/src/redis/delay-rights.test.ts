import { readFileSync } from 'node:fs'
import { go } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { collect, failure, hasTool, range } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { watchWarnings } from '#test-support/warnings'
import { stats } from '../durable/stores.fixture.mjs'
import { makeAllDue, open } from './redis.fixture.mjs'

const DAY = 86_400_000
const manual = readFileSync(new URL('../../README.md', import.meta.url), 'utf8')
const ALL = /^ACL SETUSER app on >PASSWORD ~x:\* &x:\* (.*)$/m.exec(manual)[1]
const OF_RELEASE_0_2 =
  '+eval +evalsha +exists +@hash +@stream +publish +subscribe +ping +select +wait +asking +cluster|keyslot +cluster|slots'
/** The least with which docs/redis.md has a user send, receive and retry without a warning or a log entry. */
const LEAST =
  '+eval +evalsha +hmget +exists +xlen +xadd +xpending +xreadgroup +xack +xdel +xclaim +xrange +hset +hdel +hrandfield +publish +subscribe +ping +cluster|keyslot +cluster|slots'

async function openAs(rights, options) {
  const [warnings, redis] = [watchWarnings(), await startRedis()]
  const admin = await open(redis, options)
  redis.cli(`ACL SETUSER app on >secret ~x:* &x:* ${rights}`)
  const jobs = await open({ url: redis.url.replace('//', '//app:secret@') }, options)
  return { warnings, redis, admin, jobs }
}

const refusal = (right) => ({
  code: 'ERR_REDIS_REFUSED',
  message: expect.stringContaining(`the user may not run ${right}`),
})
const failsOnce = (_, { attempt }) => attempt > 1 || Promise.reject(new Error('first'))

describe.skipIf(!hasTool('redis-server'))('the rights for delays on Redis', () => {
  test("the README's line has them all", async () => {
    const { warnings, redis, jobs } = await openAs(ALL)
    await jobs.send('ready')
    await jobs.send('delayed', { delay: DAY })
    expect(await jobs.stats()).toEqual(stats({ ready: 1, delayed: 1 }))
    makeAllDue(redis)
    await jobs.close()
    await jobs.work(failsOnce, { delay: 1, onError() {} })
    expect([await jobs.stats(), warnings, redis.cli('ACL LOG')]).toEqual([stats(), [], ''])
  })

  describe.each([
    ['the rights of release 0.2', OF_RELEASE_0_2],
    ['the least rights', LEAST],
  ])('a user with %s', (_, rights) => {
    test('uses work and stats, and is neither refused nor warned', async () => {
      const { warnings, redis, jobs } = await openAs(rights)
      await jobs.sendMany(range(3), { delay: 0 })
      await (await jobs.claim()).bury()
      expect(await jobs.stats()).toEqual(stats({ ready: 2, dead: 1 }))
      await jobs.close()
      await jobs.work(failsOnce, { delay: 0, onError() {} })
      const result = [await jobs.stats(), warnings, redis.cli('ACL LOG')]
      expect(result).toEqual([stats({ dead: 1 }), [], ''])
    })

    test('is refused a delay, which costs the sends beside it nothing', async () => {
      const { redis, jobs } = await openAs(rights)
      const [, error] = await Promise.all([
        jobs.send('before'),
        failure(jobs.send('delayed', { delay: 1 })),
        jobs.send('after'),
      ])
      expect(error).toMatchObject({ ...refusal('TIME'), unsent: ['delayed'], maybeSent: 0 })
      const delivery = await jobs.claim()
      expect(await failure(delivery.retry({ delay: 1 }))).toMatchObject(refusal('TIME'))
      expect([delivery.signal.aborted, await jobs.stats()]).toEqual([
        false,
        stats({ ready: 1, held: 1 }),
      ])
      // A verdict that comes while the delay is being refused still counts.
      await Promise.all([failure(delivery.retry({ delay: 1 })), delivery.ack()])
      expect([await jobs.count(), redis.cli('DBSIZE'), redis.cli('ACL LOG')]).toEqual([1, '3', ''])
    })

    test('has work warn, and back off in memory', async () => {
      const { warnings, redis, jobs } = await openAs(rights)
      await jobs.send('job')
      await jobs.close()
      await jobs.work(failsOnce, { delay: 5, onError() {} })
      expect(warnings).toMatchObject([{ ...refusal('TIME'), code: 'X_BACK_OFF_IN_MEMORY' }])
      expect([await jobs.stats(), redis.cli('ACL LOG')]).toEqual([stats(), ''])
    })

    test('is warned of delayed messages, and ends only when others have taken them', async () => {
      const { warnings, redis, admin, jobs } = await openAs(rights)
      await admin.send('delayed', { delay: 1 })
      await admin.send('ready')
      await admin.close()
      expect(await jobs.receive()).toBe('ready')
      const received = go(() => collect(jobs))
      await until(() => redis.cli('PUBSUB CHANNELS'))
      expect(warnings).toMatchObject([
        { code: 'X_REDIS_RIGHTS', message: expect.stringMatching(/TIME.*delayed messages/) },
      ])
      expect([await jobs.count(), await jobs.stats()]).toEqual([1, stats({ delayed: 1 })])
      expect([await admin.receive(), await received]).toEqual(['delayed', []])
      expect(redis.cli('ACL LOG')).toBe('')
    })
  })

  test('a sender that loses ZADD is told so, and its other sends go through', async () => {
    const { redis, jobs } = await openAs(ALL)
    await jobs.send('first', { delay: DAY })
    redis.cli('ACL SETUSER app -zadd')
    const [error] = await Promise.all([failure(jobs.send(1, { delay: 1 })), jobs.send(2)])
    expect(error).toMatchObject(refusal('ZADD on x:{jobs}:schedule'))
    expect(await jobs.stats()).toEqual(stats({ ready: 1, delayed: 1 }))
  })

  test('work ends for want of a right that it cannot do without', async () => {
    const { jobs } = await openAs(`${ALL} -xreadgroup`)
    expect(await failure(jobs.work(() => {}))).toMatchObject(refusal('XREADGROUP'))
  })
})
