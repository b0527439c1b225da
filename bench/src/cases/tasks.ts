import { AsyncLocalStorage } from 'node:async_hooks'
import {
  AHEAD,
  type Answer,
  type Case,
  type Contender,
  floor,
  ours,
  peer,
  sumTo,
  times,
  total,
} from '../case.js'

type Scheduler = typeof import('@x/scheduler')

const USERS = 100

/** Ours always runs inside `run`, so that it pays for its async context. */
function inTask(job: (scheduler: Scheduler, size: number) => Promise<Answer>): Contender {
  return ours(async ({ size }) => {
    const scheduler = await import('@x/scheduler')
    return () => scheduler.run(() => job(scheduler, size))
  })
}

/** One turn of the microtask queue, so that the work is asynchronous and no more. */
async function step(value: number): Promise<number> {
  await null
  return value
}

async function sumInOrder(results: PromiseLike<number>[]): Promise<number> {
  let sum = 0
  for (const result of results) sum += await result
  return sum
}

async function joinInOrder(tasks: { join(): Promise<number> }[]): Promise<number> {
  let sum = 0
  for (const task of tasks) sum += await task.join()
  return sum
}

/** `USERS` loops share `size` turns. */
async function contend(
  size: number,
  turn: (value: number) => Promise<number>,
  start: (user: () => Promise<number>) => PromiseLike<number> = (user) => user(),
): Promise<number> {
  const user = async (first: number): Promise<number> => {
    let sum = 0
    for (let i = first; i < size; i += USERS) sum += await turn(i)
    return sum
  }
  return total(await Promise.all(times(USERS, (first) => start(() => user(first)))))
}

function heapEach(size: number, before: number): Answer {
  globalThis.gc?.()
  return { answer: size, value: (process.memoryUsage().heapUsed - before) / size }
}

function heapNow(): number {
  globalThis.gc?.()
  return process.memoryUsage().heapUsed
}

export const taskCases: Case[] = [
  {
    name: 'tasks',
    title: 'Start and join 200,000 tasks',
    unit: 'ns',
    size: 200_000,
    expect: sumTo,
    target: { 20: 1.2, 24: 2 },
    contenders: {
      ours: inTask(({ go }, size) => joinInOrder(times(size, (i) => go(() => step(i))))),
      // A forked fiber starts on a later turn, which stands for the `await` of the others.
      Effect: peer(async ({ size }) => {
        const { Effect, Fiber } = await import('effect')
        const main = Effect.gen(function* () {
          const fibers = []
          for (let i = 0; i < size; i++) fibers.push(yield* Effect.fork(Effect.sync(() => i)))
          let sum = 0
          for (const fiber of fibers) sum += yield* Fiber.join(fiber)
          return sum
        })
        return () => Effect.runPromise(main)
      }),
      'Effect.forEach': peer(async ({ size }) => {
        const { Effect } = await import('effect')
        const each = (i: number): ReturnType<typeof Effect.sync<number>> => Effect.sync(() => i)
        return () =>
          Effect.runPromise(
            Effect.forEach(times(size, Number), each, { concurrency: 'unbounded' }),
          ).then(total)
      }),
      'promises in an AsyncLocalStorage': floor(async ({ size }) => {
        const storage = new AsyncLocalStorage()
        return () => sumInOrder(times(size, (i) => storage.run({}, () => step(i))))
      }),
    },
  },
  {
    name: 'task-pool',
    title: 'TaskPool, 64 workers',
    unit: 'ns',
    size: 200_000,
    expect: sumTo,
    target: { 20: 1.1, 24: 1.5 },
    contenders: {
      ours: inTask(({ TaskPool }, size) => {
        const tasks = new TaskPool({ workers: 64, queueLimit: size })
        return joinInOrder(times(size, (i) => tasks.schedule(() => step(i))))
      }),
      'bare loops in an AsyncLocalStorage': floor(async ({ size }) => async () => {
        const storage = new AsyncLocalStorage()
        const queue: (() => Promise<void>)[] = []
        const results = times(
          size,
          (i) =>
            new Promise<number>((resolve) =>
              queue.push(() => storage.run({}, step, i).then(resolve)),
            ),
        )
        let next = 0
        times(64, async () => {
          while (next < size) await queue[next++]?.()
        })
        return sumInOrder(results)
      }),
      fastq: peer(async ({ size }) => {
        const queue = (await import('fastq')).default.promise(step, 64)
        return () => sumInOrder(times(size, (i) => queue.push(i)))
      }),
      'p-limit': peer(async ({ size }) => {
        const limit = (await import('p-limit')).default(64)
        return () => sumInOrder(times(size, (i) => limit(step, i)))
      }),
      'p-queue': peer(async ({ size }) => {
        const queue = new (await import('p-queue')).default({ concurrency: 64 })
        return () => sumInOrder(times(size, (i) => queue.add(() => step(i))))
      }),
    },
  },
  {
    name: 'mutex',
    title: 'Mutex, 100 contenders',
    unit: 'ns',
    size: 500_000,
    expect: sumTo,
    target: { 20: 4, 24: 6 },
    contenders: {
      ours: inTask(({ go, Mutex }, size) => {
        const mutex = new Mutex()
        return contend(
          size,
          async (value) => {
            await mutex.lock()
            await null
            mutex.unlock()
            return value
          },
          go,
        )
      }),
      'async-mutex': peer(async ({ size }) => {
        const mutex = new (await import('async-mutex')).Mutex()
        return () =>
          contend(size, async (value) => {
            const release = await mutex.acquire()
            await null
            release()
            return value
          })
      }),
      'a list of promises in an AsyncLocalStorage': floor(async ({ size }) => {
        const waiting: (() => void)[] = []
        let locked = false
        return () =>
          new AsyncLocalStorage().run({}, () =>
            contend(size, async (value) => {
              if (locked) await new Promise<void>((resolve) => waiting.push(resolve))
              locked = true
              await null
              locked = waiting.length > 0
              waiting.shift()?.()
              return value
            }),
          )
      }),
    },
  },
  {
    name: 'resource-pool',
    title: 'Resource pool, 100 users of 10',
    unit: 'ns',
    size: 500_000,
    expect: sumTo,
    target: { 20: 1, 24: 2 },
    contenders: {
      ours: inTask(({ go, pool }, size) => {
        const resources = pool({ size: 10, open: () => ({}) })
        return contend(
          size,
          async (value) => {
            const lease = await resources.acquire()
            await null
            lease.release()
            return value
          },
          go,
        )
      }),
      'generic-pool': peer(async ({ size }) => {
        const resources = (await import('generic-pool')).createPool(
          { create: async () => ({}), destroy: async () => {} },
          { max: 10 },
        )
        return () =>
          contend(size, async (value) => {
            const resource = await resources.acquire()
            await null
            void resources.release(resource)
            return value
          })
      }),
    },
  },
  {
    name: 'idle-task',
    title: 'Heap of an idle task',
    unit: 'B',
    size: 100_000,
    expect: (size) => size,
    target: AHEAD,
    contenders: {
      ours: inTask(async ({ go, suspend }, size) => {
        const before = heapNow()
        const idle = async (): Promise<void> => await suspend('nothing', () => {})
        await using _ = go(() => {
          for (let i = 0; i < size; i++) go(idle)
        })
        return heapEach(size, before)
      }),
      Effect: peer(async ({ size }) => {
        const { Effect } = await import('effect')
        const idle = Effect.async<void>(() => {})
        const main = Effect.gen(function* () {
          const before = heapNow()
          for (let i = 0; i < size; i++) yield* Effect.fork(idle)
          yield* Effect.sleep(1)
          return heapEach(size, before)
        })
        return () => Effect.runPromise(main)
      }),
    },
  },
]
