import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import {
  CancelledError,
  currentTask,
  delay,
  go,
  PoolClosedError,
  run,
  shield,
  TaskPool,
  TaskQueueFullError,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, onTestFinished, test, vi } from 'vitest'
import { failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const virtually = (body) => explore(body, { seeds: 3 })
const boom = new Error('boom')
const forever = () => delay(Infinity)
const slowToStop = () => forever().finally(() => shield(() => delay(50)))

test.each([
  ['such as { workers: 4 }', () => new TaskPool(4)],
  ['workers must be an integer of at least 1', () => new TaskPool({ workers: 0 })],
  ['workers must be an integer of at least 1', () => new TaskPool().resize(1.5)],
  ['queueLimit must be', () => new TaskPool({ pools: { db: { queueLimit: -1 } } })],
  ['onError must be a function', () => new TaskPool({ onError: 'log' })],
  ['onQueueFull must be a function', () => new TaskPool({ onQueueFull: 'drop' })],
  ['declare it in the option "pools"', (job) => new TaskPool().schedule(job, { pool: 'db' })],
  ['The timeout must be', (job) => new TaskPool().awaitOrTimeout(job, -1)],
  ['Cancelled', (job) => new TaskPool().awaitOrTimeout(job, 1, { signal: AbortSignal.abort() })],
  ['Cancelled', () => new TaskPool().idle({ signal: AbortSignal.abort() })],
])('a call is refused with "%s", and runs no job', async (message, call) => {
  watchWarnings()
  const job = vi.fn()
  await expect(async () => call(job)).rejects.toThrow(message)
  expect(job).not.toHaveBeenCalled()
})

test('submit rejects what is no job, at once or when its turn comes, and the next goes on', () =>
  virtually(async () => {
    const tasks = new TaskPool({ workers: 1, queueLimit: 0 })
    await expect(tasks.submit('job')).rejects.toThrow(TypeError)
    tasks.schedule(() => delay(5))
    const [error, { task }] = await Promise.all([failure(tasks.submit({})), tasks.submit(() => 1)])
    expect([error, await task]).toEqual([expect.any(TypeError), 1])
  }))

test('submit is refused at once while a pool that is shutting down is still full', () =>
  virtually(async (clock) => {
    const tasks = new TaskPool({ workers: 1, queueLimit: 0 })
    tasks.schedule(slowToStop)
    go(() => tasks.shutdown())
    await expect(tasks.submit(forever)).rejects.toThrow(PoolClosedError)
    expect(clock.now()).toBe(0)
  }))

test('the waits for a worker and for room are published, from start to end', async () => {
  const log = []
  for (const event of ['start', 'end']) {
    const note = ({ wait }) => /"mail"/.test(wait.waitingFor) && log.push([event, wait.waitingFor])
    subscribe(`@x/scheduler:wait:${event}`, note)
    onTestFinished(() => unsubscribe(`@x/scheduler:wait:${event}`, note))
  }
  const tasks = new TaskPool({ name: 'mail', workers: 1, queueLimit: 1 })
  tasks.pause()
  tasks.schedule(() => log.push(['run']))
  const submitted = tasks.submit(String)
  tasks.resume()
  const [worker, room] = ['a free worker of task pool "mail"', 'room in task pool "mail"']
  expect(log.slice(0, 2)).toEqual([
    ['start', worker],
    ['start', room],
  ])
  await (await submitted).task
  expect(log.slice(2, 4)).toEqual([['end', worker], ['run']])
  expect(log).toContainEqual(['end', room])
})

test('onQueueFull can be set and taken away later', async () => {
  await using tasks = new TaskPool({ workers: 1, queueLimit: 0 })
  tasks.schedule(forever)
  const [job, onQueueFull] = [vi.fn(), vi.fn()]
  tasks.onQueueFull = onQueueFull
  expect([tasks.schedule(job).state, tasks.onQueueFull]).toEqual(['cancelled', onQueueFull])
  expect([onQueueFull.mock.calls, tasks.stats().queued]).toEqual([[[job]], 0])
  tasks.onQueueFull = undefined
  expect(() => tasks.schedule(job)).toThrow(TaskQueueFullError)
})

test('a job that is cancelled when it is added takes no worker, and is recycled once', async () => {
  const tasks = new TaskPool()
  const job = { run: vi.fn(), recycle: vi.fn() }
  const added = [tasks.schedule(job, { signal: AbortSignal.abort() })]
  await run(() => currentTask().cancel() ?? added.push(tasks.schedule(job))).catch(String)
  expect(added.map(({ state }) => state)).toEqual(['cancelled', 'cancelled'])
  expect([job.run.mock.calls.length, job.recycle.mock.calls.length]).toEqual([0, 2])
  expect(tasks.stats()).toMatchObject({ busy: 0, queued: 0 })
})

test('a recycle that throws fails its job, whether that ran or not', async () => {
  const tasks = new TaskPool()
  const recycle = () => {
    throw boom
  }
  const unstarted = tasks.queue({ run() {}, recycle })
  unstarted.cancel()
  expect(await failure(unstarted.join())).toBe(boom)
  expect(await failure(tasks.schedule({ run() {}, recycle }).join())).toBe(boom)
})

test('the signal of awaitOrTimeout ends the wait, and not the job', () =>
  virtually(async (clock) => {
    const tasks = new TaskPool()
    const stop = new AbortController()
    const waiting = tasks.awaitOrTimeout(() => delay(9), 99, { signal: stop.signal })
    stop.abort()
    await expect(waiting).rejects.toThrow(CancelledError)
    await tasks.idle()
    expect(clock.now()).toBe(9)
  }))

test('shutdown finds every running job, in whatever order the others have ended', () =>
  virtually(async (clock) => {
    const tasks = new TaskPool({ workers: 5 })
    const jobs = [1, 99, 99, 3, 2].map((ms) => tasks.schedule(() => delay(ms)))
    await delay(10)
    await tasks.shutdown()
    expect(jobs.filter(({ state }) => state === 'cancelled').length).toBe(2)
    expect([clock.now(), tasks.stats().busy]).toEqual([10, 0])
  }))

test('shutdown waits in a cancelled task, and a job may call it without waiting for itself', () =>
  virtually(async (clock) => {
    const [first, second] = [new TaskPool(), new TaskPool()]
    first.schedule(slowToStop)
    await withTimeout(1, () => first.shutdown()).catch(String)
    expect(clock.now()).toBe(50)
    await expect(second.schedule(() => second.shutdown()).join()).rejects.toThrow('shut down')
  }))

test('pause, resize and idle reach the specialized pools', () =>
  virtually(async (clock) => {
    const tasks = new TaskPool({ pools: { db: { workers: 1 } } })
    tasks.pause()
    tasks.schedule(() => delay(1))
    for (const ms of [10, 20]) tasks.schedule(() => delay(ms), { pool: 'db' })
    expect(tasks.stats('db')).toMatchObject({ busy: 0, queued: 2 })
    tasks.resume()
    tasks.resize(2, 'db')
    await tasks.idle()
    expect(clock.now()).toBe(20)
  }))
