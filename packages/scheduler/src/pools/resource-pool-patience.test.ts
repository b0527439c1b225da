import { delay, pool, run, suspend, TimeoutError, withTimeout } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { range } from '#test-support'

const WAIT = 100

function virtually(body) {
  const clock = new TestScheduler()
  return run(() => body(clock), { scheduler: clock })
}

const hear = (ms) => delay(ms)
/** As a driver that takes no signal. */
const deaf = (ms, clock) =>
  suspend(
    'a driver',
    (waiter) => (ms < Infinity ? clock.setTimer(ms, () => waiter.resume()) : undefined),
    { shielded: true },
  )
const use = (db, work = () => {}) =>
  withTimeout(WAIT, () => db.withLease(work)).then(
    () => true,
    (error) => (error instanceof TimeoutError ? false : Promise.reject(error)),
  )

/** Sends `width` callers at a time until one is served, and gives how long that took. */
async function timeToServe(db, clock, most, width = 1) {
  const start = clock.now()
  while (clock.now() - start <= most) {
    const served = await Promise.all(range(width).map(() => use(db)))
    if (served.includes(true)) break
  }
  return clock.now() - start
}

describe.each([
  ['hears cancellation', hear],
  ['is deaf', deaf],
])('an open that %s', (_, take) => {
  const shapes = [
    [1, 1],
    [1, 3],
    [3, 1],
    [3, 5],
  ]
  describe.each(shapes)('with size %i and %i callers at a time', (size, width) => {
    test.each([99, 101, 250, 4000])('finishes if it takes %i ms', (ms) =>
      virtually(async (clock) => {
        await using db = pool({ size, open: () => take(ms, clock) })
        expect(await timeToServe(db, clock, 4 * ms, width)).toBeLessThanOrEqual(4 * ms)
      }),
    )

    test.each([10, 700])('finishes in %i ms after an outage', (ms) =>
      virtually(async (clock) => {
        const open = () => take(clock.now() < 2000 ? Infinity : ms, clock)
        await using db = pool({ size, open })
        expect(await timeToServe(db, clock, 1900, width)).toBe(2000)
        const most = size > 1 && ms < WAIT ? WAIT : 2000 + 2 * ms
        expect(await timeToServe(db, clock, most, width)).toBeLessThanOrEqual(most)
      }),
    )
  })
})

test('the long try doubles up to 30 s, and then grows by a quarter', () =>
  virtually(async (clock) => {
    const starts = []
    await using db = pool({ size: 1, open: () => starts.push(clock.now()) && delay(40_000) })
    while (!(await withTimeout(5000, () => db.withLease(() => true)).catch(() => false))) {
      expect(starts.length).toBeLessThan(10)
    }
    const lengths = starts.slice(1).map((start, index) => start - starts[index])
    expect(lengths).toEqual([5000, 10_000, 20_000, 30_000, 37_500])
  }))

test('once an open has succeeded, the next of that length is not cancelled', () =>
  virtually(async (clock) => {
    let opens = 0
    await using db = pool({ size: 1, open: () => ++opens && delay(950) })
    await timeToServe(db, clock, 5000)
    await db.withLease((_, lease) => lease.discard())
    opens = 0
    expect([await timeToServe(db, clock, 5000), opens]).toEqual([950, 1])
  }))

test('a success takes back the time that an outage added', () =>
  virtually(async (clock) => {
    let outage = true
    await using db = pool({ size: 1, open: () => delay(outage ? Infinity : 1) })
    for (const length of [5000, 0]) {
      outage = true
      await timeToServe(db, clock, length)
      outage = false
      expect(await timeToServe(db, clock, 10_000)).toBeLessThan(length + WAIT)
      await db.withLease((_, lease) => lease.discard())
    }
  }))

test('a caller without a time limit gets the place of a hung open once that has had its time', () =>
  virtually(async (clock) => {
    let opens = 0
    await using db = pool({ size: 1, open: () => delay(++opens < 3 ? Infinity : 1) })
    expect([await use(db), await use(db)]).toEqual([false, false])
    expect(await db.withLease(() => clock.now())).toBe(301)
  }))

test('an open is not stopped for a caller who was waiting already when it began', () =>
  virtually(async () => {
    let opens = 0
    await using db = pool({ size: 1, open: () => ++opens > 1 && delay(3 * WAIT) })
    const lease = await db.acquire()
    const callers = Promise.all([use(db), db.withLease(() => true)])
    lease.discard()
    expect([await callers, opens]).toEqual([[false, true], 2])
  }))

test('maxWaiting admits one caller for an open that is given more time', () =>
  virtually(async () => {
    await using db = pool({ size: 1, maxWaiting: 0, open: () => delay(150) })
    expect([await use(db), await use(db)]).toEqual([false, false])
    const [first, second] = await Promise.allSettled([use(db), use(db)])
    expect([first.value, second.reason.name]).toEqual([true, 'TaskQueueFullError'])
  }))

test.each([1, 3])('a slow validate finishes too, with size %i', (size) =>
  virtually(async () => {
    let validated = 0
    await using db = pool({
      size,
      open: () => 1,
      validate: () => delay(450).then(() => ++validated),
    })
    for (const _ of range(40)) await use(db)
    expect(validated).toBeGreaterThan(3)
  }),
)

describe('closeTimeout', () => {
  test.each([
    [199, 200, 199, []],
    [201, 200, 200, [expect.stringContaining('has not closed after 200 ms')]],
    [60_000, Infinity, 60_000, []],
  ])('a close of %i ms, with a limit of %d', (ms, closeTimeout, servedAt, reported) =>
    virtually(async (clock) => {
      const errors = []
      const onError = (error) => errors.push(error.message)
      await using db = pool({
        size: 1,
        closeTimeout,
        open: () => 1,
        close: () => delay(ms),
        onError,
      })
      await db.withLease((_, lease) => lease.discard())
      expect([await db.withLease(() => clock.now()), errors]).toEqual([servedAt, reported])
    }),
  )

  test('must be a duration', () => {
    expect(() => pool({ size: 1, open: () => 1, closeTimeout: -1 })).toThrow('closeTimeout')
  })
})

test('withLease calls its function later, and rejects with what that throws', async () => {
  await using db = pool({ size: 1, open: () => 1 })
  for (const _ of ['opened', 'idle']) {
    let called = false
    const result = db.withLease(() => {
      called = true
      throw new Error('at once')
    })
    expect(called).toBe(false)
    await expect(result).rejects.toThrow('at once')
  }
})
