import { jsonCodec } from '@x/channels/redis'
import { describe, expect, test } from 'vitest'
import { collect, failure, hasTool, range } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { loseNextAnswer, open, proxy, warnings } from './redis.fixture.mjs'

// The least that release 0.1 needed for each kind of work, on a channel that exists.
const OPEN = '+eval +evalsha +hmget +exists +xinfo|consumers +xlen'
const SEND = `${OPEN} +xadd +hdel`
const RECEIVE = `${OPEN} +xpending +xreadgroup +xack +xdel +hdel`

/** The channel as a user with these rights sees it, and as one with all rights does. */
async function openAs(rights, options = {}) {
  const redis = await startRedis()
  const admin = await open(redis, options)
  redis.cli(`ACL SETUSER app on >secret ~x:* &x:* ${rights}`)
  const link = await proxy(redis)
  const jobs = await open({ url: link.url.replace('//', '//app:secret@') }, options)
  return { redis, admin, link, jobs }
}

const refusal = (right) => ({
  code: 'ERR_REDIS_REFUSED',
  message: expect.stringMatching(new RegExp(`: the user may not run ${right}$`)),
})

describe.skipIf(!hasTool('redis-server'))('a Redis user with few rights', () => {
  test('counts, and is told which right any other call needs', async () => {
    const { admin, jobs } = await openAs(OPEN)
    await admin.send('job')
    expect(await failure(jobs.sendMany([1, 2]))).toMatchObject({
      ...refusal('XADD on x:{jobs}:stream'),
      unsent: [1, 2],
      maybeSent: 0,
    })
    expect(await failure(jobs.receive())).toMatchObject(refusal('XPENDING on x:{jobs}:stream'))
    expect(await failure(jobs.deadLetters(1))).toMatchObject(refusal('XRANGE on x:{jobs}:dead'))
    expect(await failure(jobs.close())).toMatchObject(refusal('HSETNX on x:{jobs}:state'))
    expect(await jobs.count()).toBe(1)
  })

  test('sends, waits for room, and is warned that it has no receipts', async () => {
    const seen = warnings()
    const { admin, jobs } = await openAs(SEND, { capacity: 2, visibilityTimeout: 200 })
    await jobs.sendMany([])
    await jobs.sendMany([0, 1])
    const sent = jobs.send(2)
    await until(() => seen.join().includes('may not run SUBSCRIBE'))
    const [, received] = await Promise.all([sent.then(() => admin.close()), collect(admin)])
    expect(received).toEqual(range(3))
    expect(seen.join()).toContain('may not run HSET, so a send whose answer is lost may be stored')
  })

  test('without receipts sends again after a lost answer, and says what may have arrived', async () => {
    const { redis, link, jobs } = await openAs(SEND)
    await jobs.send('first')
    loseNextAnswer(link)
    await jobs.send('twice')
    expect(await jobs.count()).toBe(3)
    link.down = (chunk, pass, cut) => {
      if (!chunk.includes(':1\r\n')) return pass(chunk)
      redis.cli('ACL SETUSER app -xadd')
      cut()
    }
    expect(await failure(jobs.send('last'))).toMatchObject({ unsent: ['last'], maybeSent: 1 })
  })

  test('receives, waits, and goes on after a lost answer', async () => {
    const { redis, admin, link, jobs } = await openAs(`${RECEIVE} +hset +subscribe`)
    const waiting = jobs.receive()
    await until(() => redis.cli('PUBSUB CHANNELS'))
    await admin.sendMany(range(5))
    const first = await waiting
    loseNextAnswer(link)
    expect([first, await jobs.receive(), await jobs.receiveMany(9)]).toEqual([0, 2, [3, 4]])
    expect(await admin.count()).toBe(1)
  })

  test('retries and releases without XRANGE', async () => {
    const { admin, jobs } = await openAs(`${RECEIVE} +xclaim`)
    await admin.send('job')
    await (await jobs.claim()).retry()
    await (await jobs.claim()).release()
    expect(await jobs.claim()).toMatchObject({ value: 'job', attempt: 2 })
  })

  test('without XGROUP SETID gets every large message, in replies that stay bounded', async () => {
    const seen = warnings()
    const { admin, jobs } = await openAs(RECEIVE, { codec: undefined })
    const sizes = [1, 1, 1, 1, 1, 600_000, 600_000, 2]
    await admin.sendMany(sizes.map((size) => new Uint8Array(size)))
    const next = async () => (await jobs.receiveMany(9)).map(({ length }) => length)
    expect([await next(), await next()]).toEqual([sizes.slice(0, 7), [2]])
    await until(() => seen.join().includes('XGROUP SETID'))
  })

  test('closes with HSETNX, and the first close counts', async () => {
    const { admin, jobs } = await openAs(`${OPEN} +hsetnx +hdel`)
    await jobs.close(new Error('first'))
    await jobs.close()
    await expect(admin.receive()).rejects.toThrow('first')
  })

  test('lists dead letters, and doubles none that it may not delete', async () => {
    const { redis, jobs } = await openAs(`${OPEN} +xrange +xadd`, { codec: jsonCodec() })
    redis.cli('XADD x:{jobs}:dead * id 1-0 reason bad data 7')
    expect(await jobs.deadLetters(9)).toMatchObject([{ id: '1-0', reason: 'bad' }])
    const error = await failure(jobs.resendDeadLetters(['1-0']))
    expect([error, await jobs.count()]).toMatchObject([refusal('XDEL on x:{jobs}:dead'), 0])
  })

  test.each(['XACK', 'XDEL'])('loses no message for want of %s', async (right) => {
    const { admin, jobs } = await openAs(`+@all -${right}`, { visibilityTimeout: 100 })
    await admin.send('job')
    expect(await failure(jobs.receive())).toMatchObject(refusal(`${right} on x:{jobs}:stream`))
    expect(await admin.receive()).toBe('job')
  })

  test('that may not bury gets the messages before a spent one, and leaves no letter', async () => {
    const { admin, jobs } = await openAs('+@all -xdel', { maxDeliveries: 2 })
    await admin.sendMany(['good', 'spent'])
    const [good, spent] = await admin.claimMany(2)
    await spent.retry()
    await (await admin.claim()).retry()
    await good.retry()
    const [first, second] = await Promise.all([jobs.claim(), failure(jobs.claim())])
    expect([first.value, second]).toMatchObject(['good', refusal('XDEL on x:{jobs}:stream')])
    expect(await admin.deadLetters(9)).toEqual([])
  })

  test('without WAIT stores nothing that waitForReplicas applies to', async () => {
    const { redis, jobs } = await openAs('+@all -wait', { waitForReplicas: 1 })
    const error = await failure(jobs.send('job'))
    expect(error).toMatchObject({ ...refusal('WAIT'), unsent: ['job'], maybeSent: 0 })
    expect(await failure(jobs.close())).toMatchObject(refusal('WAIT'))
    expect([await jobs.count(), redis.cli('HEXISTS x:{jobs}:state closed')]).toEqual([0, '0'])
  })

  test('keeps its connection although it may not PING', async () => {
    const { redis, jobs } = await openAs(SEND)
    const connection = () => /^id=(\d+) .* user=app /m.exec(redis.cli('CLIENT LIST'))[1]
    const before = connection()
    await until(() => redis.cli('ACL LOG').includes('ping'))
    await jobs.send('job')
    expect(connection()).toBe(before)
  })
})
