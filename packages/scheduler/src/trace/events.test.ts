import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, onTestFinished, test } from 'vitest'
import { script } from '#test-support'

const NAMES = ['task:start', 'task:end', 'wait:start', 'wait:end']
const virtually = (fn) => x.run(fn, { scheduler: new TestScheduler() })

function listen() {
  const heard = []
  for (const name of NAMES) {
    const listener = (message) => heard.push({ event: name, ...message })
    subscribe(`@x/scheduler:${name}`, listener)
    onTestFinished(() => unsubscribe(`@x/scheduler:${name}`, listener))
  }
  return (event) => heard.filter((one) => event === undefined || one.event === event)
}

test('a task tells its start and its end, with its parent, kind and outcome', async () => {
  const heard = listen()
  const failure = new Error('no')
  await virtually(async () => {
    await x.delay(1)
    await new x.TaskPool().schedule(() => x.withTimeout(50, () => x.delay(2)), { name: 'job' })
    await x.go(() => Promise.reject(failure), { name: 'fails' }).catch(() => {})
    await x.go(() => x.delay(9), { name: 'stopped' }).stop()
  })
  const ends = heard('task:end')
  const nameOf = (id) => ends.find(({ task }) => task.id === id)?.task.name
  expect(
    ends.map(({ task: t, time, outcome }) =>
      [t.name, t.givenName, t.kind, nameOf(t.parentId), t.startTime, time, outcome].join(),
    ),
  ).toEqual([
    'timeout 50 ms,job,scope,job,1,3,completed',
    'job,job,job,main,1,3,completed',
    'fails,fails,task,main,3,3,failed',
    'stopped,stopped,task,main,3,3,cancelled',
    'main,main,scope,,0,3,completed',
  ])
  expect(ends.map(({ error }) => error?.name)).toEqual([
    undefined,
    undefined,
    'Error',
    'AbortError',
    undefined,
  ])
  expect(new Set(heard('task:start').map(({ task }) => task))).toEqual(
    new Set(ends.map(({ task }) => task)),
  )
})

/** Each holds something for 5 ms in a first call, and so makes a second call wait. */
const contended = {
  'mutex "m"': (lock = new x.Mutex({ name: 'm' })) => lock.withLock.bind(lock),
  'recursive mutex "r"': (lock = new x.RecursiveMutex({ name: 'r' })) => lock.withLock.bind(lock),
  'a resource of pool "db"': (pool = x.pool({ name: 'db', size: 1, open: () => ({}) })) =>
    pool.withLease.bind(pool),
  'a free worker of task pool "t"':
    (pool = new x.TaskPool({ name: 't', workers: 1 })) =>
    (fn) =>
      pool.schedule(fn),
  'room in task pool "t"':
    (pool = new x.TaskPool({ name: 't', workers: 1, queueLimit: 0 })) =>
    (fn) =>
      pool.submit(fn),
  'task pool "t" to be idle':
    (pool = new x.TaskPool({ name: 't' })) =>
    (fn) =>
      pool.stats().busy ? pool.idle() : pool.schedule(fn),
  'rate limit "api"':
    (limiter = new x.RateLimiter({ name: 'api', limit: 1, interval: 5 })) =>
    () =>
      limiter.acquire(),
  'task "hold"': () => (fn) => x.go(fn).join(),
  'my own': () => () =>
    x.suspend('my own', (waiter) => x.currentScheduler().setTimer(5, () => waiter.resume())),
}

test.each(Object.keys(contended))('a wait for %s tells its start and its end', async (what) => {
  const heard = listen()
  const hold = () => x.delay(5)
  await virtually(async () => {
    const use = contended[what]()
    await Promise.all([use(hold), use(hold)])
  })
  const { wait, time } = heard('wait:end').findLast(({ wait }) => wait.waitingFor === what)
  expect([wait.startTime, time, wait.isForScope]).toEqual([0, 5, false])
  const waitsOf = (event) => heard(event).map((one) => one.wait)
  expect(waitsOf('wait:start')).toHaveLength(waitsOf('wait:end').length)
  expect(waitsOf('wait:start').every((one) => waitsOf('wait:end').includes(one))).toBe(true)
})

test('a job that is cancelled in the queue ends its wait there', async () => {
  const heard = listen()
  await virtually(async () => {
    const pool = new x.TaskPool({ workers: 1 })
    pool.schedule(() => x.delay(5))
    const queued = pool.schedule(() => {})
    await x.delay(2)
    queued.cancel()
  })
  const ends = heard('wait:end').filter(({ wait }) => wait.waitingFor.includes('free worker'))
  expect(ends.map(({ time }) => time)).toEqual([2])
})

test('a wait that is over at once tells nothing', async () => {
  const heard = listen()
  await x.suspend('nothing', (waiter) => waiter.resume())
  expect(heard()).toEqual([])
})

test('a subscriber that cancels the task whose wait begins ends that wait', async () => {
  const cancel = ({ wait }) => wait.waitingFor === 'a mutex' && x.currentTask().cancel()
  subscribe('@x/scheduler:wait:start', cancel)
  onTestFinished(() => unsubscribe('@x/scheduler:wait:start', cancel))
  const mutex = new x.Mutex()
  await mutex.lock()
  await expect(x.run(() => mutex.lock())).rejects.toThrow(x.CancelledError)
  mutex.unlock()
  expect(mutex.tryLock()).toBe(true)
})

test('subscribers that throw leave the tree whole', async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import { subscribe } from 'node:diagnostics_channel'
    import { delay, Mutex, run, TaskPool, taskTree } from '@x/scheduler'
    const thrown = new Set()
    process.on('uncaughtException', ({ message }) => thrown.add(message))
    for (const name of ${JSON.stringify(NAMES)})
      subscribe('@x/scheduler:' + name, () => { throw new Error(name) })
    const [pool, mutex] = [new TaskPool({ workers: 2 }), new Mutex()]
    const job = (i) => pool.schedule(() => mutex.withLock(() => delay(1).then(() => i)))
    const results = await run(() => Promise.all([1, 2, 3].map(job)))
    console.log(JSON.stringify([results, taskTree(), mutex.locked, thrown.size]))`,
  )
  expect(JSON.parse(stdout)).toEqual([[1, 2, 3], [], false, 4])
})
