import { describe, expect, test } from 'vitest'
import { hasTool, range, script, text } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { launchRedis } from '#test-support/redis-process'
import { hasRelease, released } from '#test-support/released'
import { watchWarnings } from '#test-support/warnings'
import { behindFront, soon } from './front.fixture.mjs'
import { loseNextAnswer, makeOverdue, open, proxy } from './redis.fixture.mjs'
import { POLL, stopTime } from './time.fixture.mjs'

const STREAM = 'x:{jobs}:stream'

/** Leaves the next message as a consumer does that died with it, at its given delivery. */
function abandon(redis, deliveries) {
  const id = /^\d+-\d+$/m.exec(
    redis.cli(`XREADGROUP GROUP receivers dead COUNT 1 STREAMS ${STREAM} >`),
  )[0]
  redis.cli(`XCLAIM ${STREAM} receivers dead 0 ${id} IDLE 60000 RETRYCOUNT ${deliveries} JUSTID`)
}

/** A claim whose `value` is set once it has been served. */
function watchedClaim(jobs) {
  const claim = jobs.claim()
  claim.then(({ value }) => Object.assign(claim, { value })).catch(() => {})
  return claim
}

/** A channel that has had to wait listens for the bell. */
const someoneWaits = (redis) => until(() => redis.cli('PUBSUB CHANNELS'))
const values = (deliveries) => deliveries.map(({ value }) => value)

async function withSuspect(deliveries = 2, options = {}) {
  const redis = await startRedis()
  const link = await proxy(redis)
  const jobs = await open(link, options)
  await jobs.sendMany(['suspect', 'next'])
  abandon(redis, deliveries)
  return { redis, link, jobs }
}

async function expectAlone(redis, jobs) {
  const [first, second] = [jobs.claim(), watchedClaim(jobs)]
  const suspect = await first
  await someoneWaits(redis)
  await jobs.count()
  expect([suspect.value, second.value]).toEqual(['suspect', undefined])
  await suspect.ack()
  expect((await second).value).toBe('next')
  return suspect
}

/** Holds the first message, where the seconds of a wait pass as fast as the server answers. */
async function holdingOne(messages = ['held', 'suspect', 'next']) {
  const time = stopTime(POLL)
  const all = await behindFront()
  await all.jobs.sendMany(messages)
  const held = await all.jobs.claim()
  async function patientClaim() {
    const claim = watchedClaim(all.jobs)
    for (let seconds = 0; claim.value === undefined; seconds++) {
      expect(seconds).toBeLessThan(30)
      await soon(() => claim.value !== undefined || time.pending(POLL).length > 0)
      for (const _ of range(2)) await all.jobs.count()
      time.fire(POLL)
    }
    return claim
  }
  return { ...all, time, held, patientClaim }
}

const WORKERS = {
  claims: `for (;;) { const job = await jobs.claim(); await work([job.value]); await job.ack() }`,
  batches: 'for await (const batch of jobs.batches(4)) await work(batch)',
}

describe.skipIf(!hasTool('redis-server'))('a message that was held during crashes', () => {
  test.concurrent.for(Object.keys(WORKERS))(
    'only fatal jobs are buried, with %s in two processes',
    { timeout: 120_000 },
    async (kind, context) => {
      const redis = await launchRedis(['--save', ''])
      context.onTestFinished(redis.remove)
      const jobs = await open(redis, { codec: undefined }, context)
      const names = range(30).map((i) => (i % 11 === 1 ? `fatal ${i}` : `healthy ${i}`))
      await jobs.sendMany(names.map((name) => Buffer.from(name)))
      await jobs.close()
      const program = `import { redisChannel } from '@x/channels/redis'
      const jobs = await redisChannel({ url: '${redis.url}', name: 'jobs', maxDeliveries: 3, visibilityTimeout: 1000 })
      async function work(batch) {
        const names = batch.map((bytes) => String(Buffer.from(bytes)))
        if (names.some((name) => name.startsWith('fatal'))) process.kill(process.pid, 'SIGKILL')
        await new Promise((resolve) => setTimeout(resolve, 5))
        console.log(names.join('\\n'))
      }
      await Promise.allSettled(Array.from({ length: 10 }, async () => { ${WORKERS[kind]} }))
      await jobs.disconnect()`
      const done = new Set()
      const supervise = async () => {
        for (;;) {
          const { code, stdout } = await script(import.meta.dirname, program)
          for (const name of stdout.match(/.+/g) ?? []) done.add(name)
          if (code !== 'SIGKILL') return
        }
      }
      await Promise.all([supervise(), supervise()])
      const dead = (await jobs.deadLetters(99)).map(({ bytes }) => text(bytes))
      expect(dead.sort()).toEqual(['fatal 1', 'fatal 12', 'fatal 23'])
      expect([...done, ...dead].sort()).toEqual(names.sort())
    },
  )

  test('runs alone after two crashes', async () => {
    const { redis, jobs } = await withSuspect()
    expect((await expectAlone(redis, jobs)).attempt).toBe(3)
  })

  test('runs beside others after one', async () => {
    const [seen, { jobs }] = [watchWarnings(), await withSuspect(1)]
    const both = await Promise.all([jobs.claim(), jobs.claim()])
    expect([values(both), seen]).toEqual([['suspect', 'next'], []])
  })

  test('runs beside others once it was retried', async () => {
    const [seen, { jobs }] = [watchWarnings(), await withSuspect()]
    await (await jobs.claim()).retry()
    const both = await Promise.all([jobs.claim(), jobs.claim()])
    expect([values(both), seen]).toEqual([['suspect', 'next'], []])
  })

  test.each(['release', 'disconnect', 'lost answer'])('stays a suspect after a %s', async (how) => {
    const { redis, link, jobs } = await withSuspect()
    const other = await open(redis)
    if (how === 'release') await (await jobs.claim()).release()
    if (how === 'disconnect') await other.claim().then(() => other.disconnect())
    if (how === 'lost answer') {
      await (await other.claim()).release()
      loseNextAnswer(link)
    }
    expect((await expectAlone(redis, jobs)).attempt).toBe(3)
  })

  test('waits until the server has the verdicts on what the process held', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    await jobs.sendMany(['held', 'suspect', 'next'])
    const held = await jobs.claim()
    abandon(redis, 2)
    const claim = watchedClaim(jobs)
    await someoneWaits(redis)
    expect(claim.value).toBe(undefined)
    // The server does not know the script of an acknowledgement yet, so a take could overtake it.
    void held.ack()
    expect(await claim.then(({ value }) => [value, redis.cli(`XLEN ${STREAM}`)])).toEqual([
      'suspect',
      '2',
    ])
  })

  test('holds up no process once another has taken it', async () => {
    const [seen, redis] = [watchWarnings(), await startRedis()]
    const [busy, idle] = [await open(redis), await open(redis)]
    await busy.sendMany(['held', 'suspect', 'next'])
    await busy.claim()
    abandon(redis, 2)
    const claim = busy.claim()
    await someoneWaits(redis)
    expect([values([await idle.claim(), await claim]), seen]).toEqual([['suspect', 'next'], []])
  })

  test('a program that holds one delivery while it claims another goes on, with a warning', async () => {
    const seen = watchWarnings()
    const { redis, jobs, held, patientClaim } = await holdingOne()
    abandon(redis, 2)
    const all = [held, await patientClaim(), await patientClaim()]
    expect(values(all)).toEqual(['held', 'suspect', 'next'])
    expect(seen).toMatchObject([{ code: 'X_SUSPECT_NOT_ALONE' }])
    expect(await jobs.count()).toBe(3)
  })

  test('such a program also goes on if what it holds is overdue', async () => {
    watchWarnings()
    const { redis, patientClaim } = await holdingOne()
    makeOverdue(redis)
    abandon(redis, 2)
    expect((await patientClaim()).value).toBe('suspect')
  })

  test('is no longer waited for once another process has taken it', async () => {
    const { redis, jobs, other, time } = await holdingOne(['held', 'suspect'])
    abandon(redis, 2)
    const claim = jobs.claim()
    // One timer is the poll, and the other counts the patience.
    await soon(() => time.pending(POLL).length === 2)
    await someoneWaits(redis)
    expect((await other.claim()).value).toBe('suspect')
    await soon(async () => (await jobs.count()) === 2 && time.pending(POLL).length === 1)
    await other.send('last')
    expect((await claim).value).toBe('last')
  })

  test('is buried at maxDeliveries like any other', async () => {
    const { jobs } = await withSuspect(3, { maxDeliveries: 3 })
    expect([await jobs.receive(), (await jobs.deadLetters(9)).length]).toEqual(['next', 1])
  })

  test.skipIf(!hasRelease('0.2.0'))('is due at once for 0.2.0 when it was released', async () => {
    const { redis, jobs } = await withSuspect()
    await (await jobs.claim()).release()
    const { redisChannel, valueCodec } = await import(released('0.2.0', 'channels/redis'))
    const options = { name: 'jobs', codec: valueCodec(), visibilityTimeout: Infinity }
    await using old = await redisChannel({ url: redis.url, ...options })
    expect(await old.claim()).toMatchObject({ value: 'suspect', attempt: 3 })
  })
})
