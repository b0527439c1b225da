import { AsyncLocalStorage } from 'node:async_hooks'
import { join } from 'node:path'
import { AHEAD, type Case, type Contender, context, floor, ours, peer, sumTo } from '../case.js'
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
      yield* Effect.fork(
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

const bareChannel = floor(
  async ({ size }) =>
    () =>
      new AsyncLocalStorage().run({}, () => {
        const items: number[] = []
        let wake: (() => void) | undefined
        const other = (): Promise<void> =>
          new Promise((resolve) => {
            wake?.()
            wake = resolve
          })
        const send = (value: number): Promise<void> =>
          items.push(value) === CAPACITY || value === size - 1 ? other() : Promise.resolve()
        const take = (): number => items.pop() as number
        void sendAll(size, send)
        return receiveAll(size, () =>
          items.length > 0 ? Promise.resolve(take()) : other().then(take),
        )
      }),
)

const peers = { 'Effect Queue': effectQueue(CAPACITY), 'web streams': webStream(CAPACITY) }
const common = { unit: 'ns', expect: sumTo } as const

export const channelCases: Case[] = [
  {
    ...common,
    name: 'channel',
    title: 'Channel, capacity 128, one at a time',
    size: 1_000_000,
    target: { 20: 2, 24: 4 },
    contenders: {
      ours: oneAtATime(CAPACITY),
      ...peers,
      'a web stream with no sender': pulledWebStream(CAPACITY),
      'an array in an AsyncLocalStorage': bareChannel,
    },
  },
  {
    ...common,
    name: 'channel-batches',
    title: 'The same in batches, beside peers one at a time',
    size: 2_000_000,
    target: { 20: 25, 24: 25 },
    contenders: {
      ours: withChannels(async ({ channel, go }, size) => {
        const numbers = channel<number>(CAPACITY)
        go(async () => {
          for (let next = 0; next < size; ) {
            const batch: number[] = []
            while (batch.length < CAPACITY && next < size) batch.push(next++)
            await numbers.sendMany(batch)
          }
          numbers.close()
        })
        let sum = 0
        for await (const batch of numbers.batches(CAPACITY))
          for (const number of batch) sum += number
        return sum
      }),
      ...peers,
      'Go, one at a time': context(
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
    target: AHEAD,
    contenders: {
      ours: oneAtATime(0),
      'Effect Queue of 1': effectQueue(1),
      'web streams': webStream(0),
    },
  },
  {
    ...common,
    name: 'select',
    title: '`select` over two channels',
    size: 300_000,
    target: AHEAD,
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
          yield* Effect.fork(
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
