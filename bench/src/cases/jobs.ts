// Workers with 100 jobs at once. Each run has a queue of its own, which is filled before the clock
// starts, unless the row is about sending.
import { randomUUID } from 'node:crypto'
import type { DurableChannel } from '@x/channels'
import type { JobsOptions } from 'bullmq'
import {
  type Case,
  type Contender,
  ours,
  peer,
  type SetUp,
  sumTo,
  times,
  type Work,
} from '../case.js'
import { scratchFolder } from '../system.js'

interface Message {
  i: number
}

/** What sets a row apart. */
interface Load {
  failsOnce?: boolean
  /** Each job is sent with this delay, while the worker runs. */
  sendDelay?: number
}

const BATCH = 500
const CONCURRENCY = 100
const BACK_OFF = 10

async function inBatches(
  size: number,
  send: (batch: Message[]) => Promise<unknown>,
): Promise<void> {
  for (let first = 0; first < size; first += BATCH)
    await send(times(Math.min(BATCH, size - first), (i) => ({ i: first + i })))
}

async function onRedis({ size, redisPort }: Work): Promise<DurableChannel<Message>> {
  const { jsonCodec, redisChannel } = await import('@x/channels/redis')
  const url = `redis://127.0.0.1:${redisPort}`
  return await redisChannel({
    url,
    name: randomUUID(),
    capacity: size,
    codec: jsonCodec<Message>(),
  })
}

async function onDisk(): Promise<DurableChannel<Message>> {
  const { diskChannel, jsonCodec } = await import('@x/channels/disk')
  return await diskChannel({ dir: scratchFolder(), codec: jsonCodec<Message>() })
}

type Drain = (jobs: DurableChannel<Message>, load: Load) => Promise<number>

const withWork: Drain = async (jobs, { failsOnce }) => {
  let sum = 0
  await jobs.work(
    async ({ i }, { attempt }) => {
      if (failsOnce && attempt === 1) throw new Error('first attempt')
      sum += i
    },
    { concurrency: CONCURRENCY, delay: () => BACK_OFF, onError() {} },
  )
  return sum
}

const withLoops: Drain = async (jobs) => {
  const { all } = await import('@x/scheduler')
  let sum = 0
  const handle = async ({ i }: Message): Promise<void> => {
    sum += i
  }
  const loop = async (): Promise<void> => {
    try {
      for (;;) {
        const delivery = await jobs.claim()
        await handle(delivery.value)
        await delivery.ack()
      }
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_CHANNEL_CLOSED') throw error
    }
  }
  await all(times(CONCURRENCY, () => loop))
  return sum
}

function ourWorker(
  open: (work: Work) => Promise<DurableChannel<Message>>,
  drain: Drain,
  load: Load = {},
): SetUp {
  return async (work) => {
    const { go, run } = await import('@x/scheduler')
    const jobs = await open(work)
    const fill = async (): Promise<void> => {
      await inBatches(work.size, (batch) => jobs.sendMany(batch, { delay: load.sendDelay }))
      await jobs.close()
    }
    if (load.sendDelay === undefined) await fill()
    return () =>
      run(() => {
        if (load.sendDelay !== undefined) go(fill)
        return drain(jobs, load)
      }).finally(() => void jobs.disconnect())
  }
}

function bullmq({ failsOnce, sendDelay }: Load): Contender {
  return peer(async ({ size, redisPort }) => {
    const { Queue, Worker } = await import('bullmq')
    const name = randomUUID()
    const connection = { host: '127.0.0.1', port: redisPort }
    const defaultJobOptions: JobsOptions = {
      removeOnComplete: true,
      ...(failsOnce && { attempts: 2, backoff: BACK_OFF }),
      ...(sendDelay !== undefined && { delay: sendDelay }),
    }
    const queue = new Queue<Message>(name, { connection, defaultJobOptions })
    let sum = 0
    const worker = new Worker<Message>(
      name,
      async ({ data, attemptsMade }) => {
        if (failsOnce && attemptsMade === 0) throw new Error('first attempt')
        sum += data.i
      },
      { connection, concurrency: CONCURRENCY, autorun: false },
    )
    await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()])
    const fill = (): Promise<void> =>
      inBatches(size, (batch) => queue.addBulk(batch.map((data) => ({ name: 'job', data }))))
    if (sendDelay === undefined) await fill()
    return async () => {
      let left = size
      const done = new Promise((resolve) =>
        worker.on('completed', () => --left === 0 && resolve(0)),
      )
      void worker.run()
      await Promise.all([sendDelay !== undefined && fill(), done])
      void Promise.all([worker.close(true), queue.close()])
      return sum
    }
  })
}

const common = { unit: 'ns', expect: sumTo, singleUse: true } as const

const redisCase = (name: string, title: string, load: Load): Case => ({
  ...common,
  name,
  title,
  size: 10_000,
  redis: true,
  contenders: { ours: ours(ourWorker(onRedis, withWork, load)), BullMQ: bullmq(load) },
})

export const jobCases: Case[] = [
  {
    ...redisCase('work-redis', '`work` on Redis, 100 jobs at once', {}),
    headline: 'A worker on Redis, 100 jobs at once',
    targets: [{ 20: 4, 24: 4 }],
  },
  redisCase('work-redis-retry', 'The same with a first attempt that fails', { failsOnce: true }),
  redisCase('work-redis-delayed', 'The same while the jobs are sent with a delay', {
    sendDelay: 10,
  }),
  {
    ...common,
    name: 'work-disk',
    title: '`work` on disk, 100 jobs at once',
    size: 50_000,
    targets: [{ 20: 0.8, 24: 0.8 }],
    contenders: {
      ours: ours(ourWorker(onDisk, withWork)),
      'our own loops of `claim` and `ack`': peer(ourWorker(onDisk, withLoops)),
    },
  },
]
