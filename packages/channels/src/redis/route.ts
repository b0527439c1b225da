import type { Client } from './link.js'
import type { Address } from './server.js'

/** Knows which server has the channel. */
export interface Route {
  locate(): Promise<Address>
  /** Runs on each new connection, before its first command. */
  arrive?(client: Client, address: Address): Promise<void>
  /** A node of a cluster has named the one that has the channel now. */
  moveTo?(address: Address): void
  /** The server that it located has failed, or is no primary any more. */
  lose(address: Address): void
  close?(): void
}
