import { randomUUID } from 'node:crypto'
import {
  type Case,
  type Contender,
  context,
  ours,
  peer,
  type SetUp,
  sumTo,
  times,
} from '../case.js'

const BATCH = 500

const chunks = (size: number): number[][] =>
  times(Math.ceil(size / BATCH), (chunk) =>
    times(Math.min(BATCH, size - chunk * BATCH), (i) => chunk * BATCH + i),
  )

const ourChannel =
  (batched: boolean): SetUp =>
  async ({ size, redisPort }) => {
    const [{ redisChannel }, { go, run }] = await Promise.all([
      import('@x/channels/redis'),
      import('@x/scheduler'),
    ])
    const codec = {
      encode: (value: { i: number }): Uint8Array => Buffer.from(JSON.stringify(value)),
      decode: (bytes: Uint8Array): { i: number } => JSON.parse(Buffer.from(bytes).toString()),
    }
    const options = { url: `redis://127.0.0.1:${redisPort}`, name: randomUUID(), codec }
    const [producer, consumer] = await Promise.all([redisChannel(options), redisChannel(options)])
    return () =>
      run(async () => {
        go(async () => {
          for (const chunk of chunks(size)) await producer.sendMany(chunk.map((i) => ({ i })))
          await producer.close()
        })
        let sum = 0
        if (batched)
          for await (const batch of consumer.batches(BATCH)) for (const { i } of batch) sum += i
        else for await (const { i } of consumer) sum += i
        return sum
      })
  }

const bullmq =
  (concurrency: number): SetUp =>
  async ({ size, redisPort }) => {
    const { Queue, Worker } = await import('bullmq')
    const [name, connection] = [randomUUID(), { host: '127.0.0.1', port: redisPort }]
    const queue = new Queue(name, { connection, defaultJobOptions: { removeOnComplete: true } })
    let sum = 0
    const worker = new Worker<{ i: number }>(name, async ({ data }) => void (sum += data.i), {
      connection,
      concurrency,
    })
    await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()])
    return async () => {
      let left = size
      const done = new Promise((resolve) =>
        worker.on('completed', () => --left === 0 && resolve(0)),
      )
      for (const chunk of chunks(size))
        await queue.addBulk(chunk.map((i) => ({ name: 'job', data: { i } })))
      return done.then(() => sum)
    }
  }

const contenders: Record<string, Contender> = {
  ours: ours(ourChannel(true)),
  'BullMQ, concurrency 100': peer(bullmq(100)),
  'ours, one at a time': context(ourChannel(false)),
  'BullMQ, one at a time': context(bullmq(1)),
}

export const redisCases: Case[] = [
  {
    name: 'redis',
    title: 'Messages through Redis, sent and acknowledged in batches',
    unit: 'ns',
    size: 20_000,
    expect: sumTo,
    target: { 20: 5, 24: 5 },
    redis: true,
    contenders,
  },
]
