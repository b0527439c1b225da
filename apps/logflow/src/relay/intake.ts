import { ChannelClosedError } from '@x/channels'
import type { Delivery } from '@x/channels/redis'
import { listen, type SocketConduit } from '@x/conduit'
import { go, Semaphore, scope } from '@x/scheduler'
import { messageOf, warn } from '../terminal.js'
import type { Backlog } from './backlog.js'
import { type ListenEndpoint, openRedis, type RedisEndpoint } from './endpoint.js'
import { throughOutage } from './outage.js'
import { receiveLines } from './receive-lines.js'

export interface IntakeLimits {
  maxLine: number
  maxClients: number
}

/** Where lines come from. Dispose of it only once the queue is saved. */
export interface Intake extends AsyncDisposable {
  readonly label: string
  readonly clients: number
  /** Runs until it is cancelled, or no more can come. */
  run(backlog: Backlog): Promise<void>
  /** The lines that were queued and not written are safe in the spool now. */
  saved?(): Promise<void>
}

async function socketIntake(
  endpoint: Exclude<ListenEndpoint, RedisEndpoint>,
  { maxLine, maxClients }: IntakeLimits,
): Promise<Intake> {
  const listener = await listen(endpoint)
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
    run: (backlog) =>
      scope(() => accept(backlog), {
        name: 'clients',
        onError: (error, { name }) => warn(`Dropped ${name}: ${messageOf(error)}`),
      }),
    [Symbol.asyncDispose]: () => listener.close(),
  }
}

/** A message is acknowledged only once its line is written, or saved in the spool. */
async function redisIntake(endpoint: RedisEndpoint, { maxLine }: IntakeLimits): Promise<Intake> {
  const decode = (line: Uint8Array): Uint8Array => {
    if (line.length <= maxLine) return line
    warn(
      `A message of ${line.length} bytes exceeds --max-line (${maxLine}), and is now a dead letter`,
    )
    throw new RangeError(`${line.length} bytes exceed --max-line (${maxLine})`)
  }
  const channel = await openRedis(endpoint, { encode: (line) => line, decode })
  const queued: Delivery<Uint8Array>[] = []
  const acknowledge = async (): Promise<void> => {
    await Promise.all(queued.splice(0).map((delivery) => delivery.ack())).catch(
      (error: unknown) => {
        warn(`Some lines will be delivered again: ${messageOf(error)}`)
      },
    )
  }
  const isOutage = (error: unknown): boolean => (error as Error).name === 'RedisChannelError'
  return {
    label: endpoint.label,
    clients: 0,
    async run(backlog) {
      try {
        for (;;) {
          const deliveries = await throughOutage(() => channel.claimMany(1000), isOutage)
          await backlog.add(
            deliveries.map(({ value }) => value),
            () => queued.push(deliveries[queued.length] as Delivery<Uint8Array>),
          )
          await backlog.flushed()
          await acknowledge()
        }
      } catch (error) {
        if (!(error instanceof ChannelClosedError)) throw error
        warn(`${endpoint.label} is closed and drained`)
      }
    },
    saved: acknowledge,
    [Symbol.asyncDispose]: () => channel.disconnect(),
  }
}

export function openIntake(endpoint: ListenEndpoint, limits: IntakeLimits): Promise<Intake> {
  return endpoint.kind === 'redis' ? redisIntake(endpoint, limits) : socketIntake(endpoint, limits)
}
