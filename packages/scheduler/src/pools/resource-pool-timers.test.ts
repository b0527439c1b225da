// The timer by which a pool gives a hung open its time, on a clock that only the test moves.
import { setImmediate as turn } from 'node:timers/promises'
import { delay, eventLoopScheduler, go, pool, run } from '@x/scheduler'
import { expect, test } from 'vitest'
import { range } from '#test-support'

async function rest() {
  for (const _ of range(10)) await turn()
}

/** Gives `body` a pool of one, whose `validate` took 100 ms once, and hangs from then on. */
function afterOutage(body) {
  const timers = new Set()
  let now = 0
  const setTimer = (ms, fire) => {
    const timer = { ms, fire }
    if (ms < Infinity) timers.add(timer)
    return () => timers.delete(timer)
  }
  const main = async () => {
    let opens = 0
    const validate = () => (now === 0 ? (now += 100) : delay(Infinity))
    await using db = pool({ size: 1, maxIdle: Infinity, open: () => ++opens, validate })
    for (const _ of range(2)) await db.withLease(String)
    const ask = async () => {
      const task = go(() => db.withLease((id) => id).catch(({ name }) => name))
      await rest()
      return { task }
    }
    await (await ask()).task.stop()
    await body({ db, ask, timers, lengths: () => [...timers].map(({ ms }) => ms) })
  }
  return run(main, { scheduler: { ...eventLoopScheduler, setTimer, now: () => now } })
}

test('a caller gets the place when the timer fires, even if the clock has stood still', () =>
  afterOutage(async ({ ask, timers, lengths }) => {
    const { task } = await ask()
    expect(lengths()).toEqual([150])
    for (const { fire } of [...timers]) fire()
    await rest()
    expect([task.state, await task, lengths()]).toEqual(['completed', 2, []])
  }))

test('there is one timer for any number of callers, and none once they have left', () =>
  afterOutage(async ({ ask, lengths }) => {
    const callers = [await ask(), await ask()]
    expect(lengths()).toEqual([150])
    for (const { task } of callers) await task.stop()
    expect(lengths()).toEqual([])
  }))

test('closing the pool calls the timer off at once', () =>
  afterOutage(async ({ db, ask, lengths }) => {
    const { task } = await ask()
    const closing = db.close()
    expect(lengths()).not.toContain(150)
    await closing
    expect([await task, lengths()]).toEqual(['PoolClosedError', []])
  }))
