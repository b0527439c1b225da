import { describe, expect, test } from 'vitest'
import { failure, hasTool, script } from '#test-support'
import { startRedis } from '#test-support/redis'
import { launchRedis } from '#test-support/redis-process'
import { watchWarnings } from '#test-support/warnings'
import { loseNextAnswer, open, proxy } from './redis.fixture.mjs'

const LATE = [{ code: 'X_REDIS_LATE_ACK' }]

/** Makes a delivery look as if its consumer had not renewed it for a minute. */
function makeOverdue(redis, { id }) {
  const holder = redis.cli(`XPENDING x:{jobs}:stream receivers ${id} ${id} 1`).split('\n')[1]
  redis.cli(`XCLAIM x:{jobs}:stream receivers ${holder} 0 ${id} IDLE 60000 JUSTID`)
}

async function overdue(options) {
  const [seen, redis] = [watchWarnings(), await startRedis()]
  const link = await proxy(redis)
  const [slow, other] = [await open(link, options), await open(redis, options)]
  await slow.sendMany(['first', 'job', 'next'])
  await slow.receive()
  const late = await slow.claim()
  makeOverdue(redis, late)
  return { seen, redis, link, slow, other, late }
}

describe.skipIf(!hasTool('redis-server'))('a consumer that is late', () => {
  test.each([false, true])(
    'takes back the dead letter and warns (answer lost: %s)',
    async (isLost) => {
      const { seen, redis, link, other, late } = await overdue({ maxDeliveries: 1 })
      redis.cli('XADD x:{jobs}:dead * id 1-0 reason bad data 7')
      expect([await other.receive(), (await other.deadLetters(9)).length]).toEqual(['next', 2])
      if (isLost) loseNextAnswer(link)
      await late.ack()
      expect(await other.deadLetters(9)).toMatchObject([{ id: '1-0' }])
      if (!isLost) expect(seen).toMatchObject(LATE)
    },
  )

  test('finishes a message that another holds, and the second ack warns', async () => {
    const { seen, other, late } = await overdue()
    const second = await other.claim()
    await late.ack()
    expect([second.value, await other.count(), seen]).toEqual(['job', 1, []])
    await second.ack()
    expect(seen).toMatchObject(LATE)
  })

  test('is not warned if it only had to repeat its ack', async () => {
    const { seen, link, other, late } = await overdue()
    loseNextAnswer(link)
    await late.ack()
    expect([await other.count(), seen]).toEqual([1, []])
  })

  test('is not given what it still works on, and does not bury that', async () => {
    const { slow } = await overdue({ maxDeliveries: 1 })
    expect([await slow.receive(), await slow.deadLetters(9)]).toEqual(['next', []])
  })

  test('is given an overdue message of its own that it no longer holds', async () => {
    const { redis, slow, late } = await overdue()
    await slow.claim()
    redis.cli('ACL SETUSER default -xack')
    await failure(late.ack())
    await slow.send('last')
    expect(await slow.claim()).toMatchObject({ value: 'job', attempt: 2 })
  })
})

describe.skipIf(!hasTool('redis-server')).concurrent('an event loop that stands still', () => {
  /** Runs `body` in a process of its own, where `stall()` outlasts the timeout of a socket. */
  async function stalling({ onTestFinished }, body) {
    const redis = await launchRedis(['--save', ''])
    onTestFinished(redis.remove)
    const { stdout, stderr } = await script(
      import.meta.dirname,
      `import { execSync } from 'node:child_process'
      import { redisChannel } from '@x/channels/redis'
      const open = () => redisChannel({ url: '${redis.url}', name: 'jobs', reconnectTimeout: 0 })
      const turn = () => new Promise(setImmediate)
      const stall = (ms = 5500) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
      const cli = (command) => String(execSync('redis-cli -s ${redis.path} ' + command))
      ${body}`,
    )
    return (stdout + stderr).trim()
  }

  test('costs neither the connection nor the call that is on its way', async (context) => {
    const body = `const jobs = await open()
      const connection = () => /^id=\\d+/.exec(cli('CLIENT LIST'))[0]
      const before = connection()
      await jobs.send(Uint8Array.of(0))
      const sent = jobs.send(Uint8Array.of(1))
      await turn()
      await turn()
      stall()
      await sent
      console.log(await jobs.count(), connection() === before)
      await jobs.disconnect()`
    expect(await stalling(context, body)).toBe('2 true')
  })

  test('does not fail an opening', async (context) => {
    const body = `await turn()
      const opening = open()
      // Lets it begin to connect, within this turn of the event loop.
      for (let i = 0; i < 50; i++) await null
      stall()
      const jobs = await opening
      console.log(await jobs.count())
      await jobs.disconnect()`
    expect(await stalling(context, body)).toBe('0')
  })

  test('again and again does not hide a server that hangs', async (context) => {
    // Once the channel is open, its clock and all timers run five times as fast.
    const body = `const { createHook } = await import('node:async_hooks')
      const timers = []
      let onTimer = (timer) => timers.push(timer)
      createHook({ init: (_id, type, _by, timer) => type === 'Timeout' && onTimer(timer) }).enable()
      const jobs = await open()
      const hurried = new WeakSet()
      onTimer = (timer) => {
        if (hurried.has(timer)) return
        hurried.add(timer)
        timer._idleTimeout = Math.ceil(timer._idleTimeout / 5)
        timer._repeat &&= timer._idleTimeout
      }
      for (const timer of timers.filter(({ _destroyed }) => !_destroyed)) {
        onTimer(timer)
        timer.refresh()
      }
      const [uptime, began] = [process.uptime, process.uptime()]
      process.uptime = () => began + 5 * (uptime() - began)
      process.kill(Number(/process_id:(\\d+)/.exec(cli('INFO server'))[1]), 'SIGSTOP')
      jobs.send(Uint8Array.of(1)).catch((error) => {
        console.log(error.code)
        process.exit()
      })
      setInterval(() => stall(2100 / 5), 10)`
    expect(await stalling(context, body)).toBe('ERR_REDIS_UNREACHABLE')
  })
})
