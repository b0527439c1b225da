import { once } from 'node:events'
import { pathToFileURL } from 'node:url'
import { MessageChannel, Worker } from 'node:worker_threads'
import { type Case, type Contender, floor, ours, peer, sumTo, times, total } from '../case.js'
import { program } from '../system.js'

type Work = typeof import('../programs/thread-work.js')

const WORK = program('thread-work')
const calls = async (size: number, call: (value: number) => Promise<number>): Promise<number> =>
  total(await Promise.all(times(size, call)))

const ourPool = ours(async ({ size }) => {
  const { run, threadPool } = await import('@x/scheduler')
  const work = threadPool<Work>(WORK, { size: 1, queueLimit: size })
  return () => run(() => calls(size, (i) => work.offload('default', [i])))
})

const piscina = (tuned: boolean): Contender =>
  peer(async ({ size }) => {
    const { Piscina, FixedQueue } = await import('piscina')
    const tuning = tuned
      ? { concurrentTasksPerWorker: 256, taskQueue: new FixedQueue(), recordTiming: false }
      : {}
    const pool = new Piscina({ filename: WORK, minThreads: 1, maxThreads: 1, ...tuning })
    return () => calls(size, (i) => pool.run(i))
  })

export const threadCases: Case[] = [
  {
    name: 'offload',
    title: '10,000 small calls to one thread',
    headline: 'Small calls to a thread',
    unit: 'ns',
    size: 10_000,
    expect: sumTo,
    contenders: {
      ours: ourPool,
      'piscina, tuned': piscina(true),
      'piscina, defaults': piscina(false),
    },
  },
  {
    name: 'thread-channel',
    title: '64-byte messages between threads',
    unit: 'ns',
    size: 1_000_000,
    expect: (size) => size >> 1,
    contenders: {
      ours: ours(async ({ size }) => {
        const [{ threadChannel }, { run, threadPool }] = await Promise.all([
          import('@x/channels/threads'),
          import('@x/scheduler'),
        ])
        const [work, channel] = [threadPool<Work>(WORK, { size: 1 }), threadChannel()]
        return () =>
          run(async () => {
            const sent = work.offload('sendOnChannel', [channel.handle, size])
            let sum = 0
            for (let i = 0; i < size; i++) sum += (await channel.receive())[63] as number
            return sent.then(() => sum)
          })
      }),
      'fixed slots in a task': floor(async ({ size }) => {
        const [{ bareRing, bareSide }, { run, threadPool }] = await Promise.all([
          import('../programs/thread-work.js'),
          import('@x/scheduler'),
        ])
        const work = threadPool<Work>(WORK, { size: 1 })
        return () =>
          run(async () => {
            const memory = bareRing()
            const sent = work.offload('bareSide', [memory, size, true])
            const sum = await bareSide(memory, size, false)
            return sent.then(() => sum)
          })
      }),
      postMessage: peer(async ({ size }) => {
        const { port1, port2 } = new MessageChannel()
        const code = `const { parentPort, workerData } = require('node:worker_threads')
          import('${pathToFileURL(WORK)}').then(({ sendOnPort }) => parentPort.on('message', (count) => sendOnPort(workerData, count)).postMessage(0))`
        const worker = new Worker(code, { eval: true, workerData: port2, transferList: [port2] })
        await once(worker, 'message')
        return () =>
          new Promise((resolve) => {
            let [sum, left] = [0, size]
            port1.removeAllListeners('message').on('message', (message: Uint8Array) => {
              sum += message[63] as number
              if (--left === 0) resolve(sum)
            })
            worker.postMessage(size)
          })
      }),
    },
  },
]
