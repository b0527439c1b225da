import { AsyncLocalStorage } from 'node:async_hooks'
import {
  CancelledError,
  DeadlockError,
  delay,
  go,
  PoolClosedError,
  run,
  scope,
  shield,
  TaskPool,
  TaskQueueFullError,
  TimeoutError,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { failure, range } from '#test-support'

const few = { seeds: 10 }
const forever = () => delay(Infinity)

test("Ocean's example: workers start at once, the queue fills, the overflow is handed over", async () => {
  const counts = { started: 0, recycled: 0, refused: 0 }
  const job = () => ({
    async run() {
      counts.started++
      for (let i = 0; i < 5; i++) await yieldNow()
    },
    recycle: () => counts.recycled++,
  })
  const tasks = new TaskPool({ workers: 5, queueLimit: 10, onQueueFull: () => counts.refused++ })
  for (let i = 0; i < 15; i++) tasks.schedule(job())
  const refused = tasks.schedule(job())
  expect(counts).toEqual({ started: 5, recycled: 0, refused: 1 })
  expect(tasks.stats()).toEqual({ busy: 5, workers: 5, queued: 10, queueLimit: 10 })
  await tasks.idle()
  expect(counts).toEqual({ started: 15, recycled: 15, refused: 1 })
  expect((await failure(refused.join())).cause).toBeInstanceOf(TaskQueueFullError)
})

test('queue always defers, and a full queue throws with its limit', async () => {
  const tasks = new TaskPool({ workers: 1, queueLimit: 1 })
  const queued = tasks.queue(() => 'ran')
  expect(queued.state).toBe('queued')
  expect(() => tasks.queue(() => {})).toThrow('2 waiting would exceed queueLimit (1)')
  expect(await queued).toBe('ran')
})

test('submit waits for room, in order; a cancelled submit adds nothing', () =>
  explore(async (clock) => {
    const tasks = new TaskPool({ workers: 1, queueLimit: 1 })
    const ran = []
    const submit = (i) => tasks.submit(() => delay(10).then(() => ran.push(i)))
    await submit(0)
    await submit(1)
    await expect(withTimeout(5, () => submit('never'))).rejects.toThrow(TimeoutError)
    const [{ task }] = await Promise.all([submit(2), submit(3)])
    expect([clock.now(), await task]).toEqual([20, 3])
    await tasks.idle()
    expect(ran).toEqual([0, 1, 2, 3])
  }, few))

test('a job cancelled in the queue rejects at once, frees its place and is recycled', async () => {
  await using tasks = new TaskPool({ workers: 1, queueLimit: 1 })
  tasks.schedule(forever)
  let recycled = 0
  const queued = tasks.schedule({ run: () => expect.unreachable(), recycle: () => recycled++ })
  queued.cancel()
  expect([tasks.stats().queued, queued.state, recycled]).toEqual([0, 'cancelled', 1])
  await expect(queued.join()).rejects.toThrow(CancelledError)
})

test('a cancelled job holds its worker until its function ends', () =>
  explore(async (clock) => {
    const tasks = new TaskPool({ workers: 1 })
    tasks.schedule(() => shield(() => delay(50))).cancel()
    expect(await tasks.schedule(() => clock.now())).toBe(50)
  }, few))

test('awaitOrTimeout leaves the task running and says what happened', () =>
  explore(async () => {
    const tasks = new TaskPool()
    const slow = () => delay(10).then(() => 'done')
    expect(await tasks.awaitOrTimeout(slow, 20)).toEqual({ timedOut: false, value: 'done' })
    const late = await tasks.awaitOrTimeout(slow, 5)
    expect([late.timedOut, await late.task]).toEqual([true, 'done'])
    await expect(tasks.awaitOrTimeout(() => withTimeout(1, forever), 5)).rejects.toThrow(
      TimeoutError,
    )
  }, few))

test("a queued job sees its submitter's async context", async () => {
  const storage = new AsyncLocalStorage()
  const tasks = new TaskPool({ workers: 1, queueLimit: 2 })
  const job = () => yieldNow().then(() => storage.getStore())
  const seen = range(6).map((i) => storage.run(i, () => tasks.submit(job).then(({ task }) => task)))
  expect(await Promise.all(seen)).toEqual(range(6))
})

test('a failure goes to the joiner, else to onError, else to the parent', async () => {
  const errors = []
  const fails = () => Promise.reject('bad')
  const tasks = new TaskPool({ onError: (error, task) => errors.push([error, task.name]) })
  await expect(tasks.schedule(fails).join()).rejects.toBe('bad')
  tasks.schedule(fails)
  await tasks.idle()
  expect(errors).toEqual([['bad', 'fails']])
  await expect(run(() => void new TaskPool().schedule(fails))).rejects.toBe('bad')
})

test('specialized pools have their own limits and stats', async () => {
  await using tasks = new TaskPool({ workers: 1, pools: { db: { workers: 2, queueLimit: 1 } } })
  for (let i = 0; i < 3; i++) tasks.schedule(forever, { pool: 'db' })
  expect(tasks.stats('db')).toEqual({ busy: 2, workers: 2, queued: 1, queueLimit: 1 })
  expect(await tasks.schedule(() => 'free')).toBe('free')
  expect(() => tasks.stats('dv')).toThrow('the pools are db')
})

test('shutdown settles everything and waits for clean-up, of started tasks too', () =>
  explore(async (clock) => {
    const tasks = new TaskPool({ workers: 1, queueLimit: 1 })
    const tidy = (ms) => () => forever().finally(() => shield(() => delay(ms)))
    const jobs = [tasks.schedule(() => void go(tidy(9)))]
    await delay(1)
    jobs.push(tasks.schedule(tidy(5)), tasks.schedule(forever))
    const waiting = failure(tasks.submit(forever))
    await tasks.shutdown()
    expect([clock.now(), ...jobs.map(({ state }) => state)]).toEqual([
      10,
      'cancelled',
      'cancelled',
      'cancelled',
    ])
    expect(await waiting).toBeInstanceOf(PoolClosedError)
    expect(() => tasks.schedule(forever)).toThrow(PoolClosedError)
  }, few))

test('cancelling a scope starts none of its 50,000 queued jobs', async () => {
  const tasks = new TaskPool({ workers: 1 })
  let started = 0
  await go(() =>
    range(50_000).forEach(() => void tasks.schedule(() => ++started && forever())),
  ).stop()
  expect([started, tasks.stats().queued]).toEqual([1, 0])
})

test.each([
  ['joins a job', 9, async (tasks) => await tasks.schedule(() => 1)],
  ['waits for a scope', 9, (tasks) => scope(() => void tasks.schedule(() => 1))],
  ['waits for room', 0, (tasks) => tasks.submit(() => 1)],
  ['waits for idle', 9, (tasks) => tasks.idle()],
])('a job that %s in its own full pool gets a DeadlockError', async (_, queueLimit, wait) => {
  const tasks = new TaskPool({ workers: 1, queueLimit })
  await expect(tasks.schedule(() => wait(tasks)).join()).rejects.toThrow(DeadlockError)
})

test('jobs may add jobs, and may await them while another worker can go on', async () => {
  const tasks = new TaskPool({ workers: 2 })
  let visited = 0
  const visit = (depth) => async () => {
    visited++
    await yieldNow()
    if (depth > 0) for (let i = 0; i < 3; i++) tasks.schedule(visit(depth - 1))
  }
  await tasks.schedule(visit(3))
  tasks.schedule(() => delay(10))
  expect([visited, await tasks.schedule(async () => await tasks.schedule(() => 1))]).toEqual([
    40, 1,
  ])
})
