// The client's support for clusters only finds the primary, and a plain connection carries the
// traffic. The client would repeat or reroute commands on its own, and `WAIT` has to follow a write
// on the same connection.
import { createCluster, ErrorReply } from '@redis/client'
import { type Client, clientOptions, PROTOCOL } from './link.js'
import type { Route } from './route.js'
import { type Address, describe, type Login } from './server.js'

/** Where a `MOVED` or `ASK` reply of the node at `from` points. */
export function redirectOf(
  error: unknown,
  from: Address,
): { to: Address; forGood: boolean } | undefined {
  const match = error instanceof ErrorReply && /^(MOVED|ASK) \d+ (.*):(\d+)$/.exec(error.message)
  if (!match) return undefined
  return { to: announced(match[2], Number(match[3]), from), forGood: match[1] === 'MOVED' }
}

/** A node that announces no host is reached by the one of the node that told of it. */
function announced(host: string | undefined, port: number, teller: Address): Address {
  if (host && host !== '?') return { host, port }
  return { host: 'host' in teller ? teller.host : '127.0.0.1', port }
}

/** Leads to the server that the user named, or if that is in a cluster, to the channel's shard. */
export class ClusterRoute implements Route {
  readonly #seed: Address
  readonly #login: Login
  readonly #key: string
  #primary: Promise<Address> | undefined
  #located: Address
  /** Unknown on a server that is in no cluster. */
  #slot: number | undefined
  /** The nodes to ask, with those that have failed last. */
  #nodes: Address[]
  #redirected = false
  /** What the seed calls itself. Behind a tunnel, we cannot reach it by that name. */
  #seedAlias: string | undefined

  constructor(seed: Address, login: Login, key: string) {
    this.#seed = this.#located = seed
    this.#login = login
    this.#key = key
    this.#nodes = [seed]
  }

  locate(): Promise<Address> {
    this.#primary ??= this.#search().then(
      (address) => (this.#located = address),
      (error: unknown) => {
        this.#primary = undefined
        throw error
      },
    )
    return this.#primary
  }

  /** Learns the other nodes while this one lives, since only they can name its successor. */
  async arrive(client: Client, address: Address): Promise<void> {
    try {
      this.#slot ??= await this.#askSlot(client)
      const primary = await this.#survey(address)
      if (!this.#redirected) this.#seedAlias ??= describe(primary)
    } catch (error) {
      const isReply = error instanceof ErrorReply
      const lacksRights = isReply && error.message.startsWith('NOPERM')
      const isNoCluster = isReply && !/^(ERR max number|LOADING|BUSY )/.test(error.message)
      if (lacksRights ? this.#redirected : this.#slot === undefined && !isNoCluster) throw error
    }
  }

  moveTo(address: Address): void {
    this.#redirected = true
    this.#seedAlias = undefined
    this.#located = address
    this.#primary = Promise.resolve(address)
  }

  lose(address: Address): void {
    const isLost = (node: Address): boolean => describe(node) === describe(address)
    if (!isLost(this.#located)) return
    this.#primary = undefined
    this.#nodes.sort((a, b) => Number(isLost(a)) - Number(isLost(b)))
  }

  /** Throws outside a cluster. Valkey names a slot there too, but has no map of them. */
  async #askSlot(client: Client): Promise<number> {
    const slot = (await client.sendCommand(['CLUSTER', 'KEYSLOT', this.#key])) as number
    await client.sendCommand(['CLUSTER', 'SLOTS'])
    return slot
  }

  async #search(): Promise<Address> {
    if (this.#slot === undefined) return this.#seed
    let failure: unknown
    for (const node of this.#nodes) {
      try {
        const primary = await this.#survey(node)
        return describe(primary) === this.#seedAlias ? this.#seed : primary
      } catch (error) {
        failure ??= error
      }
    }
    throw failure
  }

  /** Asks one node for the map of the cluster, and gives the channel's primary. */
  async #survey(node: Address): Promise<Address> {
    const cluster = createCluster({
      ...PROTOCOL,
      rootNodes: [clientOptions(this.#login, node)],
      minimizeConnections: true,
      useReplicas: true,
    })
    let cause: unknown
    cluster.on('error', (error) => {
      cause ??= error
    })
    await cluster.connect().catch((error: unknown) => Promise.reject(cause ?? error))
    const primary = cluster.slots[this.#slot as number]?.master
    const members = [...cluster.masters, ...cluster.replicas]
    cluster.destroy()
    if (!primary) throw new ErrorReply('CLUSTERDOWN Hash slot not served')
    // Shuffled, so that no one node with an outdated map is asked every time.
    const first = Math.floor(Math.random() * members.length)
    this.#nodes = [...members.slice(first), ...members.slice(0, first)]
      .map(({ host, port }) => announced(host, port, node))
      .concat(this.#seed)
    return announced(primary.host, primary.port, node)
  }
}
