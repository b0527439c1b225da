// How the current task behaves among other libraries' promises, errors and callbacks.
import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import http from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  CancelledError,
  currentSignal,
  currentTask,
  delay,
  generator,
  go,
  isCancelled,
  Mutex,
  outsideTask,
  pool,
  run,
  runScheduler,
  scope,
  shield,
  suspend,
  TaskPool,
  TimeoutError,
  withTimeout,
} from '@x/scheduler'
import { explore, TestScheduler } from '@x/scheduler/testing'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { failure, script } from '#test-support'

const here = import.meta.dirname
const forever = () => delay(Infinity)

/** Calls `late` in the async context of a task that has ended in the given way. */
async function afterTask(ending, late) {
  let resume
  let result
  const task = go(
    () => {
      result = new Promise((resolve) => (resume = resolve)).then(late)
      if (ending === 'failed') throw new Error('boom')
      return ending === 'cancelled' ? forever() : undefined
    },
    { name: 'request' },
  )
  if (ending === 'cancelled') task.cancel('enough')
  await task.catch(() => {})
  expect(task.state).toBe(ending)
  resume()
  return result
}

describe('code that outlives its task', () => {
  test.each([
    ['a wait', () => delay(1)],
    ['a wait that needs no waiting', () => new Mutex().lock()],
    ['a scope', () => scope(() => delay(1))],
    ['withTimeout', () => withTimeout(1e6, () => delay(1))],
    ['a signal', () => currentSignal().throwIfAborted()],
  ])('stays cancelled in %s', async (_, late) => {
    const error = await failure(afterTask('cancelled', late))
    expect(error).toBeInstanceOf(CancelledError)
    expect(error).toMatchObject({
      cause: 'enough',
      message: expect.stringMatching(/"request".*outsideTask/),
    })
  })

  test.each([
    ['go', (fn) => new Promise((resolve) => go(() => fn().then(resolve)))],
    ['run', run],
    ['shield', shield],
    ['outsideTask', outsideTask],
  ])('starts afresh in %s', async (_, start) => {
    expect(
      await afterTask('cancelled', () => start(() => delay(1).then(() => isCancelled()))),
    ).toBe(false)
  })

  test.each(['completed', 'failed'])('is outside any task if that %s', async (ending) => {
    const late = () => delay(1).then(() => [currentTask(), currentSignal().aborted])
    expect(await afterTask(ending, late)).toEqual([undefined, false])
  })
})

describe("another library's words for our abort", () => {
  const endsWith = async (toError) => {
    const task = go(() => forever().catch((error) => Promise.reject(toError(error))))
    task.cancel(new Error('enough'))
    await task.catch(() => {})
    return task.state
  }
  const cut = () => Object.assign(new Error('aborted'), { code: 'ECONNRESET' })

  test('count as the cancellation, and other errors stay failures', async () => {
    const wrap = (cause) => new Error('outer', { cause: new Error('inner', { cause }) })
    expect(await endsWith(() => ({ code: 'ERR_CANCELED' }))).toBe('cancelled')
    expect(await endsWith(wrap)).toBe('cancelled')
    expect(await endsWith((error) => wrap(error.cause))).toBe('cancelled')
    expect(await endsWith(() => currentSignal() && cut())).toBe('cancelled')
    expect(await endsWith(cut)).toBe('failed')
    const cycle = new Error('cycle')
    expect(await endsWith(() => Object.assign(cycle, { cause: cycle }))).toBe('failed')
  })

  test('a node:http download that is cancelled midway does not fail its parent', async () => {
    const server = http.createServer((_, response) => response.write('part'))
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => server.close().closeAllConnections())
    await run(async () => {
      const task = go(async () => {
        const request = http.get({
          host: '127.0.0.1',
          port: server.address().port,
          signal: currentSignal(),
        })
        const [response] = await once(
          request.on('error', () => {}),
          'response',
        )
        for await (const _ of response) task.cancel()
      })
      await task.catch(() => {})
      expect(task.state).toBe('cancelled')
    })
  })
})

describe('time limits', () => {
  test("a TimeoutError names its scope and the waits, and has the caller's stack", async () => {
    const db = new Mutex({ name: 'db' })
    await db.lock()
    async function handleOrder() {
      await withTimeout(1, () => scope(() => db.lock()), { name: 'load user' })
    }
    const error = await failure(handleOrder())
    expect(error.message).toBe('Timed out after 1 ms in "load user", waiting for mutex "db"')
    expect(error.stack).toContain('handleOrder')
    const foreign = () => withTimeout(1, () => sleep(1e6, 0, { signal: currentSignal() }))
    await expect(run(foreign)).rejects.toThrow(
      'of task "main", waiting for a promise from elsewhere',
    )
  })

  test('suspend takes a timeout, and calls it off when the wait ends', () =>
    explore(
      async (clock) => {
        let cleaned = 0
        async function ask() {
          await suspend('a reply', () => () => cleaned++, { timeout: 30 })
        }
        const error = await failure(ask())
        expect(error).toBeInstanceOf(TimeoutError)
        expect([error.message, clock.now(), cleaned]).toEqual([
          'Timed out after 30 ms, waiting for a reply',
          30,
          1,
        ])
        expect(error.stack).toContain('ask')
        await suspend('a reply', (waiter) => clock.yield(() => waiter.resume()), { timeout: 30 })
        await expect(suspend('a reply', () => {}, { timeout: -1 })).rejects.toThrow(RangeError)
      },
      { seeds: 3 },
    ))

  test('limits that share a timer end one by one, and the last holds the process open', async () => {
    const { stdout } = await script(
      here,
      `import { suspend, withTimeout } from '@x/scheduler'
      const hang = () => suspend('nothing', () => {})
      for (let i = 0; i < 100; i++) await withTimeout(20, () => {})
      const results = await Promise.allSettled([hang, () => 1, hang].map((fn) => withTimeout(20, fn)))
      console.log(results.map(({ value, reason }) => value ?? reason.code).join())`,
    )
    expect(stdout).toBe('ERR_TIMEOUT,1,ERR_TIMEOUT\n')
  })

  test("a shared timer does not fire in another caller's async context", async () => {
    const user = new AsyncLocalStorage()
    const seen = []
    const listen = (name) => () => {
      currentSignal().addEventListener('abort', () => seen.push([name, user.getStore()]))
      return forever()
    }
    const names = Array.from({ length: 50 }, (_, i) => `user ${i}`)
    await Promise.allSettled(
      names.map((name) => user.run(name, () => withTimeout(1, listen(name)))),
    )
    expect(seen).toHaveLength(50)
    expect(seen.filter(([name, store]) => store !== undefined && store !== name)).toEqual([])
  })

  test('under fake timers each limit runs from its own start', async () => {
    vi.useFakeTimers()
    onTestFinished(() => vi.useRealTimers())
    const start = () => go(() => withTimeout(100, forever).catch(() => {}))
    // Many rounds, so that in some of them both begin in one real millisecond.
    for (let round = 0; round < 50; round++) {
      const first = start()
      vi.advanceTimersByTime(60)
      const second = start()
      await vi.advanceTimersByTimeAsync(60)
      expect([first.state, second.state]).toEqual(['completed', 'waiting'])
      await second.stop()
    }
  })

  test('a generator emits again after a timed-out emit, which took back what nobody had', () =>
    explore(
      async () => {
        const letters = generator(async (emit) => {
          for (const letter of 'ab') await withTimeout(10, () => emit(letter)).catch(() => {})
          await emit('c')
          await emit('d')
        })
        const seen = []
        for await (const letter of letters) await delay(100 * seen.push(letter))
        expect(seen).toEqual(['a', 'c', 'd'])
      },
      { seeds: 10 },
    ))
})

test('a task has catch and finally, which join it', async () => {
  let ended = 0
  await run(async () => {
    expect(await go(() => Promise.reject('bad')).catch((error) => `caught ${error}`)).toBe(
      'caught bad',
    )
    expect(await go(() => delay(1).then(() => 7)).finally(() => ended++)).toBe(7)
  })
  expect(ended).toBe(1)
})

describe('under a test scheduler', () => {
  test("a crawler's jobs, added outside any task, run in virtual time", () =>
    explore(
      async (clock) => {
        const tasks = new TaskPool({ workers: 2 })
        const visit = (depth) => async () => {
          await delay(3_600_000)
          if (depth > 0)
            for (let i = 0; i < 2; i++) outsideTask(() => tasks.schedule(visit(depth - 1)))
        }
        outsideTask(() => tasks.schedule(visit(2)))
        await tasks.idle()
        expect(clock.now()).toBe(4 * 3_600_000)
      },
      { seeds: 5 },
    ))

  test('pools go on in real time once the run that made them has ended', async () => {
    const slow = () => delay(1).then(() => 'real')
    const make = () => [new TaskPool(), pool({ size: 1, open: slow })]
    const [tasks, resources] = await run(make, { scheduler: new TestScheduler() })
    expect([await tasks.schedule(slow), await resources.withLease(String)]).toEqual([
      'real',
      'real',
    ])
  })

  test('waiting for work on another scheduler is no deadlock', async () => {
    const tasks = new TaskPool({ workers: 1 })
    const resources = pool({ size: 1, open: () => delay(5).then(() => 'real') })
    const results = await run(
      async () => {
        outsideTask(() => tasks.schedule(() => delay(5)))
        await tasks.idle()
        outsideTask(() => tasks.schedule(() => delay(5)))
        const queued = await tasks.schedule(() => 'queued')
        outsideTask(() => go(() => delay(5)))
        await runScheduler()
        return [queued, await resources.withLease((value) => value)]
      },
      { scheduler: new TestScheduler() },
    )
    expect(results).toEqual(['queued', 'real'])
  })
})

describe('process warnings', () => {
  test('a run that can never settle gives one, with the task tree, and no other exit status', async () => {
    const program = (body) => script(here, `import { go, Mutex, run } from '@x/scheduler'\n${body}`)
    const stuck = await program(`const db = new Mutex({ name: 'db' })
      for (const name of ['a', 'b']) run(() => db.lock().then(() => db.lock()), { name })
      process.once('beforeExit', () => setTimeout(() => {}))`)
    expect([stuck.code, stuck.stderr.match(/has not settled/g)?.length]).toEqual([0, 1])
    expect(stuck.stderr).toMatch(/b \(\d+ ms\): waiting for mutex "db"/)
    const fine = await program('await run(() => {}); go(() => new Promise(() => {}))')
    expect(fine).toMatchObject({ code: 0, stderr: '' })
  })

  test.each([
    ['before', 'old(); await load()'],
    ['after', 'await load(); old(); old()'],
  ])('a copy of version 0.1 that loads %s this one gives one', async (_, order) => {
    const { stdout, stderr } = await script(
      here,
      `const key = Symbol.for('@x/scheduler/context/1')
      const old = () => (globalThis[key] ??= { works: true })
      const load = () => import('@x/scheduler')
      ${order}
      console.log(globalThis[key].works)`,
    )
    expect([stdout, stderr.match(/Upgrade @x\/scheduler, @x\/channels/g)?.length]).toEqual([
      'true\n',
      1,
    ])
  })
})
