import { describe, expect, test } from 'vitest'
import { failure, hasTool } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { open, proxy } from './redis.fixture.mjs'

/** A message that used up its one attempt would be buried, and one that stays pending never comes. */
const STRICT = { maxDeliveries: 1, visibilityTimeout: 1e9 }

async function withJob(options) {
  const redis = await startRedis()
  const link = await proxy(redis)
  const [jobs, other] = [await open(link, { ...STRICT, ...options }), await open(redis, STRICT)]
  await other.sendMany(['first', 'precious'])
  await jobs.receive()
  return { redis, link, jobs, other }
}

/** Passes the message on, and from then on cuts the connection at any chunk that goes `side`. */
function failAfterDelivery(link, side, onCut = () => {}) {
  link.down = (chunk, pass) => {
    pass(chunk)
    if (!chunk.includes('precious')) return
    link.down = undefined
    link[side] = (_chunk, _pass, cut) => {
      cut()
      onCut()
    }
  }
}

const mend = (link) => Object.assign(link, { up: undefined, down: undefined })

describe.skipIf(!hasTool('redis-server'))('a receive in trouble', () => {
  test.each([
    ['down', 'gives up'],
    ['down', 'is cancelled'],
    ['up', 'gives up'],
  ])('returns what it may have acknowledged, if the way %s fails and it %s', async (side, how) => {
    const { link, jobs, other } = await withJob(how === 'gives up' ? { reconnectTimeout: 0 } : {})
    const stop = new AbortController()
    failAfterDelivery(link, side, () => how === 'is cancelled' && stop.abort())
    expect(await jobs.receiveMany(9, { signal: stop.signal })).toEqual(['precious'])
    mend(link)
    await until(async () => (await other.count()) === 0)
    expect(await other.deadLetters(9)).toEqual([])
  })

  test('whose ack is refused throws, and hands the message back with no attempt used', async () => {
    const { redis, jobs, other } = await withJob()
    redis.cli('ACL SETUSER default -xdel')
    expect(await failure(jobs.receive())).toMatchObject({ code: 'ERR_REDIS_REFUSED' })
    expect(await other.claim()).toMatchObject({ value: 'precious', attempt: 1 })
  })

  test('that gives up on a lost answer hands the message back without another call', async () => {
    const { link, jobs, other } = await withJob({ reconnectTimeout: 0 })
    link.down = (_chunk, _pass, cut) => cut()
    expect(await failure(jobs.receive())).toMatchObject({ code: 'ERR_REDIS_UNREACHABLE' })
    mend(link)
    expect(await other.claim()).toMatchObject({ value: 'precious', attempt: 1 })
  })

  test('a release that gave up arrives once the server is back', async () => {
    const { link, jobs, other } = await withJob({ reconnectTimeout: 0 })
    failAfterDelivery(link, 'up')
    await failure((await jobs.claim()).release())
    mend(link)
    expect(await other.claim()).toMatchObject({ value: 'precious', attempt: 1 })
  })

  test("a loop's ack that gave up arrives once the server is back", async () => {
    const { link, jobs, other } = await withJob({ reconnectTimeout: 0 })
    failAfterDelivery(link, 'up')
    const loop = jobs.values()
    await loop.next()
    await failure(loop.next())
    mend(link)
    await until(async () => (await other.count()) === 0)
    expect(await other.deadLetters(9)).toEqual([])
  })
})
