import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import {
  CancelledError,
  delay,
  eventLoopScheduler,
  formatTaskTree,
  go,
  Latch,
  PoolClosedError,
  processSignal,
  run,
  shield,
  TaskGroup,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, onTestFinished, test, vi } from 'vitest'
import { cancelAtEveryStep, script } from '#test-support'
import { skipOnWindows } from '#test-support/systems'

const few = { seeds: 10 }
const boom = new Error('boom')

test("a group's tasks belong to it, and one's failure reaches no other", () =>
  explore(async () => {
    using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const heard = []
    const onError = (error, task) => {
      heard.push([error, task.name])
      throw error
    }
    const group = new TaskGroup({ name: 'requests', onError })
    let good
    await go(() => {
      good = group.go(() => delay(10), { name: 'good' })
      group.go(() => delay(1).then(() => Promise.reject(boom)), { name: 'bad' })
      return delay(Infinity)
    }).stop()
    expect(formatTaskTree()).toMatch(/^requests .*\n {2}good /m)
    await group.close()
    expect([good.state, heard, warned.mock.calls]).toEqual(['completed', [[boom, 'bad']], [[boom]]])
    expect(() => group.go(() => {})).toThrow(PoolClosedError)
    expect(formatTaskTree()).not.toContain('requests')
  }, few))

test('close gives the grace, then cancels and waits, wherever its caller is cancelled', () =>
  cancelAtEveryStep({ explore, go }, (clock) => {
    const group = new TaskGroup()
    const quick = group.go(() => delay(50))
    const stuck = group.go(() => delay(Infinity).finally(() => shield(() => delay(5))))
    return {
      body: () => group.close({ grace: 100 }),
      check: () =>
        expect([quick.state, stuck.state, clock.now()]).toEqual(['completed', 'cancelled', 105]),
    }
  }))

test('disposing, a signal, and a close from within do not wait for ever', () =>
  explore(async (clock) => {
    const groups = [new TaskGroup(), new TaskGroup(), new TaskGroup()]
    const tasks = groups.map((group) => group.go(() => delay(Infinity)))
    await groups[0][Symbol.asyncDispose]()
    await expect(groups[1].close({ signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
    await expect(groups[2].go(() => groups[2].close({ grace: 7 })).join()).rejects.toThrow('closed')
    await groups[2].close()
    expect([clock.now(), ...tasks.map(({ state }) => state)]).toEqual([
      7,
      ...Array(3).fill('cancelled'),
    ])
  }, few))

test('processSignal aborts at the first signal, and the second ends the process', async () => {
  skipOnWindows('process.kill ends a process there at once')
  const { code, stdout } = await script(
    import.meta.dirname,
    `import { writeSync } from 'node:fs'
    import { delay, processSignal } from '@x/scheduler'
    const signal = processSignal('SIGINT', 'SIGTERM')
    process.kill(process.pid, 'SIGINT')
    await delay(40_000, { signal }).catch((error) => writeSync(1, error.message))
    process.kill(process.pid, 'SIGTERM')
    await delay(40_000)`,
  )
  expect([code, stdout]).toEqual(['SIGTERM', 'Cancelled: SIGINT'])
  expect(() => processSignal('SIGTREM')).toThrow("Cannot listen for 'SIGTREM'")
})

test('an HTTP service keeps its requests apart, and drains on SIGTERM', async () => {
  skipOnWindows('there is no SIGTERM')
  const child = spawn(process.execPath, [`${import.meta.dirname}/service.fixture.mjs`])
  onTestFinished(() => child.kill('SIGKILL'))
  const exited = once(child, 'exit')
  const log = createInterface(child.stdout)[Symbol.asyncIterator]()
  const logged = async () => (await log.next()).value
  const port = await logged()
  const begin = async (path, options) => {
    const reply = fetch(`http://127.0.0.1:${port}${path}`, options).then(
      async (response) => `${response.status} ${await response.text()}`,
      (error) => error.name,
    )
    expect(await logged()).toBe(`begin ${path}`)
    return { reply }
  }
  const [held, stuck] = [await begin('/held'), await begin('/stuck')]

  expect(await (await begin('/fails')).reply).toBe('500 ')
  expect([await logged(), await logged()]).toEqual(['end /fails', '/fails failed: boom'])
  const client = new AbortController()
  await begin('/leaves', { signal: client.signal })
  client.abort()
  expect(await logged()).toBe('end /leaves')

  child.kill('SIGTERM')
  expect([await held.reply, await stuck.reply]).toEqual(['200 done', '503 '])
  expect([await logged(), await logged(), await logged()]).toEqual([
    'end /held',
    'end /stuck',
    'stopped',
  ])
  expect(await exited).toEqual([0, null])
})

test('a signal cancels its own task alone, and a group that fell idle takes new tasks', () =>
  explore(async (clock) => {
    const group = new TaskGroup()
    await group.go(() => delay(1))
    const client = new AbortController()
    const tasks = [client.signal, undefined].map((signal) => group.go(() => delay(9), { signal }))
    client.abort()
    await group.close()
    expect([clock.now(), ...tasks.map(({ state }) => state)]).toEqual([
      10,
      'cancelled',
      'completed',
    ])
  }, few))

test('close leaves no timer once the tasks have finished', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => vi.useRealTimers())
  const [group, latch] = [new TaskGroup(), new Latch()]
  group.go(() => latch.wait())
  const closing = group.close()
  expect([group.closed, vi.getTimerCount()]).toEqual([true, 1])
  latch.open()
  await closing
  expect(vi.getTimerCount()).toBe(0)
})

test('close with no grace ends at once if no task has begun', async () => {
  const scheduler = { ...eventLoopScheduler, spawn: (_task, begin) => setImmediate(begin) }
  const main = async () => {
    const group = new TaskGroup()
    const task = group.go(() => expect.unreachable())
    await group.close({ grace: 0 })
    return task.state
  }
  expect(await run(main, { scheduler })).toBe('cancelled')
})
