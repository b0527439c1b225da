import {
  delay,
  go,
  PoolClosedError,
  pool,
  scope,
  TimeoutError,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { range, script } from '#test-support'

const few = { seeds: 10 }

function tracked(options) {
  const log = { opened: 0, closed: [], live: 0, peak: 0 }
  const open = async () => {
    log.peak = Math.max(log.peak, ++log.live)
    const id = ++log.opened
    await delay(2).catch((error) => {
      log.live--
      throw error
    })
    return id
  }
  const close = async (id) => {
    await delay(2)
    log.live--
    log.closed.push(id)
  }
  return [pool({ open, close, ...options }), log]
}

test('reuses what is released and replaces what is discarded', () =>
  explore(async () => {
    const [ids, log] = tracked({ size: 1 })
    const first = await ids.acquire()
    const second = ids.acquire()
    expect(ids.stats()).toEqual({ size: 1, idle: 0, leased: 1, opening: 0, closing: 0, waiting: 1 })
    first.release()
    first.discard()
    expect((await second).value).toBe(1)
    ;(await second).discard()
    expect(await ids.withLease((id) => id)).toBe(2)
    await ids.close()
    expect(log).toMatchObject({ closed: [1, 2], peak: 1 })
  }, few))

test.each(range(8))('keeps its size and leaks nothing when users are cancelled at %i ms', (ms) =>
  explore(async () => {
    const [ids, log] = tracked({ size: 3, validate: (id) => yieldNow().then(() => id !== 2) })
    await scope(async () => {
      const users = range(10).map((i) =>
        go(async () => {
          using lease = await ids.acquire()
          await delay(1)
          if (i % 4 === 0) lease.discard()
        }),
      )
      await delay(ms)
      for (const user of users.filter((_, i) => i % 3)) user.cancel()
    })
    await ids.close()
    expect(log).toMatchObject({ live: 0, peak: 3 })
  }, few),
)

test('closes what fails validation, and what stays idle for maxIdle', () =>
  explore(async () => {
    const [ids, log] = tracked({ size: 2, maxIdle: 100, validate: (id) => id !== 1 })
    await ids.withLease(() => {})
    expect(await ids.withLease((id) => id)).toBe(2)
    await delay(99)
    expect([log.closed, ids.stats().idle]).toEqual([[1], 1])
    await delay(4)
    expect([log.closed, ids.stats().idle]).toEqual([[1, 2], 0])
  }, few))

test('a failing open fails one caller each, frees its place and is not retried', async () => {
  let opens = 0
  const flaky = pool({
    size: 1,
    open() {
      if (++opens <= 20_000) throw new Error('refused')
      return 'ok'
    },
  })
  const results = await Promise.allSettled(range(20_001).map(() => flaky.acquire()))
  expect(results.filter(({ reason }) => reason?.message === 'refused')).toHaveLength(20_000)
  expect([opens, results.at(-1).value.value]).toEqual([20_001, 'ok'])
})

test('close rejects waiters, waits for leases and reports a failed close', async () => {
  const broken = pool({ size: 1, open: () => 1, close: () => Promise.reject(new Error('stuck')) })
  const lease = await broken.acquire()
  const waiting = broken.acquire()
  const closing = broken.close()
  await expect(waiting).rejects.toThrow(PoolClosedError)
  await expect(broken.acquire()).rejects.toThrow(PoolClosedError)
  lease.release()
  await expect(closing).rejects.toThrow('stuck')
  await broken.close()
})

test('close cancels an open that hangs, and a failed discard goes to onError', async () => {
  const hanging = pool({ size: 1, open: () => delay(Infinity) })
  await expect(withTimeout(1, () => hanging.acquire())).rejects.toThrow(TimeoutError)
  await hanging.close()
  const reported = await new Promise((onError) => {
    const close = () => Promise.reject('bad')
    pool({ size: 1, open: () => 1, close, onError })
      .acquire()
      .then((lease) => lease.discard())
  })
  expect(reported).toBe('bad')
})

test('the idle timer does not hold the process open', async () => {
  const { code } = await script(
    import.meta.dirname,
    `import { pool } from '@x/scheduler'
    await pool({ size: 1, maxIdle: 1e9, open: () => 1 }).withLease(() => {})`,
  )
  expect(code).toBe(0)
})
