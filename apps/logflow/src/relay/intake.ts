import { ChannelClosedError } from '@x/channels'
import type { Delivery } from '@x/channels/redis'
import { listen, type SocketConduit } from '@x/conduit'
import { go, Semaphore, scope } from '@x/scheduler'
import { messageOf, warn } from '../terminal.js'
import type { Backlog } from './backlog.js'
import { type ListenEndpoint, openRedis, type RedisEndpoint } from './endpoint.js'
import { throughOutage } from './outage.js'
import { receiveLines } from './receive-lines.js'
import { packed } from './run.js'
import type { Spool } from './spool.js'

const RUN_SIZE = 64 * 1024

export interface IntakeLimits {
  maxLine: number
  maxClients: number
}

/** Where lines come from. */
export interface Intake extends AsyncDisposable {
  readonly label: string
  readonly clients: number
  /** Runs until it is cancelled, or no more can come. */
  run(spool: Spool): Promise<void>
}

async function socketIntake(
  endpoint: Exclude<ListenEndpoint, RedisEndpoint>,
  { maxLine, maxClients }: IntakeLimits,
): Promise<Intake> {
  const { kind: _kind, ...address } = endpoint
  const listener = await listen(address)
  const places = new Semaphore(maxClients, { name: 'a place for a client' })
  let clients = 0
  const serve = async (connection: SocketConduit, backlog: Backlog): Promise<void> => {
    clients++
    try {
      await receiveLines(connection, backlog, maxLine)
    } finally {
      clients--
      places.unlock()
      await connection.close()
    }
  }
  const accept = async (backlog: Backlog): Promise<void> => {
    await using _ = listener
    for (;;) {
      await places.lock()
      const connection = await throughOutage(() => listener.accept())
      go(() => serve(connection, backlog), { name: connection.name })
    }
  }
  return {
    label: endpoint.kind === 'tcp' ? `tcp://${listener.name}` : `unix:${listener.name}`,
    get clients() {
      return clients
    },
    run: ({ backlog }) =>
      scope(() => accept(backlog), {
        name: 'clients',
        onError: (error, { name }) => warn(`Dropped ${name}: ${messageOf(error)}`),
      }),
    [Symbol.asyncDispose]: () => listener.close(),
  }
}

/** A message is acknowledged only once its line is on the disk in the spool. */
async function redisIntake(endpoint: RedisEndpoint, { maxLine }: IntakeLimits): Promise<Intake> {
  const decode = (line: Uint8Array): Uint8Array => {
    if (line.length <= maxLine) return line
    warn(
      `A message of ${line.length} bytes exceeds --max-line (${maxLine}), and is now a dead letter`,
    )
    throw new RangeError(`${line.length} bytes exceed --max-line (${maxLine})`)
  }
  const channel = await openRedis(endpoint, { encode: (line) => line, decode })
  const store = async (spool: Spool, deliveries: Delivery<Uint8Array>[]): Promise<void> => {
    let stored = 0
    const lines = deliveries.map(({ value }) => value)
    try {
      for (const run of packed(lines, RUN_SIZE)) {
        await spool.backlog.add(run, (count) => {
          stored += count
        })
      }
    } finally {
      await spool.sync()
      await Promise.all(deliveries.slice(0, stored).map(({ ack }) => ack())).catch(
        (error: unknown) => warn(`Some lines will be delivered again: ${messageOf(error)}`),
      )
    }
  }
  const isOutage = (error: unknown): boolean => (error as Error).name === 'RedisChannelError'
  return {
    label: endpoint.label,
    clients: 0,
    async run(spool) {
      try {
        for (;;) {
          await store(spool, await throughOutage(() => channel.claimMany(1000), isOutage))
        }
      } catch (error) {
        if (!(error instanceof ChannelClosedError)) throw error
        await spool.backlog.flushed()
        warn(`${endpoint.label} is closed and drained`)
      }
    },
    [Symbol.asyncDispose]: () => channel.disconnect(),
  }
}

export function openIntake(endpoint: ListenEndpoint, limits: IntakeLimits): Promise<Intake> {
  return endpoint.kind === 'redis' ? redisIntake(endpoint, limits) : socketIntake(endpoint, limits)
}
