import { readFileSync } from 'node:fs'
import { inspect } from 'node:util'
import { go, TimeoutError, withTimeout } from '@x/scheduler'
import { describe, expect, test, vi } from 'vitest'
import { bytes, collect, failure, hasTool, range, script, text } from '#test-support'
import { freePort, startRedis } from '#test-support/redis'
import { open } from './redis.fixture.mjs'

test('importing the package or its thread channels does not load the Redis client', async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import { createRequire } from 'node:module'
    const loaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('@redis'))
    await import('@x/channels'); await import('@x/channels/threads'); console.log(loaded())
    await import('@x/channels/redis'); console.log(loaded())`,
  )
  expect(stdout).toBe('false\ntrue\n')
})

test('an unreachable server or a bad address is named, and the password is not', async () => {
  const port = await freePort()
  const errors = await Promise.all(
    [`redis://me:hunter2@127.0.0.1:${port}`, 'redis://me:hunter2@[bad'].map((url) =>
      failure(open({ url })),
    ),
  )
  expect(errors[0].message).toBe(
    `Cannot use channel "jobs" on Redis at 127.0.0.1:${port}: connect ECONNREFUSED 127.0.0.1:${port}`,
  )
  expect(errors[1].message).toContain('url must have the form')
  expect(inspect(errors, { showHidden: true, depth: 9 })).not.toContain('hunter2')
})

describe.skipIf(!hasTool('redis-server'))('on a real server', () => {
  test('logs in over TCP or a Unix socket, and names a wrong password without it', async () => {
    const { port, path } = await startRedis('--requirepass', 'p@ss')
    const url = `redis://:p%40ss@127.0.0.1:${port}/2`
    await (await open({ url })).send('in')
    expect(await (await open({ url }, { path })).receive()).toBe('in')
    const error = await failure(open({ url: `redis://:hunter2@127.0.0.1:${port}` }))
    expect([error.code, inspect(error).includes('hunter2')]).toEqual(['ERR_REDIS_REFUSED', false])
  })

  test('a batch lingers for more, and goes back whole if its loop is cancelled meanwhile', async () => {
    const jobs = await open(await startRedis())
    await jobs.send(1)
    const lingering = () => collect(jobs.batches(3, { linger: Infinity }))
    await expect(withTimeout(50, lingering)).rejects.toThrow(TimeoutError)
    const batch = jobs.batches(3, { linger: Infinity }).next()
    await jobs.sendMany([2, 3, 4])
    expect((await batch).value).toEqual([1, 2, 3])
  })

  test('a held message takes capacity until it is acknowledged, by any process', async () => {
    const redis = await startRedis()
    const [producer, consumer] = [await open(redis, { capacity: 2 }), await open(redis)]
    await producer.sendMany([1, 2])
    const blocked = go(() => producer.send(3))
    const held = await consumer.claim()
    await vi.waitUntil(() => redis.cli('HEXISTS x:{jobs}:state room') === '1', 20_000)
    expect([held.value, await consumer.count(), blocked.state]).toEqual([
      1,
      2,
      expect.stringMatching(/waiting|running/),
    ])
    await held.ack()
    await blocked
    expect([await consumer.receiveMany(9), redis.cli('XLEN x:{jobs}:stream')]).toEqual([
      [2, 3],
      '0',
    ])
  })

  test("a dead consumer's message goes to another", async () => {
    const redis = await startRedis()
    const survivor = await open(redis, { visibilityTimeout: 50 })
    await survivor.send('job')
    const { code } = await script(
      import.meta.dirname,
      `import { redisChannel } from '@x/channels/redis'
      for await (const job of await redisChannel({ url: '${redis.url}', name: 'jobs' })) process.kill(process.pid, 'SIGKILL')`,
    )
    expect([code, await survivor.claim()]).toMatchObject(['SIGKILL', { value: 'job', attempt: 2 }])
  })

  test('a live, slow consumer keeps renewing its hold, which counts as no delivery', async () => {
    const redis = await startRedis()
    const slow = await open(redis, { visibilityTimeout: 60 })
    await slow.send('job')
    const { id } = await slow.claim()
    const pending = () => redis.cli('XPENDING x:{jobs}:stream receivers - + 1').split('\n')
    for (let round = 0; round < 3; round++) {
      redis.cli(`XCLAIM x:{jobs}:stream receivers ${pending()[1]} 0 ${id} IDLE 1000000 JUSTID`)
      await vi.waitUntil(() => pending()[2] < 1e6, 20_000)
    }
    expect(pending()[3]).toBe('1')
  })

  test('the end of a closed channel waits for what others hold', async () => {
    const redis = await startRedis()
    const [holder, other] = [await open(redis), await open(redis)]
    await holder.send('job')
    await holder.close()
    const held = await holder.claim()
    await expect(withTimeout(50, () => collect(other))).rejects.toThrow(TimeoutError)
    const rest = collect(other)
    await held.ack()
    expect(await rest).toEqual([])
  })

  test('a consumer that lost a message can neither keep nor release it', async () => {
    const redis = await startRedis()
    const channel = await open(redis, { visibilityTimeout: 30 })
    await channel.send('job')
    const held = await channel.claim()
    redis.cli(`XCLAIM x:{jobs}:stream receivers thief 0 ${held.id}`)
    // Nothing but a heartbeat runs a script now.
    const pendingCalls = () =>
      Number(/xpending:calls=(\d+)/.exec(redis.cli('INFO commandstats'))[1])
    const before = pendingCalls()
    await vi.waitUntil(() => pendingCalls() > before, 20_000)
    await held.release()
    expect(redis.cli('XPENDING x:{jobs}:stream receivers')).toContain('thief')
  })

  test('a message that keeps failing, or cannot be decoded, is a dead letter, and sinks no other', async () => {
    const redis = await startRedis()
    const codec = { encode: bytes, decode: (data) => JSON.parse(text(data)) }
    const channel = await open(redis, { codec, maxDeliveries: 3 })
    await channel.sendMany(['1', '"poison"', '{', '2'])
    await channel.close()
    const [done, failed] = [[], []]
    const work = async () => {
      for await (const batch of channel.batches(9)) {
        if (batch.includes('poison')) throw new Error('choked')
        done.push(...batch)
      }
    }
    while (
      await work().then(
        () => false,
        (error) => failed.push(error),
      )
    );
    expect([done, failed.length]).toEqual([[1, 2], 3])
    expect(
      (await channel.deadLetters(9)).map((letter) => [text(letter.bytes), letter.reason]),
    ).toEqual([
      ['{', expect.stringContaining('It cannot be decoded')],
      ['"poison"', 'It was delivered 3 times and never acknowledged'],
    ])
  })

  test('release and disconnect hand a message back without counting, and retry counts', async () => {
    const redis = await startRedis()
    const [first, second] = [await open(redis), await open(redis)]
    await first.send('job')
    await (await first.claim()).release()
    {
      await using _ = await first.claim()
    }
    expect((await first.claim()).attempt).toBe(2)
    await first.disconnect()
    expect((await second.claim()).attempt).toBe(2)
    await expect(first.send('late')).rejects.toMatchObject({ code: 'ERR_REDIS_DISCONNECTED' })
  })

  test('a restart is survived by waiting calls, and one that takes too long is an error', async () => {
    const redis = await startRedis('--appendonly', 'yes', '--appendfsync', 'always')
    const [producer, consumer, impatient] = [
      await open(redis),
      await open(redis),
      await open(redis, { reconnectTimeout: 30 }),
    ]
    await producer.sendMany(range(50))
    await redis.stop()
    const received = go(() => collect(consumer))
    const sent = go(() => producer.send(50).then(() => producer.close()))
    await expect(impatient.send('lost')).rejects.toMatchObject({
      code: 'ERR_REDIS_UNREACHABLE',
      unsent: ['lost'],
    })
    await redis.start()
    await sent
    expect(await received).toEqual(range(51))
  })

  test('the version 1 sample opens whole, and a newer format is refused', async () => {
    const redis = await startRedis()
    redis.cli(readFileSync(new URL('../../samples/redis-v1.txt', import.meta.url)))
    const channel = await open(redis, { name: 'sample', codec: undefined, visibilityTimeout: 1 })
    expect([await channel.receive(), await channel.receive()].map(text).sort()).toEqual([
      'held by a dead consumer',
      'waiting',
    ])
    await expect(channel.receive()).rejects.toMatchObject({ message: 'the end', code: 'E_END' })
    expect((await channel.deadLetters(9)).map((letter) => [letter.id, text(letter.bytes)])).toEqual(
      [['1-0', 'given up']],
    )
    redis.cli('HSET x:{sample}:state version 2')
    await expect(channel.count()).rejects.toThrow(
      'its format version (2) is not one that this release reads (1)',
    )
  })
})
