// An echo server for lines. The client is another process, so the figure is the server's CPU alone.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import { createInterface } from 'node:readline'
import { type Case, type Contender, ours, peer } from '../case.js'
import type { Load } from '../programs/line-client.js'
import { program } from '../system.js'

const CONNECTIONS = 40

/** Each connection sends whole bursts, so the count is rounded up. */
const requestsFor = (size: number, inFlight: number): number =>
  Math.ceil(size / CONNECTIONS / inFlight) * CONNECTIONS * inFlight

function clientJob(port: number, size: number, inFlight: number): () => Promise<number> {
  const client = fork(program('line-client'), { execArgv: [] })
  client.on('exit', () => process.exit(1))
  const bursts = requestsFor(size, inFlight) / CONNECTIONS / inFlight
  const load: Load = { port, connections: CONNECTIONS, inFlight, bursts }
  return async () => {
    client.send(load)
    return (await once(client, 'message'))[0]
  }
}

const ourServer = (inFlight: number): Contender =>
  ours(async ({ size }) => {
    const [{ go }, { listen }, { lines }] = await Promise.all([
      import('@x/scheduler'),
      import('@x/conduit'),
      import('@x/reader'),
    ])
    const listener = await listen({ port: 0 })
    go(async () => {
      for await (const accepted of listener) {
        go(async () => {
          await using client = accepted
          for await (const line of lines(client)) await client.writeAll(`${line}\n`)
        })
      }
    })
    return clientJob((listener.address as { port: number }).port, size, inFlight)
  })

const nodeServer = (inFlight: number, write: (socket: Socket, text: string) => void): Contender =>
  peer(async ({ size }) => {
    const server = createServer({ noDelay: true }, async (socket) => {
      for await (const line of createInterface({ input: socket })) write(socket, `${line}\n`)
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return clientJob((server.address() as AddressInfo).port, size, inFlight)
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
    targets: [{ 20: 0.75, 24: 0.85 }],
    contenders: { ours: ourServer(1), 'node:net and readline': nodeServer(1, writePlain) },
  },
  {
    name: 'line-server-pipelined',
    title: 'The same with 20 requests in flight',
    headline: 'The same with 20 requests in flight',
    unit: 'ns CPU',
    size: 120_000,
    expect: (size) => requestsFor(size, 20),
    targets: [
      { peer: 'node:net and readline', 20: 2.5, 24: 4 },
      { peer: 'node:net and readline, corked', 20: 1, 24: 1 },
    ],
    contenders: {
      ours: ourServer(20),
      'node:net and readline': nodeServer(20, writePlain),
      'node:net and readline, corked': nodeServer(20, writeCorked),
    },
  },
]
