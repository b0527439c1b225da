import { once } from 'node:events'
import net from 'node:net'
import { describe, expect, onTestFinished, test } from 'vitest'
import { hasTool } from '#test-support'
import { startRedis } from '#test-support/redis'
import { until } from '#test-support/redis-groups'
import { launchRedis } from '#test-support/redis-process'
import { watchWarnings } from '#test-support/warnings'
import { loseNextAnswer, open, proxy } from './redis.fixture.mjs'

async function startSentinel(port, { epoch = 0, downAfter = 60_000 } = {}) {
  const sentinel = await launchRedis(
    ['--sentinel'],
    `sentinel monitor main 127.0.0.1 ${port} 2
    sentinel down-after-milliseconds main ${downAfter}
    sentinel config-epoch main ${epoch}`,
  )
  onTestFinished(sentinel.remove)
  await until(() => !sentinel.cli('SENTINEL MASTER main').includes('disconnected'))
  return sentinel
}

/** Takes connections and never answers. */
async function startSilent() {
  const server = net.createServer((socket) => socket.on('error', () => {}))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const { port } = server.address()
  return { port, url: `redis://127.0.0.1:${port}` }
}

const through = (...sentinels) =>
  open({}, { sentinel: { name: 'main', urls: sentinels.map(({ url }) => url) } })

const CUT_OFF = {
  'is silent': startSilent,
  'names a former primary that lives': async () => startSentinel((await startRedis()).port),
  async 'sees its primary down'() {
    const sentinel = await startSentinel((await startSilent()).port, { epoch: 1, downAfter: 500 })
    await until(() => sentinel.cli('SENTINEL MASTER main').includes('s_down'))
    return sentinel
  },
}

describe.skipIf(!hasTool('redis-server'))('opening', () => {
  test.each(Object.keys(CUT_OFF))('passes over a first sentinel that %s', async (kind) => {
    const primary = await startRedis()
    const [cutOff, healthy] = [
      await CUT_OFF[kind](),
      await startSentinel(primary.port, { epoch: 1 }),
    ]
    await (await through(cutOff, healthy)).send('job')
    expect(primary.cli('XLEN x:{jobs}:stream')).toBe('1')
  })

  test('does not turn to a former primary while its successor is down', async () => {
    const stale = await startSentinel((await startRedis()).port)
    const current = await CUT_OFF['sees its primary down']()
    await expect(through(stale, current)).rejects.toThrow('the sentinels see no live primary')
  })

  test('does not take a server for a cluster because it names a slot', async () => {
    const link = await proxy(await startRedis())
    const command = (...words) =>
      `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`
    const [asked, answerable] = [
      command('CLUSTER', 'KEYSLOT', 'x:{jobs}:stream'),
      command('DBSIZE'),
    ]
    link.up = (chunk, pass) => pass(`${chunk}` === asked ? answerable : chunk)
    const jobs = await open(link, { reconnectTimeout: 2000 })
    loseNextAnswer(link)
    await jobs.send('job')
    expect(await jobs.count()).toBe(1)
  })

  test.each([
    ['allkeys-lru', '100mb', ['X_REDIS_EVICTION']],
    ['allkeys-random', '100mb', ['X_REDIS_EVICTION']],
    ['allkeys-lru', '0', []],
    ['volatile-lru', '100mb', []],
    ['noeviction', '100mb', []],
  ])('with %s and maxmemory %s warns of %j', async (policy, limit, codes) => {
    const seen = watchWarnings()
    await open(await startRedis('--maxmemory-policy', policy, '--maxmemory', limit))
    expect(seen.map(({ code }) => code)).toEqual(codes)
  })

  test('does not ask about eviction without the right to', async () => {
    const seen = watchWarnings()
    const redis = await startRedis('--maxmemory-policy', 'allkeys-lru', '--maxmemory', '100mb')
    redis.cli('ACL SETUSER default -info')
    await open(redis)
    expect([seen, redis.cli('ACL LOG')]).toEqual([[], ''])
  })
})
