import { describe, expect, onTestFinished, test } from 'vitest'
import { failure, hasTool } from '#test-support'
import { startRedis } from '#test-support/redis'
import { launchSentinel, until } from '#test-support/redis-groups'
import { open, proxy, warnings } from './redis.fixture.mjs'

describe.skipIf(!hasTool('redis-server'))('a doubtful way to name the server', () => {
  test.each([
    ['?db=2', 0],
    ['/1?database=2', 1],
  ])('%s warns, and uses database %i', async (ending, database) => {
    const [seen, redis] = [warnings(), await startRedis()]
    await (await open({ url: `${redis.url}/${database}` })).send('earlier')
    expect(await (await open({ url: redis.url + ending })).receive()).toBe('earlier')
    expect(seen).toEqual([expect.stringContaining(`The channel uses database ${database}`)])
  })

  test("?db= in any sentinel's URL warns, and names the database of url", async () => {
    const [seen, { primary, url, remove }] = [warnings(), await launchSentinel()]
    onTestFinished(remove)
    const sentinel = { name: 'main', urls: [url, `${url}?db=2`] }
    await (await open({ url: 'redis://primary/4' }, { sentinel })).send('job')
    expect(primary.cli('SELECT 4\nXLEN x:{jobs}:stream')).toBe('OK\n1')
    expect(seen).toEqual([expect.stringContaining('The channel uses database 4')])
  })

  test('a flag as tls warns, and the scheme decides', async () => {
    const [seen, redis] = [warnings(), await startRedis()]
    for (const tls of [false, null]) expect(await (await open(redis, { tls })).count()).toBe(0)
    expect(seen).toEqual([expect.stringContaining('tls of a Redis channel has no effect')])
    const link = await proxy(redis)
    const firstBytes = []
    link.up = (chunk, _pass, cut) => firstBytes.push(chunk[0]) && cut()
    for (const tls of [true, false])
      await failure(open({ url: link.url.replace('redis', 'rediss') }, { tls }))
    const HANDSHAKE = 22
    expect(firstBytes).toEqual([HANDSHAKE, HANDSHAKE])
  })

  test('Redis 6.2 warns, and gets no script with flags', async () => {
    const seen = warnings()
    const link = await proxy(await startRedis())
    let sent = ''
    // Scripts then find no such function, as on that version.
    link.up = (chunk, pass) => {
      const text = chunk.toString('latin1')
      sent += text
      pass(Buffer.from(text.replaceAll('acl_check_cmd', 'acl_check_not'), 'latin1'))
    }
    const jobs = await open(link)
    await jobs.send('job')
    await jobs.close()
    expect([await jobs.receive(), sent.includes('#!lua')]).toEqual(['job', false])
    await until(() => seen.join().includes('use Redis 7.0 or later'))
  })
})
