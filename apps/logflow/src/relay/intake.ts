import { type Listener, listen, type SocketConduit } from '@x/conduit'
import { delay, go, Semaphore, scope } from '@x/scheduler'
import { messageOf, warn } from '../terminal.js'
import type { Backlog } from './backlog.js'
import type { ListenEndpoint, RedisEndpoint } from './endpoint.js'
import { Outage } from './outage.js'
import { receiveLines } from './receive-lines.js'
import { redisIntake } from './redis-intake.js'
import type { Spool } from './spool.js'

const WATCH_MS = 1000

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

/** A listener only counts the connections that it has to close. */
async function tellOfRefusals(listener: Listener): Promise<never> {
  const outage = new Outage()
  for (;;) {
    const { dropped } = listener
    await delay(WATCH_MS)
    if (listener.dropped === dropped) continue
    outage.mention('New clients are turned away: too many are waiting, or no descriptor is free')
  }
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
    await using _watcher = go(() => tellOfRefusals(listener), { name: 'refused clients' })
    const outage = new Outage()
    for (;;) {
      await places.lock()
      const connection = await outage.through(() => listener.accept())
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

export function openIntake(endpoint: ListenEndpoint, limits: IntakeLimits): Promise<Intake> {
  return endpoint.kind === 'redis'
    ? redisIntake(endpoint, limits.maxLine)
    : socketIntake(endpoint, limits)
}
