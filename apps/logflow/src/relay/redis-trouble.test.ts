import { describe, expect, test } from 'vitest'
import { hasTool, range, tempDir } from '#test-support'
import { startRedis } from '#test-support/redis'
import { read, start, until } from './relay.fixture.mjs'
import { numbered, preload, timesIn, trouble } from './trouble.fixture.mjs'

const STREAM = 'x:{lines}:stream'
const add = (redis, line) => redis.cli(`XADD ${STREAM} * data "${line}"`)
const drained = (redis) => until(() => redis.cli(`XLEN ${STREAM}`) === '0')

describe.skipIf(!hasTool('redis-server'))('Redis in trouble', () => {
  test('both ends wait for a server that is away, and comes back empty', async () => {
    const [redis, dir] = [await startRedis('--save', ''), tempDir()]
    const url = `${redis.url}/lines`
    const [feeder, writer] = [
      await start(tempDir(), { out: url }),
      await start(dir, { listen: url }),
    ]
    await redis.stop()
    await feeder.send(numbered(100))
    await until(() => [feeder, writer].every(({ log }) => log.includes('Trying again')))
    await redis.start()
    await writer.reaches('written', 100)
    expect([await feeder.stop(), await writer.stop(), read(dir)]).toEqual([0, 0, numbered(100)])
  })

  test('a line that cannot be acknowledged is written once', async () => {
    const [redis, dir] = [await startRedis(), tempDir()]
    const relay = await start(dir, { listen: `${redis.url}/lines` })
    redis.cli('ACL SETUSER default -xack')
    add(redis, 'one')
    await until(() => relay.log.includes('may come again'))
    redis.cli('ACL SETUSER default +xack')
    // As if its visibility timeout had passed.
    const [id] = redis.cli(`XRANGE ${STREAM} - +`).split('\n')
    redis.cli(`XCLAIM ${STREAM} receivers gone 0 ${id} IDLE 999999`)
    add(redis, 'two')
    await drained(redis)
    await until(() => read(dir).includes('two'))
    expect([await relay.stop(), read(dir)]).toEqual([0, 'one\ntwo\n'])
  })

  test('lines that killed relays have held are not buried', async () => {
    const [redis, dir] = [await startRedis(), tempDir()]
    const flags = { listen: `${redis.url}/lines` }
    await (await start(dir, flags)).stop()
    const ids = range(20).map((i) => add(redis, `line ${i}`))
    redis.cli(`XREADGROUP GROUP receivers gone STREAMS ${STREAM} >`)
    redis.cli(`XCLAIM ${STREAM} receivers gone 0 ${ids.join(' ')} IDLE 999999 RETRYCOUNT 9`)
    const relay = await start(dir, flags)
    await drained(redis)
    expect(redis.cli('XLEN x:{lines}:dead')).toBe('0')
    await relay.reaches('written', 20)
    expect([read(dir), relay.log.includes('alone')]).toEqual([numbered(20), false])
  })

  test.skipIf(process.platform !== 'linux')(
    'a line stays on Redis until a sync covers it',
    async () => {
      const [redis, dir] = [await startRedis(), tempDir()]
      const relay = await start(dir, { listen: `${redis.url}/lines` }, preload)
      await relay.command('pause')
      const { met, end } = trouble(dir, 'sync', 'log$', 'EIO')
      add(redis, 'one')
      await met(3)
      expect(redis.cli(`XLEN ${STREAM}`)).toBe('1')
      end()
      await drained(redis)
      await relay.command('resume')
      await relay.reaches('written', 2)
      // The first copy may have been dropped by the system, so a second was stored.
      expect([await relay.stop(), timesIn(read(dir), 'one\n')]).toEqual([0, 2])
    },
  )
})
