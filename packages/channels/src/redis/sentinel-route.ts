import { createSentinel } from '@redis/client'
import { clientOptions, PROTOCOL } from './link.js'
import type { Route } from './route.js'
import { type Address, describe, type HostAndPort, type Login, type Sentinels } from './server.js'

/** A switch is announced at once. This finds one that came while no sentinel could be reached. */
const SCAN_MS = 10_000

interface Watch {
  primary: Promise<Address>
  /** Its address, once it is known. */
  known?: string
  end(): void
}

/** Leads to the primary that the sentinels name, and tells when they name another. */
export class SentinelRoute implements Route {
  readonly #sentinels: Sentinels
  readonly #login: Login
  readonly #onSwitch: () => void
  #watch: Watch | undefined

  constructor(sentinels: Sentinels, login: Login, onSwitch: () => void) {
    this.#sentinels = sentinels
    this.#login = login
    this.#onSwitch = onSwitch
  }

  locate(): Promise<Address> {
    this.#watch ??= this.#startWatch()
    return this.#watch.primary
  }

  lose(address: Address): void {
    if (this.#watch?.known === describe(address)) this.close()
  }

  close(): void {
    this.#watch?.end()
    this.#watch = undefined
  }

  #startWatch(): Watch {
    const { name, addresses, login } = this.#sentinels
    const sentinel = createSentinel({
      RESP: PROTOCOL.RESP,
      name,
      sentinelRootNodes: addresses,
      sentinelClientOptions: clientOptions(login),
      nodeClientOptions: clientOptions(this.#login),
      maxCommandRediscovers: 0,
      scanInterval: SCAN_MS,
    })
    let cause: Error | undefined
    sentinel.on('error', (error: unknown) => {
      if (error instanceof Error) cause = error
    })
    sentinel.on('topology-change', ({ type, node }: { type: string; node: HostAndPort }) => {
      if (type !== 'MASTER_CHANGE') return
      const former = watch.known
      watch.known = describe(node)
      if (!former || former === watch.known || watch !== this.#watch) return
      // The former primary may go on taking writes for seconds, which are all lost.
      watch.primary = Promise.resolve(node)
      this.#onSwitch()
    })
    const connect = async (): Promise<Address> => {
      try {
        await sentinel.connect()
        const primary = sentinel.getMasterNode()
        if (!primary) throw new Error('the primary that the sentinels name has gone')
        return primary
      } catch (error) {
        if (watch === this.#watch) this.close()
        // If no sentinel named a primary, the client's own error does not say why.
        throw watch.known ? error : (cause ?? error)
      }
    }
    const watch: Watch = { primary: connect(), end: () => void sentinel.destroy().catch(() => {}) }
    return watch
  }
}
