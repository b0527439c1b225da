import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises'
import { inspect } from 'node:util'
import * as x from '@x/scheduler'
import { explore, TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { failure, range } from '#test-support'
import { stopUptime } from '#test-support/stand-in'

const EXTERNAL = { external: true }
const forever = () => x.delay(Infinity)

function onClock(fn, seed) {
  const scheduler = new TestScheduler({ seed })
  return x.run(() => fn(scheduler), { scheduler })
}

async function isCollected(ref) {
  await turn()
  globalThis.gc()
  return ref.deref() === undefined
}

describe('explore', () => {
  const firstDraw = (seed) => new TestScheduler({ seed }).random()

  test('tries the seeds from 1 up, or the one that it is given', async () => {
    const draws = []
    for (const options of [{ seeds: 3 }, { seed: 9 }])
      await explore((scheduler) => draws.push(scheduler.random()), options)
    expect(draws).toEqual([1, 2, 3, 9].map(firstDraw))
  })

  test('refuses a test that is no function, and a count of no seeds', async () => {
    await expect(explore(7)).rejects.toThrow('The test must be a function')
    await expect(explore(() => {}, { seeds: 0 })).rejects.toThrow(RangeError)
  })

  test('is replayed by a seed that was noted with an earlier release', () => {
    const scheduler = new TestScheduler({ seed: 7 })
    expect(range(3).map(() => scheduler.random())).toEqual([
      0.8936956545803696, 0.9803904530126601, 0.1866056271828711,
    ])
  })
})

describe('a test scheduler', () => {
  test('takes one run at a time, and keeps its time for the next', async () => {
    const scheduler = new TestScheduler()
    const first = x.run(() => x.delay(5), { scheduler })
    await expect(x.run(() => {}, { scheduler })).rejects.toThrow('that is running')
    await first
    await x.run(() => x.delay(5), { scheduler })
    expect(inspect(scheduler)).toMatch(/^TestScheduler { now: 10, /)
  })

  test('fires timers in the order of their times, however they were set', () =>
    onClock(async (clock) => {
      const lengths = range(40).map((i) => 1 + ((i * 7) % 20))
      const fired = []
      await Promise.all(lengths.map((ms) => x.delay(ms).then(() => fired.push([ms, clock.now()]))))
      expect(fired).toEqual(lengths.toSorted((a, b) => a - b).map((ms) => [ms, ms]))
    }))

  test('neither fires nor jumps to a timer that was called off', async () => {
    const main = async (clock) => {
      clock.setTimer(1000, () => expect.unreachable())()
      clock.setTimer(5, () => callOff())
      const callOff = clock.setTimer(5, () => expect.unreachable())
      await forever()
    }
    await expect(onClock(main)).rejects.toThrow('Deadlock at 5 ms')
  })

  test('lets the tasks of a deadlock clean up, and reports it in place of their errors', async () => {
    let cause
    const main = () => forever().catch((error) => Promise.reject((cause = error.cause) && 'other'))
    const error = await failure(onClock(main))
    expect([error.code, cause]).toEqual(['ERR_DEADLOCK', error])
  })

  test('finds a deadlock in a run that has set no timer', async () => {
    await expect(onClock(() => new x.Latch().wait())).rejects.toThrow('Deadlock at 0 ms')
  })

  test('fires a timer for a time at which others have fired, or were called off', () =>
    onClock(async (clock) => {
      clock.setTimer(3_600_000, () => {})()
      await turn().then(turn)
      await x.delay(3_600_000)
      await expect(x.withTimeout(0, forever)).rejects.toThrow(x.TimeoutError)
      expect(clock.now()).toBe(3_600_000)
    }))

  test('does not jump while a task that has just woken does real I/O', () =>
    onClock(async (clock) => {
      await x.withTimeout(3_600_000, async () => {
        await x.delay(1)
        await sleep(3)
      })
      expect(clock.now()).toBe(1)
    }))

  test('sees no deadlock in a blocked task that a callback has since given real I/O', () =>
    onClock(async () => {
      const latch = new x.Latch()
      const io = () => x.suspend('a peer', (w) => void setTimeout(() => w.resume(), 5), EXTERNAL)
      let task
      await new Promise((began) => {
        task = x.go(() => {
          setTimeout(() => began(void io().then(() => latch.open())), 2)
          return latch.wait()
        })
      })
      await task
      expect(task.state).toBe('completed')
    }))

  test('lets another task go on at a call that did not have to wait', async () => {
    const orders = new Set()
    await explore(
      async () => {
        let order = ''
        await x.all([...'ab'].map((name) => () => x.proceed().then(() => (order += name))))
        orders.add(order)
      },
      { seeds: 10 },
    )
    expect(orders).toEqual(new Set(['ab', 'ba']))
  })

  test('keeps no task that has ended, no step that it took and no timer that is over', () =>
    onClock(async (clock) => {
      const weakly = (use) => {
        const callback = () => {}
        use(callback)
        return new WeakRef(callback)
      }
      const refs = [
        weakly((callback) => x.go(() => callback)),
        weakly((callback) => clock.yield(callback)),
        weakly((callback) => clock.setTimer(1, callback)),
      ]
      await x.delay(2)
      await x.delay(2)
      for (const ref of refs) expect(await isCollected(ref)).toBe(true)
    }))
})

describe('beside real I/O', () => {
  /** Real I/O of `ms`, during which the scheduler looks at the real clock before and after. */
  function slowWorld() {
    const pass = stopUptime()
    const look = async () => {
      const { calls } = process.uptime.mock
      for (const seen = calls.length; calls.length < seen + 2; ) await sleep(1)
    }
    return async (ms) => {
      await look()
      pass(ms)
      await look()
    }
  }

  test('each delay takes its own length of real time', () =>
    onClock(async (clock) => {
      const io = slowWorld()
      for (const ms of [100, 150, 300]) x.go(() => x.delay(ms))
      const times = []
      for (const ms of [99, 2, 48, 3, 140, 11]) times.push(await io(ms).then(() => clock.now()))
      expect(times).toEqual([0, 100, 100, 150, 150, 300])
    }))

  test('a delay needs no real time for the part that the clock has jumped', () =>
    onClock(async (clock) => {
      const io = slowWorld()
      x.go(() => x.delay(1000))
      await io(0)
      await x.delay(900)
      await io(101)
      expect(clock.now()).toBe(1000)
    }))

  test('a delay that a long one overtakes still gets its full length', () =>
    onClock(async (clock) => {
      const io = slowWorld()
      const ended = []
      const wait = (ms) => x.go(() => x.delay(ms).then(() => ended.push([ms, clock.now()])))
      await io(0)
      wait(100)
      await io(60)
      let short = wait(90)
      await io(80)
      short.cancel()
      short = wait(80)
      await io(70)
      expect(ended).toEqual([[100, 100]])
      await short
      expect(ended[1][1]).toBeGreaterThanOrEqual(110)
      expect(ended[1][1]).toBeLessThanOrEqual(111)
    }))
})
