import { once } from 'node:events'
import { createServer, get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { currentSignal, delay, go, retry, withTimeout } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { failure } from '#test-support'

describe('an attempt that a signal ends', () => {
  async function silentServer() {
    const server = createServer().listen(0, '127.0.0.1')
    onTestFinished(() => server.close().closeAllConnections())
    await once(server, 'listening')
    return `http://127.0.0.1:${server.address().port}`
  }
  const WAITS = {
    'our delay': (signal) => delay(Infinity, { signal }),
    "Node's timers": (signal) => sleep(1e6, 0, { signal }),
    'node:http': async (signal) => once(get(await silentServer(), { signal }), 'response'),
    fetch: async (signal) => fetch(await silentServer(), { signal }),
  }

  test.each(Object.entries(WAITS))('%s: is retried after its own time limit', async (_, wait) => {
    const attempt = (n) => (n < 3 ? wait(AbortSignal.timeout(1)) : 'done')
    expect(await retry(attempt, { delay: 0 })).toBe('done')
  })

  test.each(Object.entries(WAITS))('%s: is not retried after an abort', async (_, wait) => {
    const attempt = vi.fn(() => wait(AbortSignal.abort()))
    expect((await failure(retry(attempt, { delay: 0 }))).name).toBe('AbortError')
    expect(attempt).toHaveBeenCalledTimes(1)
  })

  test('is not retried after a time limit on the retry itself', async () => {
    const when = vi.fn(() => true)
    const attempt = () => sleep(1e6, 0, { signal: currentSignal() })
    await failure(retry(attempt, { when, signal: AbortSignal.timeout(1) }))
    await go(() => retry(attempt, { when }), { signal: AbortSignal.timeout(1) }).catch(() => {})
    await failure(withTimeout(1, () => retry(attempt, { when })))
    expect(when).not.toHaveBeenCalled()
  })
})

describe('a function as the delay', () => {
  test('gives the exact pause, also beyond maxDelay, or leaves it to the back-off', () =>
    explore(
      async (clock) => {
        const asked = [60_000, undefined, 0, null]
        const times = []
        const attempt = (n) => {
          times.push(clock.now())
          throw { retryAfter: asked[n - 1] }
        }
        const pauseFor = vi.fn((error) => error.retryAfter)
        await failure(retry(attempt, { delay: pauseFor, maxDelay: 500 }))
        const pauses = times.slice(1).map((time, i) => time - times[i])
        expect([pauses[0], pauses[2]]).toEqual([60_000, 0])
        expect(pauses[1] >= 100 && pauses[1] <= 200).toBe(true)
        expect(pauses[3] >= 250 && pauses[3] <= 500).toBe(true)
        expect(pauseFor.mock.calls.map(([, n]) => n)).toEqual([1, 2, 3, 4])
      },
      { seeds: 5 },
    ))

  test.each([-1, Number.NaN, '120'])(
    'names a pause of %o, and keeps the failure',
    async (pause) => {
      const error = await failure(retry(() => Promise.reject('busy'), { delay: () => pause }))
      expect(error.message).toContain('delay must give 0 or more milliseconds')
      expect(error.cause).toBe('busy')
    },
  )
})

test('no pause at all stays no pause, after any number of attempts', async () => {
  expect(await retry((n) => (n < 1100 ? Promise.reject() : n), { attempts: 1100, delay: 0 })).toBe(
    1100,
  )
})

test('an attempt that fails while its task is stopping ends as cancelled, with no onRetry', async () => {
  const onRetry = vi.fn()
  const attempt = () => delay(Infinity).catch(() => Promise.reject(new Error('reset')))
  const task = go(() => retry(attempt, { onRetry }))
  await task.stop()
  expect([task.state, onRetry.mock.calls]).toEqual(['cancelled', []])
})

test('retry waits for onRetry before the pause, and its failure ends the retries', () =>
  explore(
    async (clock) => {
      const onRetry = (_error, attempt) => (attempt < 2 ? delay(7) : Promise.reject('no more'))
      const error = await failure(retry(() => Promise.reject('busy'), { delay: () => 3, onRetry }))
      expect([error, clock.now()]).toEqual(['no more', 10])
    },
    { seeds: 1 },
  ))
