import { connect, copy, type SocketConduit } from '@x/conduit'
import { go, isCancelled, outsideTask, type Task, withTimeout } from '@x/scheduler'
import { messageOf, warn } from '../terminal.js'
import type { TcpEndpoint } from './endpoint.js'
import { DISCARD, send, type Target } from './target.js'

const CONNECT_MS = 10_000
const FAREWELL_MS = 5000

interface Link {
  connection: SocketConduit
  /** Discards the peer's replies, which would block it or reset the connection, and sees its end. */
  reader: Task<unknown>
}

async function open({ host, port }: TcpEndpoint): Promise<Link> {
  const connection = await connect({ host, port }, { timeout: CONNECT_MS })
  connection.timeout = Infinity
  const discard = (): Promise<unknown> => copy(connection, DISCARD).catch((error: unknown) => error)
  return {
    connection,
    reader: outsideTask(() => go(discard, { name: `replies of ${connection.name}` })),
  }
}

/** The peer's close is the only sign that it has read everything. */
async function close({ connection, reader }: Link): Promise<void> {
  try {
    const end = await withTimeout(FAREWELL_MS, () => connection.closeWrite().then(() => reader))
    if (end instanceof Error) throw end
  } catch (error) {
    warn(`${connection.name} may not have read the last lines: ${messageOf(error)}`)
  } finally {
    await connection.abort()
  }
}

export function tcpTarget(endpoint: TcpEndpoint): Target {
  let link: Link | undefined
  const hangUp = async (): Promise<void> => {
    const old = link
    link = undefined
    if (old) await close(old)
  }
  return {
    recovers: true,
    async write(runs) {
      // A write to a peer that has closed would succeed once, and be lost.
      if (link?.reader.state === 'completed') await hangUp()
      link ??= await open(endpoint)
      try {
        return await send(link.connection, runs)
      } catch (error) {
        // After a stop, what the system has taken before this batch must still arrive.
        if (isCancelled()) throw error
        await link.connection.abort()
        link = undefined
        throw error
      }
    },
    reopen: hangUp,
    [Symbol.asyncDispose]: hangUp,
  }
}
