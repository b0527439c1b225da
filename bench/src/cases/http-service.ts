// A whole HTTP service. Each request has a deadline, takes one of ten connections from a pool, and
// makes three retried calls under a shared limit. A client that leaves cancels its request. The
// client is another process, so the figure is the server's CPU alone.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import type { ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { type Case, floor, ours, peer, type SetUp } from '../case.js'
import type { HttpLoad } from '../programs/http-client.js'
import { program } from '../system.js'

const CONNECTIONS = 40
const DEADLINE = 5000
const POOL_SIZE = 10
const CALLS_AT_ONCE = 16
const PARTS = [1, 2, 3]

/** Stands for a call to another service, and takes one turn of the event loop. */
const call = (part: number): Promise<number> => new Promise((done) => setImmediate(done, part))

function answer(response: ServerResponse, parts: number[]): void {
  response.end(`${parts.reduce((sum, part) => sum + part, 0)}\n`)
}

function onLeaving(response: ServerResponse, cancel: () => void): void {
  response.on('close', () => {
    if (!response.writableEnded) cancel()
  })
}

const requestsOnEach = (size: number): number => Math.ceil(size / CONNECTIONS)

function served(makeHandler: () => Promise<(response: ServerResponse) => unknown>): SetUp {
  return async ({ size }) => {
    const handle = await makeHandler()
    // Importing it loads undici too, whose heap would weigh on the processes of every other row.
    const { createServer } = await import('node:http')
    const server = createServer((_request, response) => handle(response))
    await once(server.listen(0, '127.0.0.1'), 'listening')
    const client = fork(program('http-client'), { execArgv: [] })
    client.on('exit', () => process.exit(1))
    const { port } = server.address() as AddressInfo
    const load: HttpLoad = { port, connections: CONNECTIONS, requests: requestsOnEach(size) }
    return async () => {
      client.send(load)
      return (await once(client, 'message'))[0]
    }
  }
}

async function handlerWithTasks(): Promise<(response: ServerResponse) => void> {
  const { map, pool, retry, Semaphore, TaskGroup, withTimeout } = await import('@x/scheduler')
  const requests = new TaskGroup()
  const database = pool({ size: POOL_SIZE, open: () => ({}) })
  const limit = new Semaphore(CALLS_AT_ONCE)
  const calls = (): Promise<number[]> =>
    map(PARTS, (part) => retry(() => limit.withLock(() => call(part))))
  return (response) => {
    const task = requests.go(async () => {
      answer(response, await withTimeout(DEADLINE, () => database.withLease(calls)))
    })
    onLeaving(response, () => task.cancel())
  }
}

const withTasks = served(handlerWithTasks)

/** The recording is never stopped, so it is full and drops its oldest events. */
const whileRecording = served(async () => {
  const { startRecording } = await import('@x/scheduler/trace')
  startRecording()
  return await handlerWithTasks()
})

const withSmallLibraries = served(async () => {
  const pMap = (await import('p-map')).default
  const pRetry = (await import('p-retry')).default
  const limit = (await import('p-limit')).default(CALLS_AT_ONCE)
  const database = (await import('generic-pool')).default.createPool(
    { create: async () => ({}), destroy: async () => {} },
    { max: POOL_SIZE },
  )
  return async (response) => {
    const controller = new AbortController()
    const { signal } = controller
    const timer = setTimeout(() => controller.abort(), DEADLINE)
    onLeaving(response, () => controller.abort())
    const calls = (): Promise<number[]> =>
      pMap(PARTS, (part) => pRetry(() => limit(call, part), { signal }), { signal })
    try {
      answer(response, await database.use(calls))
    } finally {
      clearTimeout(timer)
    }
  }
})

const withEffect = served(async () => {
  const { Effect, Semaphore } = await import('effect')
  const database = Semaphore.makeUnsafe(POOL_SIZE)
  const limit = Semaphore.makeUnsafe(CALLS_AT_ONCE)
  const calls = Effect.forEach(
    PARTS,
    (part) => Effect.retry(limit.withPermits(1)(Effect.promise(() => call(part))), { times: 4 }),
    { concurrency: 'unbounded' },
  )
  return (response) => {
    const fiber = Effect.runFork(
      calls.pipe(
        database.withPermits(1),
        Effect.timeout(DEADLINE),
        Effect.map((parts) => answer(response, parts)),
      ),
    )
    onLeaving(response, () => fiber.interruptUnsafe())
  }
})

const withNothing = served(async () => async (response) => {
  answer(response, await Promise.all(PARTS.map(call)))
})

const SMALL_LIBRARIES = 'p-map, p-retry, p-limit and generic-pool'

export const httpServiceCases: Case[] = [
  {
    name: 'http-service',
    title: 'An HTTP request with a deadline, a pool and three retried calls under a limit',
    headline: 'An HTTP request with a deadline, a pool, retries and a limit',
    unit: 'ns CPU',
    size: 20_000,
    expect: (size) => requestsOnEach(size) * CONNECTIONS * 6,
    targets: [
      { peer: SMALL_LIBRARIES, 20: 1.8, 24: 1.15 },
      { peer: 'Effect', 20: 1.25, 24: 1.4 },
    ],
    contenders: {
      ours: ours(withTasks),
      [SMALL_LIBRARIES]: peer(withSmallLibraries),
      Effect: peer(withEffect),
      'plain promises, with none of these': floor(withNothing),
    },
  },
  {
    name: 'http-service-recorded',
    title: 'The same while a trace is being recorded',
    unit: 'ns CPU',
    size: 20_000,
    expect: (size) => requestsOnEach(size) * CONNECTIONS * 6,
    // It may cost 1.3 times as much.
    targets: [{ 20: 0.77, 24: 0.77 }],
    contenders: { ours: ours(whileRecording), 'ours, not recording': peer(withTasks) },
  },
]
