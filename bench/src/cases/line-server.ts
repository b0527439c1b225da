// An echo server for lines. The client is another process, so the figure is the server's CPU alone.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import { createInterface } from 'node:readline'
import { setTimeout } from 'node:timers/promises'
import { type Answer, type Case, type Contender, ours, peer } from '../case.js'
import type { Idlers, Load } from '../programs/line-client.js'
import { program } from '../system.js'

const CONNECTIONS = 40

/** Each connection sends whole bursts, so the count is rounded up. */
const requestsFor = (size: number, inFlight: number): number =>
  Math.ceil(size / CONNECTIONS / inFlight) * CONNECTIONS * inFlight

/** Makes the job for a server that listens on `port`. */
type Client = (port: number, size: number) => () => Promise<Answer>

function startClient(): (request: Load | Idlers) => Promise<number> {
  const client = fork(program('line-client'), { execArgv: [] })
  client.on('exit', () => process.exit(1))
  return async (request) => {
    client.send(request)
    return (await once(client, 'message'))[0]
  }
}

const busy =
  (inFlight: number): Client =>
  (port, size) => {
    const ask = startClient()
    const bursts = requestsFor(size, inFlight) / CONNECTIONS / inFlight
    return () => ask({ port, connections: CONNECTIONS, inFlight, bursts })
  }

async function memoryInUse(): Promise<number> {
  // Buffers are freed some time after the collection that finds them dead.
  for (let i = 0; i < 3; i++) await setTimeout(10).then(() => globalThis.gc?.())
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

const idle: Client = (port, size) => {
  const ask = startClient()
  return async () => {
    await ask({ port, idle: 0 })
    const before = await memoryInUse()
    const answer = await ask({ port, idle: size })
    return { answer, value: ((await memoryInUse()) - before) / size }
  }
}

const ourServer = (client: Client, gather = false): Contender =>
  ours(async ({ size }) => {
    const [{ go }, { listen }, { lines }] = await Promise.all([
      import('@x/scheduler'),
      import('@x/conduit'),
      import('@x/reader'),
    ])
    const listener = await listen({ port: 0 }, { gather })
    go(async () => {
      for await (const accepted of listener) {
        go(async () => {
          await using socket = accepted
          for await (const line of lines(socket)) await socket.writeAll(`${line}\n`)
        })
      }
    })
    return client((listener.address as { port: number }).port, size)
  })

const nodeServer = (client: Client, write: (socket: Socket, text: string) => void): Contender =>
  peer(async ({ size }) => {
    const server = createServer({ noDelay: true }, async (socket) => {
      for await (const line of createInterface({ input: socket })) write(socket, `${line}\n`)
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return client((server.address() as AddressInfo).port, size)
  })

function writePlain(socket: Socket, text: string): void {
  socket.write(text)
}

function writeCorked(socket: Socket, text: string): void {
  if (socket.writableCorked === 0) {
    socket.cork()
    process.nextTick(() => socket.uncork())
  }
  socket.write(text)
}

export const lineServerCases: Case[] = [
  {
    name: 'line-server',
    title: 'TCP line server, 40 connections, one request in flight on each',
    headline: 'A TCP line server',
    unit: 'ns CPU',
    size: 40_000,
    expect: (size) => requestsFor(size, 1),
    targets: [{ 20: 0.9, 24: 1 }],
    contenders: {
      ours: ourServer(busy(1)),
      'node:net and readline': nodeServer(busy(1), writePlain),
    },
  },
  {
    name: 'line-server-pipelined',
    title: 'The same with 20 requests in flight, and `gather`',
    headline: 'The same with 20 requests in flight, and `gather`',
    unit: 'ns CPU',
    size: 120_000,
    expect: (size) => requestsFor(size, 20),
    targets: [
      { peer: 'node:net and readline', 20: 2.5, 24: 4 },
      { peer: 'node:net and readline, corked', 20: 1, 24: 1 },
    ],
    contenders: {
      ours: ourServer(busy(20), true),
      'ours without `gather`': { ...ourServer(busy(20)), role: 'context' },
      'node:net and readline': nodeServer(busy(20), writePlain),
      'node:net and readline, corked': nodeServer(busy(20), writeCorked),
    },
  },
  {
    name: 'idle-connections',
    title: 'Heap and buffers for each of 5,000 idle connections',
    unit: 'B',
    size: 5000,
    expect: (size) => size,
    targets: [{ 20: 0.5, 24: 0.5 }],
    contenders: { ours: ourServer(idle), 'node:net and readline': nodeServer(idle, writePlain) },
  },
]
