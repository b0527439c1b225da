// How sends are cut into commands.
import { valueCodec } from '@x/channels/redis'
import { describe, expect, test } from 'vitest'
import { collect, failure, hasTool, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { stats } from '../durable/stores.fixture.mjs'
import { behindFront, soon } from './front.fixture.mjs'

const drain = (jobs) =>
  jobs.close().then(() => collect(jobs.batches(1000)).then((all) => all.flat()))
const kilobytes = (count, letter = 'x') => letter.repeat(1000 * count)
const uploads = (node) => node.seen().map((words) => Math.floor(words.join('').length / 100_000))

/** Notes each value that it encodes, and cannot encode `bad`. */
function watchedCodec() {
  const [codec, encoded] = [valueCodec(), []]
  const encode = (value) => {
    if (value === 'bad') throw new TypeError('cannot encode')
    encoded.push(value)
    return codec.encode(value)
  }
  return { encoded, encode, decode: (bytes) => codec.decode(bytes) }
}

describe.skipIf(!hasTool('redis-server'))('a send on Redis', () => {
  test('stores a value as it was at the call, and encodes it once', async () => {
    const codec = watchedCodec()
    const { jobs } = await behindFront({ codec })
    const value = { state: 'before' }
    const sent = jobs.send(value)
    value.state = 'after'
    await sent
    expect([await jobs.receive(), codec.encoded.length]).toEqual([{ state: 'before' }, 1])
  })

  test('goes in pieces of 256 KiB, is encoded as they go, and is overtaken by no other', async () => {
    const codec = watchedCodec()
    const { node, jobs } = await behindFront({ codec })
    const batch = [kilobytes(200, 'a'), kilobytes(100, 'b'), kilobytes(100, 'c'), kilobytes(300)]
    const sent = Promise.all([jobs.sendMany(batch), jobs.send('last')])
    expect(codec.encoded).toHaveLength(3)
    await sent
    expect(uploads(node)).toEqual([2, 1, 1, 3, 0])
    expect((await drain(jobs)).map((value) => value[0]).join('')).toBe('abcxl')
  })

  test.each([[[]], [['behind']]])(
    'fails at a late value that cannot be encoded, and holds up none of %j',
    async (others) => {
      const { node, jobs } = await behindFront({ codec: watchedCodec() })
      const failed = failure(jobs.sendMany([...range(1000), 'good', 'bad']))
      await Promise.all(others.map((value) => jobs.send(value)))
      expect(await failed).toMatchObject({ message: 'cannot encode', unsent: ['good', 'bad'] })
      expect(await jobs.count()).toBe(1000 + others.length)
      expect(node.seen()).toHaveLength(2 + others.length)
      expect(await drain(jobs)).toEqual([...range(1000), ...others])
    },
  )

  test('uploads little to a channel that is full, and more again once it has room', async () => {
    const { node, jobs, other } = await behindFront({ capacity: 200 })
    await other.sendMany(range(200))
    const sent = jobs.sendMany(range(200).map(() => kilobytes(1)))
    await soon(() => node.seen().length > 1)
    expect(uploads(node).slice(0, 2)).toEqual([2, 0])
    await other.receiveMany(200)
    await sent
    await other.receiveMany(200)
    node.forget()
    await jobs.sendMany(range(200))
    expect(node.seen()).toHaveLength(1)
  })

  test('is seen by a count or stats of the same turn', async () => {
    const { jobs } = await behindFront()
    const [, count] = await Promise.all([jobs.sendMany(range(1001)), jobs.count()])
    const [, counts] = await Promise.all([jobs.sendMany(range(1001)), jobs.stats()])
    expect([count, counts]).toEqual([1001, stats({ ready: 2002 })])
  })

  test('that gave up is continued only once by its unsent values', async () => {
    const { node, jobs } = await behindFront({ reconnectTimeout: 0 })
    void node.plan('loseAnswer')
    const { unsent } = await failure(jobs.send('job'))
    await jobs.sendMany(unsent)
    expect(await jobs.count()).toBe(1)
    await jobs.sendMany(unsent)
    expect(await jobs.count()).toBe(2)
  })

  test('stays in doubt until the server has said what became of it', async () => {
    const { node, jobs } = await behindFront()
    void node.plan('loseAnswer')
    void node.plan('cut')
    await jobs.send('job')
    expect(await drain(jobs)).toEqual(['job'])
  })

  test.each([
    ['with', '+hset', ['pass']],
    ['without', '-hset', ['pass', 'pass']],
  ])(
    '%s receipts has no doubt left of a piece that was confirmed later',
    async (_, right, fates) => {
      watchWarnings()
      const { redis, node, jobs } = await behindFront()
      redis.cli(`ACL SETUSER default ${right}`)
      for (const fate of ['loseAnswer', ...fates]) void node.plan(fate)
      void node.plan('refuse', 'ERR no')
      const { unsent, maybeSent } = await failure(jobs.sendMany([kilobytes(300), 'rest']))
      expect([unsent, maybeSent]).toEqual([['rest'], 0])
    },
  )

  test('costs one command, and no WAIT unless replicas are asked for', async () => {
    const { node, jobs } = await behindFront()
    await jobs.send('first')
    node.forget()
    void node.plan('refuse', 'ERR no')
    await failure(jobs.send('refused'))
    await jobs.send('second')
    expect([node.seen().length, node.seen('EVAL'), node.seen('WAIT')]).toEqual([2, [], []])
  })
})
