// The tasks that an object runs for all its callers, shown on a pool's `open`.
import { setImmediate as turn } from 'node:timers/promises'
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { failure } from '#test-support'

const virtually = (fn) => x.run(fn, { scheduler: new TestScheduler() })
const roots = () => x.taskTree().map(({ name, children }) => [name, children.length])

test('they stand in the tree under its name, each time, and for only as long as they run', () =>
  virtually(async () => {
    const db = x.pool({ name: 'db', size: 2, open: () => x.delay(5).then(() => ({})) })
    for (const _ of [1, 2]) {
      const lease = db.acquire()
      expect(roots()).toEqual([
        ['main', 0],
        ['pool "db"', 1],
      ])
      await lease
      await x.delay(1)
      expect(roots()).toEqual([['main', 0]])
    }
  }))

test("a failure of a task that one of them started goes to the object's onError", () =>
  virtually(async () => {
    const errors = []
    const open = () => ({ pinger: x.go(() => x.delay(5).then(() => Promise.reject('no pong'))) })
    await using db = x.pool({ size: 1, open, onError: (error) => errors.push(error) })
    await db.withLease(() => x.delay(10))
    expect(errors).toEqual(['no pong'])
  }))

test('code that outlives one that was cancelled stays cancelled, and its signal is let go', async () => {
  let goOn
  let task
  let outlives
  let signal
  const open = () => {
    task = x.currentTask()
    outlives = new Promise((resolve) => (goOn = resolve)).then(x.isCancelled)
    signal = new WeakRef(x.currentSignal())
    return x.delay(Infinity)
  }
  await failure(x.pool({ size: 1, open, openTimeout: 1 }).acquire())
  await task.stop()
  goOn()
  expect(await outlives).toBe(true)
  await turn()
  globalThis.gc()
  expect(signal.deref()).toBe(undefined)
})
