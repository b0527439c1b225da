import { ownTimers } from '@x/internal'
import { findPrimary } from './find-primary.js'
import { type Client, Link } from './link.js'
import type { Route } from './route.js'
import { type Address, describe, type Login, type Sentinels } from './server.js'

const RESUBSCRIBE_MS = 2000

/**
 * Leads to the primary that the sentinels name, and tells when they name another. A former primary
 * may go on taking writes for seconds, which are all lost. The client hears of a switch too late,
 * so this listens to every sentinel itself.
 */
export class SentinelRoute implements Route {
  readonly #sentinels: Sentinels
  readonly #login: Login
  readonly #onSwitch: () => void
  readonly #subscriptions = new Map<Address, Link>()
  #resubscribing: NodeJS.Timeout | undefined
  #primary: Promise<Address> | undefined
  /** The address of `#primary`, once it is known. */
  #known: string | undefined
  #mayBeBehind = false
  #closed = false

  constructor(sentinels: Sentinels, login: Login, onSwitch: () => void) {
    this.#sentinels = sentinels
    this.#login = login
    this.#onSwitch = onSwitch
  }

  locate(): Promise<Address> {
    this.#primary ??= this.#ask().then(
      (address) => {
        this.#known = describe(address)
        this.#subscribe()
        return address
      },
      (error: unknown) => {
        this.#primary = undefined
        throw error
      },
    )
    return this.#primary
  }

  lose(address: Address): void {
    if (this.#known === describe(address)) this.#primary = this.#known = undefined
  }

  close(): void {
    this.#closed = true
    ownTimers().clearInterval(this.#resubscribing)
    for (const link of this.#subscriptions.values()) link.destroy()
  }

  #subscribe(): void {
    if (this.#closed) return
    this.#resubscribing ??= ownTimers()
      .setInterval(() => this.#subscribe(), RESUBSCRIBE_MS)
      .unref()
    const { name, addresses, login } = this.#sentinels
    const listen = async (client: Client): Promise<void> => {
      await client.subscribe('+switch-master', (message) => {
        const [which, oldHost = '', oldPort, host = '', port] = message.split(' ')
        const from = describe({ host: oldHost, port: Number(oldPort) })
        if (which === name) this.#switch(from, { host, port: Number(port) })
      })
      await this.#catchUp()
    }
    for (const address of addresses) {
      if (!this.#subscriptions.get(address)?.isUsable)
        this.#subscriptions.set(address, new Link(login, address, listen))
    }
    if (this.#mayBeBehind) void this.#catchUp()
  }

  /** A switch may have been announced before a subscription began. */
  async #catchUp(): Promise<void> {
    const from = this.#known
    this.#mayBeBehind = false
    const now = await this.#ask().catch(() => undefined)
    if (!now) this.#mayBeBehind = true
    else if (from) this.#switch(from, now)
  }

  /** Every sentinel announces each switch, so all but the first announcement are old news. */
  #switch(from: string, to: Address): void {
    if (from !== this.#known || from === describe(to)) return
    this.#known = describe(to)
    this.#primary = Promise.resolve(to)
    this.#onSwitch()
  }

  #ask(): Promise<Address> {
    return findPrimary(this.#sentinels, this.#login)
  }
}
