// What keeps tasks and waits cheap, as far as that can be counted.
import { setImmediate as turn } from 'node:timers/promises'
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { formatPresentWaits, startRecording } from '@x/scheduler/trace'
import { describe, expect, test, vi } from 'vitest'
import { range, script } from '#test-support'
import { intercept, stopUptime } from '#test-support/stand-in'

const forever = () => x.delay(Infinity)

async function steps(count) {
  for (let step = 0; step < count; step++) await x.proceed()
}

describe('busy tasks', () => {
  test('read the clock once in many steps', async () => {
    stopUptime()
    await steps(6400)
    expect(vi.mocked(process.uptime).mock.calls.length).toBeLessThan(200)
  })

  test('give the event loop a turn after 2 ms, and then go on in order', async () => {
    const pass = stopUptime()
    for (const _round of [1, 2]) {
      await turn()
      let hasTurned = false
      setImmediate(() => (hasTurned = true))
      await steps(64)
      pass(1.5)
      await steps(200)
      expect(hasTurned).toBe(false)
      pass(1)
      const order = []
      await Promise.all(range(200).map((i) => x.proceed().then(() => order.push(i))))
      expect([hasTurned, order]).toEqual([true, range(200)])
    }
  })

  test('share a reading of the clock, and yet each wait knows when it began', async () => {
    stopUptime()
    let now = 1000
    intercept(performance, 'now', () => now)
    const waitFor = (what) => void x.suspend(what, () => {})
    await x.run(async () => {
      await steps(64)
      waitFor('first')
      now += 300
      await steps(64)
      waitFor('second')
      now += 200
      await turn()
      waitFor('third')
      now += 100
      waitFor('fourth')
      expect(formatPresentWaits().split('\n').slice(1)).toEqual([
        ' 600 ms      1  main  first',
        ' 300 ms      1  main  second',
        ' 100 ms      1  main  third',
        '   0 ms      1  main  fourth',
      ])
      await steps(64)
      vi.mocked(performance.now).mockClear()
      for (let i = 0; i < 100; i++) waitFor('more')
      expect(vi.mocked(performance.now).mock.calls.length).toBeLessThan(5)
    })
  })
})

test('a background timer does not hold the process open, and another does', () => {
  const held = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length
  const before = held()
  const clears = [true, false].map((background) =>
    x.eventLoopScheduler.setTimer(1e6, () => {}, { background }),
  )
  expect(held() - before).toBe(1)
  for (const clear of clears) clear()
})

test('time limits of one length and one millisecond share a timer, and leave none behind', async () => {
  const { stdout, stderr } = await script(
    import.meta.dirname,
    `import { createHook } from 'node:async_hooks'
    import { setImmediate as turn } from 'node:timers/promises'
    let now = 0
    Object.getPrototypeOf(performance).now = () => now
    const { delay, go, suspend, withTimeout } = await import('@x/scheduler')
    const timers = new Map()
    createHook({
      init: (id, type, _, timer) => type === 'Timeout' && timers.set(id, timer),
      destroy: (id) => timers.delete(id),
    }).enable()
    const seen = {}
    const count = async (when) => {
      await turn().then(turn)
      seen[when] = [timers.size, [...timers.values()].filter((timer) => timer.hasRef()).length]
    }
    const limit = (ms) => go(() => withTimeout(ms, () => suspend('nothing', () => {})))

    const [first, second] = [limit(1e6), limit(1e6)]
    await count('two users')
    await first.stop()
    await count('one user')
    await second.stop()
    await count('no user')
    const third = limit(1e6)
    await count('a new user')
    now++
    const fourth = limit(1e6)
    await count('two milliseconds')
    await third.stop()
    await count('the older has ended')
    await fourth.stop()
    now++
    for (let ms = 1e6; ms < 1e6 + 100; ms++) await withTimeout(ms, () => {})
    await turn().then(turn)
    seen.staysFew = timers.size < 10
    for (const _ of [1, 2]) seen.fired = await limit(1).catch((error) => error.code)
    seen.veryLong = await withTimeout(2 ** 32, () => delay(5).then(() => 'in time'))
    console.log(JSON.stringify(seen))`,
  )
  expect(stderr).toBe('')
  // Each pair counts the timers, and those of them that hold the process open.
  expect(JSON.parse(stdout)).toEqual({
    'two users': [1, 1],
    'one user': [1, 1],
    'no user': [1, 0],
    'a new user': [1, 1],
    'two milliseconds': [2, 2],
    'the older has ended': [1, 1],
    staysFew: true,
    fired: 'ERR_TIMEOUT',
    veryLong: 'in time',
  })
})

// V8 gives an object a new hidden class for each property that it gains. Code that meets many
// classes is several times slower, so these objects have all their properties from the start.
describe('whatever happens to it, the shape stays the same', () => {
  const shapesOf = (objects) => new Set(objects.map((one) => Object.keys(one).join())).size

  test.each([
    ['of a task', (fn) => x.go(fn).join()],
    ['of a scope', (fn) => x.scope(fn)],
    ['of a time limit', (fn) => x.withTimeout(1, fn)],
  ])('%s', async (_, start) => {
    const tasks = []
    const atStart = []
    const note = () => {
      tasks.push(x.currentTask())
      atStart.push({ ...x.currentTask() })
    }
    const live = (fn) => start(() => note() ?? fn()).catch(() => {})
    const family = () => x.all([x.yieldNow, () => x.currentSignal()])
    await live(() => {})
    using _recording = startRecording()
    const lives = () =>
      Promise.all([
        live(family),
        live(() => Promise.reject('failed')),
        live(() => x.currentTask().cancel() ?? forever()),
        live(() => x.delay(3)),
      ])
    await lives()
    await x.run(lives, { scheduler: new TestScheduler() })
    expect(shapesOf([...atStart, ...tasks])).toBe(1)
  })

  test('of a task that never runs', async () => {
    const tasks = [undefined, AbortSignal.abort()].map((signal) => x.go(() => {}, { signal }))
    await Promise.allSettled(tasks)
    expect(shapesOf(tasks)).toBe(1)
  })

  test('of a waiter', () =>
    x.run(() => {
      const waiters = []
      x.suspend('over at once', (waiter) => void (waiters.push(waiter) && waiter.resume()))
      x.outsideTask(() => x.suspend('outside', (waiter) => void waiters.push(waiter)))
      for (const _ of [1, 2]) x.suspend('pending', (waiter) => waiters.push(waiter) && (() => {}))
      expect(shapesOf(waiters)).toBe(1)
    }))
})
