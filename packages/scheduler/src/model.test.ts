// Random users of each pool and lock, under many task orders, with a cancellation at every step.
// Virtual time moves only once every task waits, so each `delay` of a test sees things at rest.
import {
  delay,
  go,
  Mutex,
  pool,
  RecursiveMutex,
  Semaphore,
  scope,
  TaskPool,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { range } from '#test-support'

const STEPS = range(14)
const SEEDS = { seeds: 12 }
const dice = (clock) => (sides) => Math.floor(clock.random() * sides)

/** Runs users beside a watcher. Users are cancelled `step` turns into each of the first moments. */
function crowd(clock, step, user, checkAtRest) {
  const roll = dice(clock)
  return scope(async () => {
    const users = range(8).map((i) => go(() => delay(roll(4)).then(() => user(i))))
    go(async () => {
      for (let ms = 0; ms < 4; ms++) {
        for (let i = 0; i < step; i++) await yieldNow()
        users[roll(8)].cancel()
        await delay(1)
      }
    })
    // Users act on whole milliseconds, and the watcher between them.
    await delay(0.5)
    while (users.some(({ state }) => state === 'waiting' || state === 'running')) {
      checkAtRest()
      await delay(1)
    }
  })
}

describe.each([false, true])('a resource pool, validate %s', (validates) => {
  test.each(STEPS)('keeps its invariants when cancelled at step %i', (step) =>
    explore(async (clock) => {
      const roll = dice(clock)
      const size = 1 + roll(3)
      const [live, held, broken, errors] = [new Set(), new Set(), new Set(), []]
      let [opening, outage] = [0, true]
      const trouble = async () => {
        const fate = outage ? roll(5) : 4
        await delay(fate === 0 ? Infinity : roll(3))
        if (fate === 1) throw new Error('refused')
      }
      const check = (holds, what) => holds || errors.push(what)
      const resources = pool({
        size,
        openTimeout: roll(2) ? 6 : undefined,
        async open() {
          check(++opening + live.size <= size, 'the limit was passed')
          await trouble().finally(() => opening--)
          const resource = {}
          live.add(resource)
          return resource
        },
        validate: validates ? () => trouble().then(() => roll(4) > 0) : undefined,
        async close(resource) {
          check(!held.has(resource), 'a leased resource was closed')
          await delay(roll(2))
          check(live.delete(resource), 'a resource was closed twice')
        },
        onError: (error) => check(/refused|openTimeout/.test(error.message), error),
      })
      const work = async (resource, lease) => {
        check(!held.has(resource), 'a resource has two holders')
        check(live.has(resource) && !broken.has(resource), 'a spoilt resource was handed out')
        held.add(resource)
        broken.add(resource)
        await delay(roll(3)).finally(() => held.delete(resource))
        if (roll(5) === 0) lease.discard()
        else broken.delete(resource)
      }
      const user = async () => {
        for (let i = 0; i < 3; i++) {
          await withTimeout(2 + roll(8), () => resources.withLease(work)).catch((error) => {
            if (error.name !== 'TimeoutError' && error.message !== 'refused') throw error
          })
        }
      }
      await crowd(clock, step, user, () => {
        const { idle, leased, opening, closing, waiting } = resources.stats()
        const taken = idle + leased + opening + closing
        expect([taken <= size, leased]).toEqual([true, held.size])
        if (waiting > opening) expect([idle, taken]).toEqual([0, size])
      })
      outage = false
      await withTimeout(30, () => resources.withLease(work))
      await resources.close()
      expect([errors, live.size, opening]).toEqual([[], 0, 0])
    }, SEEDS),
  )
})

test.each(STEPS)('a task pool keeps its invariants when cancelled at step %i', (step) =>
  explore(async (clock) => {
    const roll = dice(clock)
    const [workers, queueLimit] = [1 + roll(3), roll(3)]
    const tasks = new TaskPool({ workers, queueLimit })
    const counts = { running: 0, submitting: 0, accepted: 0, recycled: 0 }
    const job = () => ({
      async run() {
        expect(++counts.running).toBeLessThanOrEqual(workers)
        await delay(roll(6) ? roll(3) : Infinity).finally(() => counts.running--)
        if (roll(5) === 0) throw new RangeError('failed')
      },
      recycle: () => counts.recycled++,
    })
    const submitAndJoin = async () => {
      counts.submitting++
      const { task } = await tasks.submit(job()).finally(() => counts.submitting--)
      counts.accepted++
      await task
    }
    const user = async () => {
      for (let i = 0; i < 3; i++) {
        await withTimeout(2 + roll(8), submitAndJoin).catch((error) => {
          if (error.name !== 'TimeoutError' && error.message !== 'failed') throw error
        })
      }
    }
    await crowd(clock, step, user, () => {
      const { busy, queued } = tasks.stats()
      expect([busy, queued <= queueLimit]).toEqual([counts.running, true])
      if (queued > 0) expect(busy).toBe(workers)
      if (counts.submitting > 0) expect([busy, queued]).toEqual([workers, queueLimit])
    })
    await tasks.idle()
    expect([tasks.stats().busy, counts.recycled]).toEqual([0, counts.accepted])
  }, SEEDS),
)

describe.each([
  ['Mutex', () => new Mutex(), 1],
  ['Semaphore', () => new Semaphore(3), 3],
  ['RecursiveMutex', () => new RecursiveMutex(), 1],
])('%s', (kind, create, permits) => {
  test.each(STEPS)('keeps its invariants when cancelled at step %i', (step) =>
    explore(async (clock) => {
      const roll = dice(clock)
      const lock = create()
      const outermost = { inside: 0, waiting: 0 }
      const levels = new Set([outermost])
      /** One hold among its `siblings`, which for a recursive mutex may take two more side by side. */
      const hold = async (siblings, depth) => {
        let entered = false
        const work = async () => {
          entered = true
          siblings.waiting--
          expect(++siblings.inside).toBeLessThanOrEqual(permits)
          const inner = { inside: 0, waiting: 0 }
          levels.add(inner)
          const nested = kind === 'RecursiveMutex' && depth < 2 ? range(roll(3)) : []
          const results = await Promise.allSettled([
            delay(roll(3)),
            ...nested.map(() => hold(inner, depth + 1)),
          ])
          siblings.inside--
          for (const { status, reason } of results) if (status === 'rejected') throw reason
        }
        const byHand = async () => {
          using _ = await lock.lock()
          await work()
        }
        siblings.waiting++
        await (depth === 0 && roll(2) ? byHand() : lock.withLock(work)).finally(() => {
          if (!entered) siblings.waiting--
        })
      }
      await crowd(
        clock,
        step,
        () => hold(outermost, 0).then(() => hold(outermost, 0)),
        () => {
          for (const { inside, waiting } of levels) if (waiting > 0) expect(inside).toBe(permits)
          expect(lock.locked).toBe(outermost.inside === permits)
        },
      )
      expect(range(permits).map(() => lock.tryLock())).not.toContain(false)
    }, SEEDS),
  )
})
