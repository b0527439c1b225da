import { AsyncLocalStorage } from 'node:async_hooks'
import {
  type Answer,
  type Case,
  type Contender,
  context,
  floor,
  peer,
  sumTo,
  total,
} from '../case.js'
import { inTask } from './in-task.js'

/** A service has a few hundred requests under way, and its tasks die young. */
const WAVE = 500
const WORKERS = 64
const TIMEOUT = 5000

/** One turn of the microtask queue, so that the work is asynchronous and no more. */
async function step(value: number): Promise<number> {
  await null
  return value
}

/** The numbers of the wave that begins at `first`. */
function waveFrom(first: number, wave: number, size: number): number[] {
  const numbers: number[] = []
  for (let i = first; i < Math.min(first + wave, size); i++) numbers.push(i)
  return numbers
}

/** Starts `wave` jobs, waits for them all, and goes on with the next wave. */
async function inWaves(
  size: number,
  wave: number,
  start: (value: number) => Promise<number>,
): Promise<number> {
  let sum = 0
  for (let first = 0; first < size; first += wave) {
    for (const value of await Promise.all(waveFrom(first, wave, size).map(start))) sum += value
  }
  return sum
}

async function inTurn(size: number, call: (value: number) => Promise<number>): Promise<number> {
  let sum = 0
  for (let i = 0; i < size; i++) sum += await call(i)
  return sum
}

function startAndJoin(wave: number): Record<string, Contender> {
  return {
    ours: inTask(({ go }, size) => inWaves(size, wave, (i) => go(() => step(i)).join())),
    'Effect, fork and join': peer(async ({ size }) => {
      const { Effect, Fiber } = await import('effect')
      const main = Effect.gen(function* () {
        let sum = 0
        for (let first = 0; first < size; first += wave) {
          const fibers = []
          for (const i of waveFrom(first, wave, size))
            fibers.push(yield* Effect.forkChild(Effect.promise(() => step(i))))
          for (const fiber of fibers) sum += yield* Fiber.join(fiber)
        }
        return sum
      })
      return () => Effect.runPromise(main)
    }),
    'Effect.forEach': peer(async ({ size }) => {
      const { Effect } = await import('effect')
      const main = Effect.gen(function* () {
        let sum = 0
        for (let first = 0; first < size; first += wave) {
          const values = yield* Effect.forEach(
            waveFrom(first, wave, size),
            (i) => Effect.promise(() => step(i)),
            { concurrency: 'unbounded' },
          )
          sum += total(values)
        }
        return sum
      })
      return () => Effect.runPromise(main)
    }),
    'promises in an AsyncLocalStorage': context(async ({ size }) => {
      const storage = new AsyncLocalStorage()
      return () => inWaves(size, wave, (i) => storage.run({}, step, i))
    }),
    'plain promises': floor(
      async ({ size }) =>
        () =>
          inWaves(size, wave, step),
    ),
  }
}

function taskPools(wave: number): Record<string, Contender> {
  return {
    ours: inTask(({ TaskPool }, size) => {
      const tasks = new TaskPool({ workers: WORKERS, queueLimit: size })
      return inWaves(size, wave, (i) => tasks.schedule(() => step(i)).join())
    }),
    'p-limit': peer(async ({ size }) => {
      const limit = (await import('p-limit')).default(WORKERS)
      return () => inWaves(size, wave, (i) => limit(step, i))
    }),
    fastq: peer(async ({ size }) => {
      const queue = (await import('fastq')).default.promise(step, WORKERS)
      return () => inWaves(size, wave, (i) => queue.push(i))
    }),
    'p-queue': peer(async ({ size }) => {
      const queue = new (await import('p-queue')).default({ concurrency: WORKERS })
      return () => inWaves(size, wave, (i) => queue.add(() => step(i)))
    }),
  }
}

async function raceWithTimer(value: number): Promise<number> {
  let timer: NodeJS.Timeout | undefined
  const expiry = new Promise<never>((_, reject) => {
    timer = setTimeout(reject, TIMEOUT)
  })
  try {
    return await Promise.race([step(value), expiry])
  } finally {
    clearTimeout(timer)
  }
}

function heapEach(size: number, before: number): Answer {
  globalThis.gc?.()
  return { answer: size, value: (process.memoryUsage().heapUsed - before) / size }
}

function heapNow(): number {
  globalThis.gc?.()
  return process.memoryUsage().heapUsed
}

const common = { unit: 'ns CPU', size: 200_000, expect: sumTo } as const

export const taskCases: Case[] = [
  {
    ...common,
    name: 'tasks',
    title: 'Start and join tasks, in waves of 500',
    headline: 'Starting and joining a task',
    targets: [{ 20: 0.8, 24: 1.5 }],
    contenders: startAndJoin(WAVE),
  },
  {
    ...common,
    name: 'tasks-at-once',
    title: 'Start and join 200,000 tasks at once',
    contenders: startAndJoin(common.size),
  },
  {
    ...common,
    name: 'task-pool',
    title: 'TaskPool, 64 workers, in waves of 500',
    headline: 'A pool of tiny jobs',
    targets: [{ peer: 'p-limit', 20: 1, 24: 1 }],
    contenders: taskPools(WAVE),
  },
  {
    ...common,
    name: 'task-pool-at-once',
    title: 'TaskPool, 64 workers, 200,000 jobs at once',
    targets: [{ peer: 'p-limit', 20: 1, 24: 1 }],
    contenders: taskPools(common.size),
  },
  {
    ...common,
    name: 'map',
    title: '`map` over 200,000 tiny jobs, 64 at a time',
    headline: 'Mapping with a concurrency limit',
    targets: [{ peer: 'p-map', 20: 1.2, 24: 2 }],
    contenders: {
      ours: inTask(async ({ map }, size) =>
        total(await map(waveFrom(0, size, size), step, { concurrency: WORKERS })),
      ),
      'p-map': peer(async ({ size }) => {
        const pMap = (await import('p-map')).default
        return async () =>
          total(await pMap(waveFrom(0, size, size), step, { concurrency: WORKERS }))
      }),
      'Effect.forEach': peer(async ({ size }) => {
        const { Effect } = await import('effect')
        return async () =>
          total(
            await Effect.runPromise(
              Effect.forEach(waveFrom(0, size, size), (i) => Effect.promise(() => step(i)), {
                concurrency: WORKERS,
              }),
            ),
          )
      }),
    },
  },
  {
    ...common,
    name: 'timeout',
    title: '`withTimeout` around work that finishes at once',
    headline: 'A timeout that does not fire',
    targets: [{ peer: 'Promise.race and a timer', 20: 1, 24: 0.8 }],
    contenders: {
      ours: inTask(({ withTimeout }, size) =>
        inTurn(size, (i) => withTimeout(TIMEOUT, () => step(i))),
      ),
      'Promise.race and a timer': peer(
        async ({ size }) =>
          () =>
            inTurn(size, raceWithTimer),
      ),
      'p-timeout': peer(async ({ size }) => {
        const { default: pTimeout } = await import('p-timeout')
        return () => inTurn(size, (i) => pTimeout(step(i), { milliseconds: TIMEOUT }))
      }),
    },
  },
  {
    name: 'idle-task',
    title: 'Heap of an idle task',
    unit: 'B',
    size: 100_000,
    expect: (size) => size,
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
        const idle = Effect.callback<void>(() => {})
        const main = Effect.gen(function* () {
          const before = heapNow()
          for (let i = 0; i < size; i++) yield* Effect.forkChild(idle)
          yield* Effect.sleep(1)
          return heapEach(size, before)
        })
        return () => Effect.runPromise(main)
      }),
    },
  },
]
