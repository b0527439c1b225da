// What opening says of options that are wrong, and of a server that is not what they describe.
import { describe, expect, test } from 'vitest'
import { failure, hasTool } from '#test-support'
import { startRedis } from '#test-support/redis'
import { watchWarnings } from '#test-support/warnings'
import { front } from './front.fixture.mjs'
import { open } from './redis.fixture.mjs'

const startFront = async (...settings) => front(await startRedis(...settings))

describe.skipIf(!hasTool('redis-server'))('opening a Redis channel', () => {
  test('refuses bad options before it connects', async () => {
    const node = await startFront()
    const { url } = node
    const sentinels = (...urls) => ({ sentinel: { name: 'main', urls } })
    const NAME = 'name must be a string that is not empty and has no braces'
    for (const [options, message] of [
      [{ name: '' }, NAME],
      [{ name: 'a{b}' }, NAME],
      [{ name: 7 }, NAME],
      [{ url: url.replace('redis', 'http') }, 'url must have the form'],
      [{ url: `${url}/first` }, 'url must have the form'],
      [{ url: url.replace('//', '//%:x@') }, 'The user name in the URL has a %'],
      [sentinels(url.replace('redis://', '')), 'sentinel.urls must have the form'],
      [sentinels(url, url.replace('//', '//:other@')), 'the same scheme, user and password'],
      [{ sentinel: { urls: [url] } }, 'sentinel must have the name of the primary'],
    ]) {
      const error = await failure(open(node, options))
      expect([error.name, error.message]).toEqual(['TypeError', expect.stringContaining(message)])
    }
    expect(node.accepted).toBe(0)
  })

  test('warns of a parameter in the URL, unless it names the database that is used', async () => {
    const [seen, { url }] = [watchWarnings(), await startRedis()]
    await open({ url: `${url}/3?db=3&family=4` })
    expect(seen.map(({ code, message }) => [code, message])).toEqual([
      ['X_REDIS_URL', 'The parameter "family" in the Redis URL has no effect'],
    ])
  })

  test('suggests TLS when a plain connection is reset, and not when it is closed', async () => {
    const node = await startFront()
    void node.plan('reset')
    await expect(open(node)).rejects.toThrow('ECONNRESET. If the server expects TLS, use rediss://')
    void node.plan('cut')
    expect((await failure(open(node))).message).not.toContain('TLS')
  })

  test('says that a server without scripts may be a sentinel', async () => {
    const node = await startFront()
    void node.plan('refuse', "ERR unknown command 'EVALSHA', with args beginning with: 'abc'")
    await expect(open(node)).rejects.toThrow('If it is a sentinel, give it in the option sentinel')
  })

  test('hides a password that the server repeats', async () => {
    const node = await startFront('--requirepass', 'hunter2')
    void node.plan('refuse', 'ERR what is hunter2, and why hunter2')
    const url = node.url.replace('//', '//:hunter2@')
    await expect(open({ url })).rejects.toThrow('ERR what is ***, and why ***')
  })

  test('connects to nothing if it is cancelled already, and reports a cancellation over a failure', async () => {
    const [node, stop] = [await startFront(), new AbortController()]
    const early = await failure(open(node, { signal: AbortSignal.abort() }))
    expect([early.name, node.accepted]).toEqual(['AbortError', 0])
    void node.next().then(({ cut }) => {
      stop.abort()
      cut()
    })
    expect((await failure(open(node, { signal: stop.signal }))).name).toBe('AbortError')
  })
})
