// A sentinel that is cut off from the others may be silent, see no live primary, or name a former
// one. So all are asked at once, and only those with the newest configuration are believed.
import { ErrorReply } from '@redis/client'
import { ownTimers } from '@x/internal'
import { Link } from './link.js'
import { type Address, describe, type HostAndPort, type Login, type Sentinels } from './server.js'

/** How long the other sentinels get, once one has named a live primary. */
const STRAGGLER_MS = 250

/** What one sentinel knows of the primary. */
interface View {
  readonly address: HostAndPort
  /** Each failover raises it. */
  readonly epoch: number
  readonly isLive: boolean
}

const connect = (login: Login, address: Address): Link => new Link(login, address, async () => {})

async function viewOf(sentinel: Link, name: string): Promise<View> {
  const reply = await sentinel.use((client) => client.sendCommand(['SENTINEL', 'MASTER', name]))
  const words = (reply as unknown[]).map(String)
  const field = (key: string): string =>
    words[words.findIndex((word, i) => i % 2 === 0 && word === key) + 1] ?? ''
  return {
    address: { host: field('ip'), port: Number(field('port')) },
    epoch: Number(field('config-epoch')) || 0,
    isLive: !/s_down|disconnected|failover_in_progress/.test(field('flags')),
  }
}

/** Gives at least one view, in the order of the list, or throws why the last sentinel gave none. */
async function askAll({ name, addresses, login }: Sentinels): Promise<View[]> {
  const links = addresses.map((address) => connect(login, address))
  const views: (View | undefined)[] = []
  const errors: unknown[] = []
  let timer: NodeJS.Timeout | undefined
  await new Promise<unknown>((resolve) => {
    const ask = async (link: Link, i: number): Promise<void> => {
      try {
        const view = await viewOf(link, name)
        views[i] = view
        if (view.isLive) timer ??= ownTimers().setTimeout(resolve, STRAGGLER_MS)
      } catch (error) {
        errors[i] = error
      }
    }
    void Promise.all(links.map(ask)).then(resolve)
  })
  ownTimers().clearTimeout(timer)
  for (const link of links) link.destroy()
  const given = views.filter((view) => view !== undefined)
  if (given.length === 0) throw errors.at(-1)
  return given
}

/** Throws unless we can log in there. If `mustAnswer`, a connection alone is not enough. */
async function probe(login: Login, address: Address, mustAnswer: boolean): Promise<void> {
  const link = connect(login, address)
  try {
    await link.use(async (client) => {
      if (!mustAnswer) return
      await client.sendCommand(['PING']).catch((error: unknown) => {
        if (!(error instanceof ErrorReply)) throw error
      })
    })
  } finally {
    link.destroy()
  }
}

/** The primary that the sentinels name, and that lets us in with `login`. */
export async function findPrimary(sentinels: Sentinels, login: Login): Promise<Address> {
  const views = await askAll(sentinels)
  const newest = Math.max(...views.map(({ epoch }) => epoch))
  const named = new Map<string, Address>()
  for (const { address, epoch, isLive } of views)
    if (isLive && epoch === newest) named.set(describe(address), address)
  let failure: unknown = new Error('the sentinels see no live primary')
  for (const address of named.values()) {
    try {
      await probe(login, address, named.size > 1)
      return address
    } catch (error) {
      failure = error
    }
  }
  throw failure
}
