// How a pool hands on, takes back and frees its places.
import { setImmediate as turn } from 'node:timers/promises'
import { currentSignal, delay, go, pool, suspend, withTimeout } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const virtually = (body) => explore(body, { seeds: 3 })
const boom = new Error('boom')
const forever = () => delay(Infinity)
const use = (db, ms) => withTimeout(ms, () => db.withLease((id) => id)).catch((error) => error.name)
/** As a driver that takes no signal. */
const deaf = (clock, ms) =>
  suspend('a driver', (waiter) => clock.setTimer(ms, () => waiter.resume(true)), { shielded: true })

/** A pool of the numbers from 1, which logs what happens to them. `open` gets the number. */
function numbers({ open = () => {}, close = () => {}, ...options }) {
  const log = { opened: 0, cancelled: [], closed: [], errors: [] }
  const db = pool({
    size: 1,
    async open() {
      const id = ++log.opened
      const note = () => log.cancelled.push(id)
      currentSignal().addEventListener('abort', note)
      await open(id)
      currentSignal().removeEventListener('abort', note)
      return id
    },
    close: (id) => log.closed.push(id) && close(id),
    onError: (error) => log.errors.push(error),
    ...options,
  })
  return [db, log]
}

test.each(['size', 'open', 'close', 'validate', 'onError', 'maxIdle', 'maxWaiting', 'openTimeout'])(
  'a bad %s is refused',
  (name) => {
    expect(() => pool({ size: 1, open: String, [name]: -1 })).toThrow(`${name} must be`)
  },
)

test('stats follow a resource through its life', () =>
  virtually(async () => {
    const slow = () => delay(2).then(() => true)
    const [db] = numbers({ open: slow, validate: slow, close: slow })
    const now = () => Object.keys(db.stats()).filter((key) => key !== 'size' && db.stats()[key])
    const seen = []
    for (const end of ['release', 'discard']) {
      const asked = db.acquire()
      seen.push(now())
      const lease = await asked
      seen.push(now())
      lease[end]()
      seen.push(now())
    }
    await delay(3)
    const asking = ['opening', 'waiting']
    expect(seen).toEqual([asking, ['leased'], ['idle'], asking, ['leased'], ['closing']])
    expect(now()).toEqual([])
  }))

describe('a slow open or validate whose caller got another resource', () => {
  /** Resource 1 is leased, and nobody waits for the open of 2, which takes `ms`. */
  async function withSpareOpen(ms) {
    const [db, log] = numbers({ size: 2, open: (id) => id === 2 && delay(ms) })
    const first = await db.acquire()
    const second = db.acquire()
    first.release()
    return [db, log, await second]
  }

  test('loses its place once a caller has waited for it in vain', () =>
    virtually(async () => {
      const [db, log] = await withSpareOpen(Infinity)
      expect([await use(db, 50), log.cancelled]).toEqual(['TimeoutError', []])
      expect([await use(db, 50), log.cancelled]).toEqual([3, [2]])
    }))

  test('keeps its place if that caller only stood in a queue that moved', () =>
    virtually(async () => {
      const [db, log, lease] = await withSpareOpen(200)
      const [served, impatient] = [db.acquire(), use(db, 50)]
      lease.release()
      expect([(await served).value, await impatient]).toEqual([1, 'TimeoutError'])
      expect([await use(db, 500), log.cancelled]).toEqual([2, []])
    }))

  test('is closed if it is a validate that loses its place', () =>
    virtually(async () => {
      const [db, log] = numbers({ size: 2, validate: (id) => id !== 1 || forever() })
      const [first, second] = [await db.acquire(), await db.acquire()]
      first.release()
      const waiting = db.acquire()
      second.release()
      expect([(await waiting).value, await use(db, 50)]).toEqual([2, 'TimeoutError'])
      expect([await use(db, 50), log.closed, log.errors]).toEqual([3, [1], []])
    }))
})

test.each([undefined, () => true])(
  'a lease is never taken for a caller, though an earlier one gave up on its open (validate: %o)',
  (validate) =>
    virtually(async () => {
      const [db, log] = numbers({ open: () => delay(20), validate })
      await use(db, 10)
      await delay(20)
      await use(db, 100)
      const lease = await db.acquire()
      expect([await use(db, 100), await use(db, 100)]).toEqual(['TimeoutError', 'TimeoutError'])
      lease.release()
      expect([await use(db, 100), log.closed]).toEqual([1, []])
    }),
)

test('a caller takes the place of one hung open, and leaves the others running', () =>
  virtually(async (clock) => {
    const [db, log] = numbers({ size: 3, open: (id) => id <= 3 && deaf(clock, 9000) })
    await Promise.all(range(3).map(() => use(db, 100)))
    expect([(await db.acquire()).value, clock.now(), log.cancelled]).toEqual([4, 120, [1]])
    expect([(await db.acquire()).value, clock.now(), log.cancelled.length]).toEqual([5, 140, 2])
  }))

test('stopping a short try does not change the time that the long try has', () =>
  virtually(async (clock) => {
    const [db, log] = numbers({ size: 2, open: forever })
    // 1 is the first long try. It is stopped at 100 ms, so 3 is the next, and has 200 ms.
    await Promise.all([use(db, 100), use(db, 100)])
    const stoppedAt = {}
    while (clock.now() < 400) {
      const start = clock.now()
      await use(db, 10)
      for (const id of log.cancelled) stoppedAt[id] ??= start
    }
    expect([stoppedAt[1], stoppedAt[2], stoppedAt[3]]).toEqual([100, 110, 300])
  }))

test('the failure of an open goes to its caller, and not to onError', () =>
  virtually(async () => {
    const [db, log] = numbers({ open: (id) => id === 1 && Promise.reject(boom) })
    expect([await failure(db.acquire()), await use(db, 1), log.errors]).toEqual([boom, 2, []])
  }))

describe('openTimeout', () => {
  test('cancels the open, and the next caller gets its place', () =>
    virtually(async (clock) => {
      const [db, log] = numbers({ openTimeout: 50, open: (id) => id === 1 && forever() })
      await expect(db.acquire()).rejects.toThrow('exceeds openTimeout (50 ms)')
      expect([log.cancelled, await use(db, 1), clock.now(), log.errors]).toEqual([[1], 2, 50, []])
    }))

  test('makes a slow validate count as false, and its caller takes a free place at once', () =>
    virtually(async (clock) => {
      const [db, log] = numbers({ size: 2, openTimeout: 50, validate: () => deaf(clock, 200) })
      await use(db, 1)
      expect([await use(db, 500), clock.now()]).toEqual([2, 50])
      await delay(500)
      expect(log.closed).toEqual([1])
      expect(log.errors).toMatchObject([{ message: expect.stringContaining('Cannot validate') }])
    }))

  test('does not limit a lease', () =>
    virtually(async () => {
      const [db, log] = numbers({ openTimeout: 50 })
      await db.withLease(() => delay(500))
      expect([await use(db, 1), log.closed, log.errors]).toEqual([1, [], []])
    }))
})

describe('a failure that no caller gets goes to onError', () => {
  const fails = () => Promise.reject(boom)

  test('from a validate, whose caller gets another resource', () =>
    virtually(async () => {
      const [db, log] = numbers({ validate: fails })
      expect([await use(db, 1), await use(db, 1), log.closed]).toEqual([1, 2, [1]])
      expect(log.errors).toEqual([boom])
    }))

  test.each([
    ['whose caller has left', () => delay(15).then(fails)],
    ['that fails when it is cancelled', () => forever().finally(fails)],
  ])('from an open %s', (_, open) =>
    virtually(async () => {
      const [db, log] = numbers({ open })
      await use(db, 10)
      await delay(10)
      await db.close()
      expect(log.errors).toEqual([boom])
    }),
  )

  test('or is a warning', async () => {
    const warnings = watchWarnings()
    const db = pool({ size: 1, open: String, close: fails })
    await db.withLease((_, lease) => lease.discard())
    await expect.poll(() => warnings, { interval: 1 }).toEqual([boom])
  })
})

describe('closing the pool', () => {
  test('waits 1 s for an open that ignores it, and closes what that brings later', () =>
    virtually(async (clock) => {
      const [db, log] = numbers({ open: () => deaf(clock, 3000) })
      const waiting = failure(db.acquire())
      await db.close()
      expect([clock.now(), (await waiting).code]).toEqual([1000, 'ERR_POOL_CLOSED'])
      await delay(3000)
      expect(log.closed).toEqual([1])
    }))

  test('lifts closeTimeout, also from a close that has begun', () =>
    virtually(async (clock) => {
      const [db, log] = numbers({ size: 2, closeTimeout: 10, close: () => delay(99) })
      const [first, second] = [await db.acquire(), await db.acquire()]
      first.discard()
      second.release()
      await db.close()
      expect([clock.now(), log.closed, log.errors]).toEqual([99, [1, 2], []])
    }))

  test('ends the tasks that validate has started', () =>
    virtually(async () => {
      let probe
      const [db] = numbers({ validate: () => Boolean((probe = go(forever))) })
      await use(db, 1)
      await use(db, 1)
      await db.close()
      expect(probe.state).toBe('cancelled')
    }))
})

test('each resource expires maxIdle after its last use, and the newest is reused first', () =>
  virtually(async (clock) => {
    const closedAt = []
    const close = (id) => closedAt.push(`${id} at ${clock.now()}`)
    const [db] = numbers({ size: 3, maxIdle: 100, close })
    for (const lease of [await db.acquire(), await db.acquire(), await db.acquire()]) {
      await delay(20)
      lease.release()
    }
    await delay(30)
    expect(await use(db, 1)).toBe(3)
    await delay(200)
    expect(await use(db, 1)).toBe(4)
    await delay(200)
    expect(closedAt).toEqual(['1 at 120', '2 at 140', '3 at 190', '4 at 390'])
  }))

describe('under fake timers that leave the clock behind', () => {
  function fakeTimers() {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => vi.useRealTimers())
  }

  test.each([
    [60_000, 1],
    [Infinity, 0],
  ])('maxIdle %d needs %i timer, and close leaves none', async (maxIdle, timers) => {
    fakeTimers()
    const [db] = numbers({ size: 2, maxIdle })
    await Promise.all([db.withLease(() => turn()), db.withLease(() => turn())])
    expect(vi.getTimerCount()).toBe(timers)
    await db.close()
    expect(vi.getTimerCount()).toBe(0)
  })

  test('an idle resource still expires', async () => {
    fakeTimers()
    const [db, log] = numbers({})
    await db.withLease(String)
    await vi.advanceTimersByTimeAsync(60_000)
    expect(log.closed).toEqual([1])
  })
})
