import { AsyncLocalStorage } from 'node:async_hooks'
import { type Case, type Contender, context, peer, sumTo, times, total } from '../case.js'
import { inTask } from './in-task.js'

const USERS = 100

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

/** First come, first served, with a task's async context, and with no cancellation and no checks. */
const bareQueue = (permits: number): Contender =>
  context(async ({ size }) => {
    const storage = new AsyncLocalStorage()
    const waiting = new Array<() => void>(USERS)
    let [free, head, tail] = [permits, 0, 0]
    const turn = async (value: number): Promise<number> => {
      await (free-- > 0
        ? null
        : new Promise<void>((resolve) => (waiting[tail++ % USERS] = resolve)))
      await null
      if (free++ < 0) waiting[head++ % USERS]?.()
      return value
    }
    return () => contend(size, turn, (user) => storage.run({}, user))
  })

export const lockCases: Case[] = [
  {
    name: 'mutex',
    headline: 'A mutex',
    targets: [{ 20: 4, 24: 7 }],
    title: 'Mutex, 100 contenders',
    unit: 'ns CPU',
    size: 500_000,
    expect: sumTo,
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
      'a bare queue in an AsyncLocalStorage': bareQueue(1),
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
    },
  },
  {
    name: 'resource-pool',
    targets: [{ 20: 1.2, 24: 3 }],
    title: 'Resource pool, 100 users of 10',
    unit: 'ns CPU',
    size: 500_000,
    expect: sumTo,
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
      'a bare queue in an AsyncLocalStorage': bareQueue(10),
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
]
