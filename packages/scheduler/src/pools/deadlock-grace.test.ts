// When a task pool calls a deadlock: at once, after a grace, or never. The tests fire the timers.
import { setImmediate as turn } from 'node:timers/promises'
import {
  DeadlockError,
  delay,
  eventLoopScheduler,
  go,
  Latch,
  race,
  run,
  TaskGroup,
  TaskPool,
  withTimeout,
} from '@x/scheduler'
import { expect, test } from 'vitest'
import { range, script } from '#test-support'

async function rest() {
  for (const _ of range(20)) await turn()
}

const failed = (task) => task.join().catch((error) => error)
const never = () => new AbortController().signal

/** Gives `body` a pool with one worker, and a scheduler's timers that only `fire` ends. */
function withPool(body) {
  const timers = new Set()
  const setTimer = (ms, fire) => {
    const timer = { ms, fire }
    timers.add(timer)
    return () => timers.delete(timer)
  }
  const fire = async (ms) => {
    const timer = [...timers].find((timer) => timer.ms === ms)
    timers.delete(timer)
    timer.fire()
    await rest()
  }
  const main = async () => {
    await using tasks = new TaskPool({ workers: 1, onError() {} })
    await using others = new TaskGroup({ onError() {} })
    const inner = () => tasks.schedule(() => 'inner')
    await body({ tasks, others, inner, fire, timers: () => [...timers].map(({ ms }) => ms) })
  }
  return run(main, { scheduler: { ...eventLoopScheduler, setTimer } })
}

test('a deadlock that nothing can end is broken with no grace, and the error names the pool', () =>
  withPool(async ({ tasks, inner, timers }) => {
    const job = tasks.schedule(() => inner().join())
    await rest()
    expect([job.state, timers()]).toEqual(['failed', []])
    expect((await failed(job)).message).toBe(
      'Cannot run a job: all 1 workers of a task pool wait for that same pool. Give inner jobs a pool of their own',
    )
  }))

test('every wait of a job that is stuck on several is broken', () =>
  withPool(async ({ tasks, inner }) => {
    const job = tasks.schedule(() => Promise.all([failed(inner()), failed(inner())]))
    expect(await job).toEqual([expect.any(DeadlockError), expect.any(DeadlockError)])
  }))

test.each([
  ['a signal on the wait', ({ inner }) => inner().join({ signal: never() })],
  ['a signal on a child', ({ inner }) => go(() => inner().join(), { signal: never() }).join()],
  ['a child that sleeps', ({ inner }) => go(() => delay(5000)) && inner().join()],
  [
    'a signal in a task that it joins',
    ({ inner, others }) => others.go(() => inner().join({ signal: never() })).join(),
  ],
])('a job with %s gets a grace of 1 s', (_, wait) =>
  withPool(async (tools) => {
    const job = tools.tasks.schedule(() => wait(tools))
    await rest()
    expect(job.state).toBe('waiting')
    await tools.fire(1000)
    expect([await failed(job), tools.timers()]).toEqual([expect.any(DeadlockError), []])
  }),
)

test('the grace is called off when the job goes on and ends', () =>
  withPool(async ({ tasks, inner, timers }) => {
    const stop = new AbortController()
    const job = tasks.schedule(() => inner().join({ signal: stop.signal }).catch(String))
    await rest()
    expect(timers()).toEqual([1000])
    stop.abort()
    await rest()
    expect([job.state, timers()]).toEqual(['completed', []])
  }))

test('each blockage gets a whole grace of its own', () =>
  withPool(async ({ tasks, inner, fire, timers }) => {
    const stop = new AbortController()
    const errors = []
    tasks.schedule(async () => {
      for (const signal of [stop.signal, never(), never()]) {
        await inner()
          .join({ signal })
          .catch(({ name }) => errors.push(name))
      }
    })
    await rest()
    stop.abort()
    await rest()
    expect([errors, timers()]).toEqual([['AbortError'], [1000]])
    await fire(1000)
    expect([errors, timers()]).toEqual([['AbortError', 'DeadlockError'], [1000]])
  }))

test.each([
  ['is under a time limit', ({ inner }) => withTimeout(5000, () => inner().join())],
  [
    'is under a time limit that its task has left running',
    ({ inner }) => go(() => void withTimeout(5000, () => inner().join()).catch(String)).join(),
  ],
  ['races a delay', ({ inner }) => Promise.race([inner().join(), delay(5000)])],
  ['races a task that sleeps', ({ inner }) => race([() => inner().join(), () => delay(5000)])],
  ['is for something else', ({ inner }) => inner() && delay(5000)],
])('a wait that %s is no deadlock, however long it takes', (_, wait) =>
  withPool(async (tools) => {
    const job = tools.tasks.schedule(() => wait(tools))
    await rest()
    expect([job.state, tools.tasks.stats().queued, tools.timers()]).toEqual(['waiting', 1, [5000]])
    job.cancel()
    await rest()
    expect(tools.timers()).toEqual([])
  }),
)

test('a delay beside the wait hides the deadlock only until it ends, however often the pool looks', () =>
  withPool(async ({ tasks, inner, fire }) => {
    const job = tasks.schedule(() => Promise.all([inner().join(), delay(5000)]))
    // More looks than a stack has frames.
    for (const _ of range(15_000)) await turn(tasks.resize(1))
    expect(job.state).toBe('waiting')
    await fire(5000)
    expect(await failed(job)).toBeInstanceOf(DeadlockError)
  }))

test('shrinking a pool can make a deadlock, and growing it can end one', () =>
  withPool(async ({ tasks, inner }) => {
    const saved = tasks.schedule(() => inner().join())
    tasks.resize(2)
    expect(await saved).toBe('inner')
    const latch = new Latch()
    tasks.schedule(() => latch.wait())
    const stuck = tasks.schedule(() => inner().join())
    await rest()
    tasks.resize(1)
    await rest()
    expect(stuck.state).toBe('waiting')
    latch.open()
    await rest()
    expect(stuck.state).toBe('failed')
    expect(await failed(stuck)).toBeInstanceOf(DeadlockError)
  }))

test('races that wait for each other do not send the search round for ever', () =>
  withPool(async ({ tasks, others }) => {
    const latch = new Latch()
    const pair = [1, 0].map((other) =>
      others.go(() => latch.wait().then(() => race([() => pair[other].join()]))),
    )
    latch.open()
    await rest()
    const job = tasks.schedule(() => pair[0].join())
    await rest()
    expect(job.state).toBe('waiting')
  }))

test('the watch over an open race leaves no timer once the job has ended', async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import { Latch, race, TaskPool } from '@x/scheduler'
    const timers = async () => {
      for (let i = 0; i < 5; i++) await new Promise(setImmediate)
      return process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length
    }
    const [tasks, latch] = [new TaskPool({ workers: 1 }), new Latch()]
    const job = tasks.schedule(() => race([() => tasks.schedule(String).join(), () => latch.wait()]))
    const during = await timers()
    latch.open()
    await job
    console.log(\`\${during} \${await timers()}\`)`,
  )
  expect(stdout).toBe('1 0\n')
})
