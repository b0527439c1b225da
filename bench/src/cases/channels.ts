import { join } from 'node:path'
import { type Case, type Contender, context, ours, peer, sumTo } from '../case.js'
import { output, ROOT } from '../system.js'

type Libraries = typeof import('@x/scheduler') & typeof import('@x/channels')

const CAPACITY = 128

function withChannels(job: (libraries: Libraries, size: number) => Promise<number>): Contender {
  return ours(async ({ size }) => {
    const libraries = { ...(await import('@x/scheduler')), ...(await import('@x/channels')) }
    return () => libraries.run(() => job(libraries, size))
  })
}

async function sendAll(size: number, send: (value: number) => Promise<unknown>): Promise<void> {
  for (let i = 0; i < size; i++) await send(i)
}

async function receiveAll(size: number, receive: () => Promise<number>): Promise<number> {
  let sum = 0
  for (let i = 0; i < size; i++) sum += await receive()
  return sum
}

const oneAtATime = (capacity: number): Contender =>
  withChannels(({ channel, go }, size) => {
    const numbers = channel<number>(capacity)
    go(() => sendAll(size, (i) => numbers.send(i)))
    return receiveAll(size, () => numbers.receive())
  })

const effectQueue = (capacity: number): Contender =>
  peer(async ({ size }) => {
    const { Effect, Queue } = await import('effect')
    const main = Effect.gen(function* () {
      const queue = yield* Queue.bounded<number>(capacity)
      yield* Effect.forkChild(
        Effect.gen(function* () {
          for (let i = 0; i < size; i++) yield* Queue.offer(queue, i)
        }),
      )
      let sum = 0
      for (let i = 0; i < size; i++) sum += yield* Queue.take(queue)
      return sum
    })
    return () => Effect.runPromise(main)
  })

const webStream = (highWaterMark: number): Contender =>
  peer(async ({ size }) => async () => {
    const { readable, writable } = new TransformStream<number, number>(
      {},
      { highWaterMark: 1 },
      { highWaterMark },
    )
    const [writer, reader] = [writable.getWriter(), readable.getReader()]
    void sendAll(size, (i) => writer.write(i))
    let sum = 0
    for (let i = 0; i < size; i++) sum += (await reader.read()).value as number
    return sum
  })

/** Half of the job: the values come from a callback, so no sender ever waits. */
const pulledWebStream = (highWaterMark: number): Contender =>
  context(async ({ size }) => async () => {
    let next = 0
    const pull = (controller: ReadableStreamDefaultController<number>): void => {
      do controller.enqueue(next++)
      while (next < size && (controller.desiredSize ?? 0) > 0)
    }
    const reader = new ReadableStream({ pull }, { highWaterMark }).getReader()
    let sum = 0
    for (let i = 0; i < size; i++) sum += (await reader.read()).value as number
    return sum
  })

function batchFrom(first: number, size: number): number[] {
  const batch: number[] = []
  for (let next = first; batch.length < CAPACITY && next < size; next++) batch.push(next)
  return batch
}

const effectBatches = peer(async ({ size }) => {
  const { Effect, Queue } = await import('effect')
  const main = Effect.gen(function* () {
    const queue = yield* Queue.bounded<number>(CAPACITY)
    yield* Effect.forkChild(
      Effect.gen(function* () {
        for (let i = 0; i < size; i += CAPACITY) yield* Queue.offerAll(queue, batchFrom(i, size))
      }),
    )
    let sum = 0
    for (let taken = 0; taken < size; ) {
      const batch = yield* Queue.takeAll(queue)
      for (const number of batch) sum += number
      taken += batch.length
    }
    return sum
  })
  return () => Effect.runPromise(main)
})

const common = { unit: 'ns CPU', expect: sumTo } as const

export const channelCases: Case[] = [
  {
    ...common,
    name: 'channel',
    headline: 'A channel, one value at a time',
    targets: [{ peer: 'Effect Queue', 20: 2.5, 24: 10 }],
    title: 'Channel, capacity 128, one at a time',
    size: 1_000_000,
    contenders: {
      ours: oneAtATime(CAPACITY),
      'Effect Queue': effectQueue(CAPACITY),
      'web streams': webStream(CAPACITY),
      'a web stream with no sender': pulledWebStream(CAPACITY),
    },
  },
  {
    ...common,
    name: 'channel-batches',
    title: 'Channel, capacity 128, in batches',
    size: 2_000_000,
    contenders: {
      ours: withChannels(async ({ channel, go }, size) => {
        const numbers = channel<number>(CAPACITY)
        go(async () => {
          for (let i = 0; i < size; i += CAPACITY) await numbers.sendMany(batchFrom(i, size))
          numbers.close()
        })
        let sum = 0
        for await (const batch of numbers.batches(CAPACITY))
          for (const number of batch) sum += number
        return sum
      }),
      'Effect Queue, in batches': effectBatches,
      'Go, single sends, on the clock': context(
        async ({ size }) =>
          async () =>
            JSON.parse(
              await output('go', ['run', join(ROOT, 'bench/src/programs/channel.go'), `${size}`]),
            ),
        'go',
      ),
    },
  },
  {
    ...common,
    name: 'rendezvous',
    title: 'Rendezvous',
    size: 500_000,
    contenders: {
      ours: oneAtATime(0),
      'Effect Queue of 0': effectQueue(0),
      'Effect Queue of 1': effectQueue(1),
      'web streams': webStream(0),
    },
  },
  {
    ...common,
    name: 'select',
    title: '`select` over two channels',
    size: 300_000,
    contenders: {
      ours: withChannels(({ channel, go, select }, size) => {
        const both = [channel<number>(CAPACITY), channel<number>(CAPACITY)] as const
        const same = (value: number): number => value
        go(() => sendAll(size, (i) => both[i % 2 ? 1 : 0].send(i)))
        return receiveAll(size, () => select([both[0].onReceive(same), both[1].onReceive(same)]))
      }),
      'Effect Stream.merge': peer(async ({ size }) => {
        const { Effect, Queue, Stream } = await import('effect')
        const main = Effect.gen(function* () {
          const [a, b] = [
            yield* Queue.bounded<number>(CAPACITY),
            yield* Queue.bounded<number>(CAPACITY),
          ]
          yield* Effect.forkChild(
            Effect.gen(function* () {
              for (let i = 0; i < size; i++) yield* Queue.offer(i % 2 ? b : a, i)
            }),
          )
          return yield* Stream.runSum(
            Stream.take(Stream.merge(Stream.fromQueue(a), Stream.fromQueue(b)), size),
          )
        })
        return () => Effect.runPromise(main)
      }),
    },
  },
]
