import { mkdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { redisChannel } from '@x/channels/redis'
import { withTimeout } from '@x/scheduler'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { collect, failure, hasTool, range } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { loseNextAnswer, open, proxy } from './redis.fixture.mjs'

const drain = (jobs) => jobs.close().then(() => collect(jobs))
const receipts = (redis) => redis.cli('HKEYS x:{jobs}:state').match(/^(sent|took):/gm) ?? []
const scriptCalls = (redis) => Number(/evalsha:calls=(\d+)/.exec(redis.cli('INFO commandstats'))[1])

/** A channel behind a proxy, whose scripts the server knows. */
async function behindProxy(options) {
  const redis = await startRedis()
  const link = await proxy(redis)
  const jobs = await open(link, options)
  await jobs.send('first')
  await jobs.receive()
  return { redis, link, jobs }
}

/** Cuts the connection in place of the next script. Gives the function that lets it arrive late. */
function delayNextScript(link) {
  return new Promise((resolve) => {
    link.up = (chunk, pass, cut) => {
      if (!chunk.includes('EVALSHA')) return pass(chunk)
      link.up = undefined
      cut()
      resolve(() => pass(chunk))
    }
  })
}

describe.skipIf(!hasTool('redis-server'))('Redis in trouble', () => {
  test('a send whose answer is lost is stored once', async () => {
    const { link, jobs } = await behindProxy({ capacity: 3 })
    loseNextAnswer(link)
    const sent = Promise.all([jobs.send(0), jobs.sendMany([1, 2, 3]), jobs.send(4)])
    const [, received] = await Promise.all([sent.then(() => jobs.close()), collect(jobs)])
    expect(received).toEqual(range(5))
  })

  test('a send or a receive that arrives after its retry does nothing', async () => {
    const { redis, link, jobs } = await behindProxy()
    const [lateSend] = await Promise.all([delayNextScript(link), jobs.sendMany([1, 2])])
    const [lateReceive, first] = await Promise.all([delayNextScript(link), jobs.receive()])
    const before = scriptCalls(redis)
    lateSend()
    lateReceive()
    await until(() => scriptCalls(redis) === before + 2)
    expect(redis.cli('XPENDING x:{jobs}:stream receivers')).toBe('0')
    expect([first, await drain(jobs)]).toEqual([1, [2]])
  })

  test('a send that gives up says what may have arrived, and sending that again doubles nothing', async () => {
    const { link, jobs } = await behindProxy({ reconnectTimeout: 0 })
    loseNextAnswer(link)
    const error = await failure(jobs.sendMany([1, 2]))
    expect(error).toMatchObject({ code: 'ERR_REDIS_UNREACHABLE', unsent: [1, 2], maybeSent: 2 })
    await jobs.sendMany([1, 2])
    await jobs.sendMany(error.unsent)
    loseNextAnswer(link)
    const errors = await Promise.all([3, 4].map((value) => failure(jobs.send(value))))
    for (const { unsent } of errors) await jobs.sendMany(unsent)
    expect(await drain(jobs)).toEqual([1, 2, 1, 2, 3, 4])
  })

  test('a message that always breaks its connection fails in the end, and holds up no other', async () => {
    const redis = await startRedis('--client-query-buffer-limit', '1mb')
    const jobs = await open(redis, { reconnectTimeout: 200 })
    const [error] = await Promise.all([failure(jobs.send('x'.repeat(2e6))), jobs.send('small')])
    expect([error.name, await drain(jobs)]).toEqual(['RedisChannelError', ['small']])
  })

  test('a release whose answer is lost does not free the next delivery', async () => {
    const { redis, link, jobs } = await behindProxy()
    await jobs.send('job')
    await (await jobs.claim()).release()
    const first = await jobs.claim()
    let cuts = 0
    link.down = (_chunk, _pass, cut) => ++cuts && cut()
    const released = first.release()
    await until(() => cuts > 3)
    link.down = undefined
    await Promise.all([jobs.claim(), released])
    expect(redis.cli('XPENDING x:{jobs}:stream receivers - + 1').split('\n')[3]).toBe('1')
  })

  test('messages whose reply is lost come again at once, and that attempt does not count', async () => {
    const { link, jobs } = await behindProxy({ maxDeliveries: 1, visibilityTimeout: 1e9 })
    await jobs.sendMany(range(5))
    loseNextAnswer(link)
    const deliveries = await jobs.claimMany(9)
    expect(deliveries.map(({ value, attempt }) => [value, attempt])).toEqual(
      range(5).map((i) => [i, 1]),
    )
  })

  test('a reply that keeps moving may take longer than a silent server gets', async () => {
    const [slow, hung] = [await behindProxy({ reconnectTimeout: 0 }), await startRedis()]
    const impatient = await open(hung, { reconnectTimeout: 0 })
    await slow.jobs.send('x'.repeat(700))
    slow.link.down = async (chunk, pass) => {
      for (const byte of chunk) await sleep(10).then(() => pass(Buffer.of(byte)))
    }
    hung.signal('SIGSTOP')
    const chatter = setInterval(() => impatient.count().catch(() => {}), 300)
    onTestFinished(() => clearInterval(chatter))
    const [delivery, error] = await Promise.all([slow.jobs.claim(), failure(impatient.count())])
    slow.link.down = undefined
    expect([delivery.value.length, error.message]).toEqual([
      700,
      expect.stringMatching(/no answer/),
    ])
  })

  test('a reply is bounded by bytes, also where large messages follow small ones', async () => {
    const jobs = await open(await startRedis(), { codec: undefined })
    const sizes = [1, 1, 1, 400_000, 400_000, 400_000, 3_000_000, 0, 400_000]
    await jobs.sendMany(sizes.map((size) => new Uint8Array(size)))
    const batches = []
    for (let i = 0; i < 4; i++) batches.push(await jobs.claimMany(1000))
    expect(batches.map((batch) => batch.map(({ value }) => value.length))).toEqual([
      sizes.slice(0, 5),
      [400_000],
      [3_000_000],
      [0, 400_000],
    ])
    expect(batches.flat().every(({ attempt }) => attempt === 1)).toBe(true)
  })

  test('at maxmemory receivers open, bury, close and drain, and a send waits', async () => {
    const redis = await startRedis()
    const producer = await open(redis, { reconnectTimeout: 50 })
    await producer.sendMany(['spent', 'good'])
    await (await open(redis, { codec: undefined })).send(Uint8Array.of(1))
    await (await producer.claim()).retry()
    redis.cli('CONFIG SET maxmemory 1\nSCRIPT FLUSH')
    expect(await failure(producer.send('more'))).toMatchObject({
      message: expect.stringContaining('OOM'),
      unsent: ['more'],
      maybeSent: 0,
    })
    const consumer = await open(redis, { maxDeliveries: 1 })
    expect([await drain(consumer), (await consumer.deadLetters(9)).length]).toEqual([['good'], 2])
  })

  test.each([
    ['NOREPLICAS', 'CONFIG SET min-replicas-to-write 1', 'CONFIG SET min-replicas-to-write 0'],
    ['OOM', 'CONFIG SET maxmemory 1', 'CONFIG SET maxmemory 0'],
    ['READONLY', 'REPLICAOF 127.0.0.1 0', 'REPLICAOF NO ONE'],
  ])('%s is waited out', async (name, cause, cure) => {
    const redis = await startRedis()
    const jobs = await open(redis)
    redis.cli(cause)
    const both = Promise.all([jobs.receive(), jobs.send('job')])
    await until(() => redis.cli('INFO errorstats').includes(name))
    redis.cli(cure)
    expect((await both)[0]).toBe('job')
  })

  test('MISCONF is waited out', async () => {
    const redis = await startRedis('--save', '9999 1')
    const jobs = await open(redis)
    mkdirSync(join(dirname(redis.path), 'dump.rdb'))
    redis.cli('BGSAVE')
    await until(() => redis.cli('INFO persistence').includes('bgsave_status:err'))
    const both = Promise.all([jobs.receive(), jobs.send('job')])
    await until(() => redis.cli('INFO errorstats').includes('MISCONF'))
    redis.cli('CONFIG SET stop-writes-on-bgsave-error no')
    expect((await both)[0]).toBe('job')
  })

  test('a server with too many clients is waited for, also when opening', async () => {
    const redis = await startRedis('--maxclients', '2')
    const [first] = [await open(redis), await open(redis)]
    const link = await proxy({ path: { host: '127.0.0.1', port: redis.port } })
    link.down = (chunk, pass) => {
      pass(chunk)
      if (chunk.includes('max number of clients')) void first.disconnect()
    }
    expect(await (await open(link)).count()).toBe(0)
  })

  test("the README's rights are enough", async () => {
    const redis = await startRedis()
    const manual = readFileSync(new URL('../../README.md', import.meta.url), 'utf8')
    const rule = /^ACL SETUSER app .*$/m.exec(manual)[0]
    const user = { url: `redis://app:PASSWORD@127.0.0.1:${redis.port}` }
    redis.cli(`${rule}\nACL LOG RESET`)
    const jobs = await open({ url: `${user.url}/1` }, { maxDeliveries: 1 })
    const claimed = jobs.claim()
    await until(() => redis.cli('PUBSUB CHANNELS'))
    await jobs.send('job')
    await (await claimed).retry()
    await jobs.send('next')
    expect(await jobs.receive()).toBe('next')
    await jobs.resendDeadLetters((await jobs.deadLetters(1)).map(({ id }) => id))
    expect([await drain(jobs), redis.cli('ACL LOG')]).toEqual([['job'], ''])
  })

  test('a send that has lost the right to publish is still told that it was stored', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    redis.cli('HSET x:{jobs}:state data 1\nACL SETUSER default resetchannels')
    await jobs.send('job')
    expect(await jobs.count()).toBe(1)
  })

  test('receipts go with their process, or once they have expired', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    redis.cli('HSET x:{jobs}:state sent:dead "7 1000 1"')
    for (const i of range(20)) await jobs.send(i).then(() => jobs.receive())
    expect(receipts(redis).sort()).toEqual(['sent:', 'took:'])
    await jobs.disconnect()
    expect(receipts(redis)).toEqual([])
  })

  test('the calls of one turn share a round trip, and waiting receivers are served in order', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    // On a busy machine the scheduler's time slice could run out, and so end a turn early.
    const clock = vi.spyOn(process, 'uptime').mockReturnValue(process.uptime())
    onTestFinished(() => clock.mockRestore())
    await Promise.all(range(100).map((i) => jobs.send(i)))
    expect(await Promise.all(range(100).map(() => jobs.receive()))).toEqual(range(100))
    expect(scriptCalls(redis)).toBe(4)
  })

  test('acknowledging in any order deletes those messages and no other', async () => {
    const redis = await startRedis()
    const jobs = await open(redis)
    await jobs.sendMany(range(10))
    const held = await jobs.claimMany(9)
    const left = new Set(held.map(({ id }) => id))
    for (const group of [
      [2, 3],
      [0, 1],
      [6, 4],
      [5, 7],
    ]) {
      await Promise.all(group.map((i) => left.delete(held[i].id) && held[i].ack()))
      const stored = redis.cli('XRANGE x:{jobs}:stream - +').match(/^\d+-\d+$/gm)
      expect(stored.slice(0, -1)).toEqual([...left])
    }
  })

  test('a close or a disconnect lets the sends before it go first', async () => {
    const redis = await startRedis()
    const [first, second] = [await open(redis), await open(redis)]
    await Promise.all([first.sendMany(range(2500)), first.disconnect()])
    await Promise.all([second.sendMany(range(5000).slice(2500)), second.close()])
    expect((await collect(second.batches(1000))).flat()).toEqual(range(5000))
  })

  test('a timeout keeps the count of what may have arrived', async () => {
    const { link, jobs } = await behindProxy()
    link.down = (_chunk, _pass, cut) => cut()
    const error = await failure(withTimeout(1, () => jobs.send(1)))
    expect(error).toMatchObject({ code: 'ERR_TIMEOUT', unsent: [1], maybeSent: 1 })
  })
})

test.each([
  [{ url: 'redis://:100%@127.0.0.1' }, 'The password in the URL has a % that begins no escape'],
  [{ tls: true }, 'tls must be an object'],
  [{ path: 'socket', tls: {} }, 'cannot be combined'],
  [{ sentinel: { name: 'main', urls: [] } }, 'sentinel must have'],
  [{ waitForReplicas: -1 }, 'waitForReplicas must be'],
])('%j is refused', async (options, message) => {
  await expect(redisChannel({ name: 'jobs', ...options })).rejects.toThrow(message)
})
