import {
  currentTask,
  delay,
  eventLoopScheduler,
  formatTaskTree,
  go,
  PoolClosedError,
  pool,
  run,
  suspend,
  TaskQueueFullError,
  TimeoutError,
  taskTree,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { failure, range } from '#test-support'

const virtually = (body) => () => explore(body, { seeds: 5 })
const forever = () => delay(Infinity)
/** As a driver that takes no signal: it ends only when `finish` is called. */
const deaf = (keep = () => {}) =>
  suspend('a deaf driver', (waiter) => void keep((value) => waiter.resume(value)), {
    shielded: true,
  })
const use = (resources, ms) =>
  withTimeout(ms, () => resources.withLease((value) => value)).catch((error) => error.name)

describe('an open that hangs', () => {
  test.each([
    ['hears cancellation', forever],
    ['does not', deaf],
  ])('and %s does not block the first caller after the outage', (_, hang) =>
    virtually(async () => {
      let outage = true
      const db = pool({ size: 2, open: () => (outage ? hang() : 'ok') })
      for (let i = 0; i < 3; i++)
        expect(await Promise.all(range(5).map(() => use(db, 100)))).not.toContain('ok')
      outage = false
      expect(await use(db, 100)).toBe('ok')
      await db.close()
    })(),
  )

  test(
    'does not keep a caller from a free place',
    virtually(async () => {
      let opens = 0
      await using db = pool({ size: 3, open: () => (++opens === 2 ? forever() : opens) })
      const first = await db.acquire()
      const second = db.acquire()
      await delay(1)
      first.release()
      expect([(await second).value, await use(db, 1)]).toEqual([1, 3])
      ;(await second).release()
    }),
  )

  test(
    'fails its caller after openTimeout, and what it brings later is closed',
    virtually(async (clock) => {
      const closed = []
      let finish
      const open = () => (finish ? 'fresh' : deaf((resume) => (finish = resume)))
      await using db = pool({
        name: 'db',
        size: 1,
        openTimeout: 500,
        open,
        close: (value) => closed.push(value),
      })
      const [first, second] = [failure(db.acquire()), db.withLease((value) => value)]
      expect((await first).message).toBe(
        'Cannot open a resource of the pool "db": it exceeds openTimeout (500 ms)',
      )
      expect([await first, clock.now()]).toEqual([expect.any(TimeoutError), 500])
      expect(await second).toBe('fresh')
      finish('late')
      await delay(1)
      expect([closed, db.stats().idle]).toEqual([['late'], 1])
    }),
  )
})

test(
  'a slow open that nobody waits for any more still warms the pool',
  virtually(async () => {
    let opens = 0
    await using db = pool({ size: 1, open: () => delay(200).then(() => ++opens) })
    expect(await use(db, 10)).toBe('TimeoutError')
    await delay(200)
    expect(await use(db, 10)).toBe(1)
  }),
)

test(
  'opens get their time in a long queue of impatient callers',
  virtually(async () => {
    let outage = true
    await using db = pool({
      size: 2,
      open: () => (outage ? forever() : delay(20).then(() => 'ok')),
    })
    const calls = []
    for (let ms = 0; ms < 500; ms++) {
      outage = ms < 200
      calls.push(use(db, 100))
      await delay(1)
    }
    expect(new Set(await Promise.all(calls.slice(350)))).toEqual(new Set(['ok']))
  }),
)

test(
  'a burst opens one resource for each caller, in whatever order they finish',
  virtually(async (clock) => {
    let opens = 0
    await using db = pool({ size: 20, open: () => ++opens && delay(clock.random() * 10) })
    const order = []
    await Promise.all(range(5).map((i) => db.withLease(() => order.push(i) && delay(50))))
    expect([opens, order]).toEqual([5, range(5)])
  }),
)

test(
  'nobody waits for a hung validate beside an idle resource',
  virtually(async () => {
    let opens = 0
    await using db = pool({ size: 2, open: () => ++opens, validate: (id) => id !== 1 || forever() })
    const [first, second] = [await db.acquire(), await db.acquire()]
    first.release()
    const waiting = use(db, 100)
    await delay(1)
    second.release()
    expect(await waiting).toBe(2)
  }),
)

test(
  'withLease discards after a cancellation or a timeout, and only then',
  virtually(async () => {
    let opens = 0
    await using db = pool({ size: 1, open: () => ++opens })
    const endings = [
      [() => db.withLease(() => Promise.reject(new Error('no such row'))), 1],
      [() => withTimeout(5, () => db.withLease(forever)), 2],
      [() => db.withLease(() => withTimeout(5, forever)), 3],
      [() => db.withLease(() => delay(1, { signal: AbortSignal.abort() })), 4],
      [
        () =>
          withTimeout(5, () => db.withLease(() => forever().catch(() => Promise.reject('lost')))),
        5,
      ],
      [() => db.withLease((_, lease) => lease.discard()), 6],
    ]
    for (const [end, next] of endings) {
      await end().catch(() => {})
      expect(await use(db, 100)).toBe(next)
    }
  }),
)

test('a cancelled caller takes no idle resource', async () => {
  await using db = pool({ size: 1, open: () => 1 })
  await db.withLease(() => {})
  await expect(db.acquire({ signal: AbortSignal.abort() })).rejects.toThrow('Cancelled')
  await expect(run(() => currentTask().cancel() ?? db.acquire())).rejects.toThrow('Cancelled')
  expect(db.stats()).toMatchObject({ idle: 1, leased: 0 })
})

test(
  'maxWaiting bounds the callers for whom there is no place',
  virtually(async () => {
    await using db = pool({ size: 1, maxWaiting: 1, open: () => 1 })
    const calls = range(3).map(() => db.withLease(() => delay(1)).catch((error) => error))
    const [first, second, third] = await Promise.all(calls)
    expect([first, second, third]).toEqual([undefined, undefined, expect.any(TaskQueueFullError)])
    expect(third.message).toContain('2 waiting would exceed maxWaiting (1)')
  }),
)

test(
  'tasks that open starts stand under the pool, report to it and end with their resource',
  virtually(async () => {
    const [errors, beats] = [[], []]
    const open = () => {
      beats.push(go(forever, { name: 'heartbeat' }))
      go(() => delay(5).then(() => Promise.reject('reset')))
    }
    const db = pool({ name: 'db', size: 2, open, onError: (error) => errors.push(error) })
    const [first, second] = await run(() => Promise.all([db.acquire(), db.acquire()]))
    await delay(10)
    expect(formatTaskTree()).toMatch(/^pool "db" .*\n {2}open .*\n {4}heartbeat /m)
    first.discard()
    await delay(1)
    expect([errors, beats.map(({ state }) => state)]).toEqual([
      ['reset', 'reset'],
      ['cancelled', 'waiting'],
    ])
    second.release()
    await db.close()
    expect(beats[1].state).toBe('cancelled')
    expect(taskTree().filter(({ name }) => name === 'pool "db"')).toEqual([])
  }),
)

describe('a close that hangs', () => {
  test(
    'loses its place, and is reported',
    virtually(async () => {
      const errors = []
      let opens = 0
      const db = pool({
        size: 1,
        open: () => ++opens,
        close: forever,
        onError: (error) => errors.push(error.message),
      })
      await db.withLease((_, lease) => lease.discard())
      expect(await use(db, 60_000)).toBe(2)
      expect(errors).toEqual([expect.stringContaining('has not closed after 5000 ms')])
    }),
  )

  test(
    'is left, and cancelled, through a signal',
    virtually(async () => {
      const errors = []
      const db = pool({
        size: 1,
        open: () => 1,
        close: forever,
        onError: (error) => errors.push(error.cause),
      })
      await db.withLease(() => {})
      const stop = new AbortController()
      const closing = failure(db.close({ signal: stop.signal }))
      await delay(1)
      stop.abort('enough')
      expect((await closing).cause).toBe('enough')
      await withTimeout(1, () => db.close())
      await delay(1)
      expect(errors).toEqual(['enough'])
      await expect(db.acquire()).rejects.toThrow(PoolClosedError)
    }),
  )
})

test('a scheduler that starts tasks on a later turn gets one open for one caller', async () => {
  const names = []
  const scheduler = {
    ...eventLoopScheduler,
    spawn: (task, begin) => names.push(task.name) && setImmediate(begin),
  }
  await run(() => pool({ size: 5, open: () => 1 }).withLease(() => {}), { scheduler })
  expect(names).toEqual(['main', 'open'])
})

test(
  'a signal that is aborted already leaves the resources to close by themselves',
  virtually(async () => {
    const closed = []
    const db = pool({
      size: 1,
      open: () => 1,
      close: (id) => delay(30).then(() => closed.push(id)),
    })
    await db.withLease(() => {})
    await expect(db.close({ signal: AbortSignal.abort() })).rejects.toThrow('Cancelled')
    await db.close()
    expect(closed).toEqual([1])
  }),
)
