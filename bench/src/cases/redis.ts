import { randomUUID } from 'node:crypto'
import type { RedisChannel } from '@x/channels/redis'
import type { Queue } from 'bullmq'
import { type Case, type Contender, ours, peer, sumTo, times, total } from '../case.js'

interface Message {
  i: number
}

const BATCH = 500
const CONCURRENCY = 100

async function sendInBatches(
  size: number,
  send: (batch: Message[]) => Promise<unknown>,
): Promise<void> {
  for (let first = 0; first < size; first += BATCH)
    await send(times(Math.min(BATCH, size - first), (i) => ({ i: first + i })))
}

/** `CONCURRENCY` loops share `size` turns. */
async function concurrently(size: number, turn: (i: number) => Promise<unknown>): Promise<void> {
  let next = 0
  const loop = async (): Promise<void> => {
    while (next < size) await turn(next++)
  }
  await Promise.all(times(CONCURRENCY, loop))
}

const ourChannel = (
  send: (channel: RedisChannel<Message>, size: number) => Promise<void>,
  receive: (channel: RedisChannel<Message>, size: number) => Promise<number>,
): Contender =>
  ours(async ({ size, redisPort }) => {
    const [{ redisChannel }, { go, run }] = await Promise.all([
      import('@x/channels/redis'),
      import('@x/scheduler'),
    ])
    const codec = {
      encode: (value: Message): Uint8Array => Buffer.from(JSON.stringify(value)),
      decode: (bytes: Uint8Array): Message => JSON.parse(Buffer.from(bytes).toString()),
    }
    const options = { url: `redis://127.0.0.1:${redisPort}`, name: randomUUID(), codec }
    const [producer, consumer] = await Promise.all([redisChannel(options), redisChannel(options)])
    return () =>
      run(() => {
        go(() => send(producer, size))
        return receive(consumer, size)
      })
  })

async function claimEach(channel: RedisChannel<Message>, size: number): Promise<number> {
  let sum = 0
  await concurrently(size, async () => {
    const delivery = await channel.claim()
    sum += delivery.value.i
    await delivery.ack()
  })
  return sum
}

async function claimBatches(channel: RedisChannel<Message>, size: number): Promise<number> {
  let sum = 0
  for (let taken = 0; taken < size; ) {
    const deliveries = await channel.claimMany(BATCH)
    sum += total(deliveries.map(({ value }) => value.i))
    await Promise.all(deliveries.map((delivery) => delivery.ack()))
    taken += deliveries.length
  }
  return sum
}

const bullmq = (send: (queue: Queue<Message>, size: number) => Promise<void>): Contender =>
  peer(async ({ size, redisPort }) => {
    const { Queue, Worker } = await import('bullmq')
    const [name, connection] = [randomUUID(), { host: '127.0.0.1', port: redisPort }]
    const queue = new Queue<Message>(name, {
      connection,
      defaultJobOptions: { removeOnComplete: true },
    })
    let sum = 0
    const worker = new Worker<Message>(name, async ({ data }) => void (sum += data.i), {
      connection,
      concurrency: CONCURRENCY,
    })
    await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()])
    return async () => {
      let left = size
      sum = 0
      const done = new Promise((resolve) =>
        worker.removeAllListeners('completed').on('completed', () => --left === 0 && resolve(0)),
      )
      await Promise.all([send(queue, size), done])
      return sum
    }
  })

const common = { unit: 'ns', size: 20_000, expect: sumTo, redis: true } as const

export const redisCases: Case[] = [
  {
    ...common,
    name: 'redis',
    title: 'Messages through Redis, 100 senders and 100 workers, one message at a time each',
    headline: 'Messages through Redis, 100 senders and 100 workers',
    targets: [{ 20: 5, 24: 5 }],
    contenders: {
      ours: ourChannel(
        (channel, size) => concurrently(size, (i) => channel.send({ i })),
        claimEach,
      ),
      BullMQ: bullmq((queue, size) => concurrently(size, (i) => queue.add('job', { i }))),
    },
  },
  {
    ...common,
    name: 'redis-batches',
    title: 'Messages through Redis, in batches of 500',
    contenders: {
      ours: ourChannel(
        (channel, size) => sendInBatches(size, (batch) => channel.sendMany(batch)),
        claimBatches,
      ),
      'BullMQ, sent in batches and acknowledged singly': bullmq((queue, size) =>
        sendInBatches(size, (batch) => queue.addBulk(batch.map((data) => ({ name: 'job', data })))),
      ),
    },
  },
]
