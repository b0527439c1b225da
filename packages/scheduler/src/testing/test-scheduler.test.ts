import { readFile } from 'node:fs/promises'
import {
  DeadlockError,
  delay,
  eventLoopScheduler,
  go,
  Mutex,
  run,
  scope,
  shield,
  suspend,
  TimeoutError,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore, SeedError, TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { failure, range } from '#test-support'

const under = (seed, fn) => run(fn, { scheduler: new TestScheduler({ seed }) })

test('a year of delays passes in virtual time', async () => {
  const scheduler = new TestScheduler()
  await run(
    async () => {
      for (let day = 0; day < 365; day++) await delay(86_400_000)
    },
    { scheduler },
  )
  expect(scheduler.now()).toBe(365 * 86_400_000)
})

test('a seed permutes the order and replays it; without one the order is kept', async () => {
  const order = async (seed) => {
    const log = []
    await under(seed, () =>
      range(8).forEach((i) => void go(() => delay(5).then(() => log.push(i)))),
    )
    return log.join('')
  }
  expect(await order(undefined)).toBe('01234567')
  expect(await order(7)).toBe(await order(7))
  expect(new Set(await Promise.all(range(10).map(order))).size).toBe(10)
})

test('a seed finds a lost update that the default order hides', async () => {
  const deposits = async () => {
    let balance = 0
    const deposit = async (after) => {
      for (let i = 0; i < after; i++) await yieldNow()
      const seen = balance
      await yieldNow()
      balance = seen + 1
    }
    await scope(() => [0, 2].forEach((after) => void go(() => deposit(after))))
    expect(balance).toBe(2)
  }
  await run(deposits)
  const error = await failure(explore(deposits))
  expect([error instanceof SeedError, error.cause.actual]).toEqual([true, 1])
  await expect(explore(deposits, { seed: error.seed })).rejects.toThrow(`seed ${error.seed}`)
})

test('a seed finds a lock-order deadlock, and the error lists who waits for what', async () => {
  const transfers = () => {
    const [a, b] = [new Mutex({ name: 'a' }), new Mutex({ name: 'b' })]
    go(() => a.withLock(() => b.withLock(() => {})), { name: 'ab' })
    go(() => yieldNow().then(() => b.withLock(() => a.withLock(() => {}))), { name: 'ba' })
  }
  await run(transfers)
  const { cause } = await failure(explore(transfers))
  expect(cause).toBeInstanceOf(DeadlockError)
  expect(cause.message.split('\n').slice(1)).toEqual([
    'main (0 ms): waiting for its children',
    '  ab (0 ms): waiting for mutex "b"',
    '  ba (0 ms): waiting for mutex "a"',
  ])
})

test('a deadlock is reported even if it is shielded or caught', async () => {
  await expect(under(1, () => shield(() => delay(Infinity)))).rejects.toThrow(DeadlockError)
  await expect(under(1, () => delay(Infinity).catch(() => {}))).rejects.toThrow(DeadlockError)
})

test('real I/O is no deadlock, and time does not jump over it', async () => {
  const read = () => withTimeout(3_600_000, () => readFile(import.meta.filename, 'utf8'))
  expect(await under(1, read)).toContain('real I/O is no deadlock')
  const silent = () => withTimeout(5, () => suspend('a peer', () => {}, { external: true }))
  await expect(under(1, silent)).rejects.toThrow(TimeoutError)
})

test('a scheduler of your own sees every task and timer of its run', async () => {
  const log = []
  const scheduler = {
    ...eventLoopScheduler,
    spawn: (task, begin) => log.push(task.name) && setImmediate(begin),
    setTimer: (ms, fire) => log.push(ms) && eventLoopScheduler.setTimer(0, fire),
  }
  await run(() => go(() => delay(1e9), { name: 'child' }), { scheduler })
  expect(log).toEqual(['main', 'child', 1e9])
})
