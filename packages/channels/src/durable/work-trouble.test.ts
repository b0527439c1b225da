// `work` when a verdict cannot be stored, or a job is lost. Only Redis has those troubles.
import { delay, go } from '@x/scheduler'
import { describe, expect, test, vi } from 'vitest'
import { failure, hasTool } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { watchWarnings } from '#test-support/warnings'
import { open } from '../redis/redis.fixture.mjs'

describe.skipIf(!hasTool('redis-server'))('work on Redis', () => {
  test('ends with the refusal of a verdict, and begins no further job', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    await jobs.sendMany([1, 2])
    const handler = vi.fn(() => {
      redis.cli('ACL SETUSER default -xadd')
      throw new Error('boom')
    })
    const error = await failure(jobs.work(handler, { when: () => false, onError() {} }))
    expect([error.code, handler.mock.calls.length]).toEqual(['ERR_REDIS_REFUSED', 1])
  })

  test('warns of a last verdict that finds the server away', async () => {
    const [warnings, redis, stop] = [watchWarnings(), await startRedis(), new AbortController()]
    const jobs = await open(redis, { reconnectTimeout: 0 })
    await jobs.send(1)
    const handler = () => redis.stop().then(() => stop.abort())
    const error = await failure(jobs.work(handler, { signal: stop.signal }))
    expect([error.code, warnings.map(({ code }) => code)]).toEqual([
      'ABORT_ERR',
      ['X_CHANNEL_AWAY'],
    ])
  })

  test('cancels a job that has gone to another consumer, and still counts the failure of the next', async () => {
    watchWarnings()
    const redis = await startRedis()
    const jobs = await open(redis, { visibilityTimeout: 300 })
    await jobs.sendMany(['taken', 'fails'])
    const failures = []
    const handler = async (value, delivery) => {
      if (value === 'fails') throw new Error(`attempt ${delivery.attempt}`)
      redis.cli(`XCLAIM x:{jobs}:stream receivers other 0 ${delivery.id}`)
      await delay(Infinity).finally(() => delivery.ack())
    }
    await using _ = go(() => jobs.work(handler, { onError: (error) => failures.push(error) }))
    await until(() => failures.length > 0)
    expect(failures.map(({ message }) => message)).toEqual(['attempt 1'])
  })
})
