import { outsideTask } from '@x/scheduler'
import type { Connection } from './connection.js'
import { type Client, Link } from './link.js'

export type Flag = 'data' | 'room'

/**
 * Tells when there may be messages or room. Listening takes nothing from the stream, as a blocking
 * read would, so a wait can be cancelled at any moment. A ring can be missed, so listeners also poll.
 */
export class Bell {
  readonly #connection: Connection
  readonly #listeners = new Map<Flag, () => void>()
  #link: Link | undefined
  #locating = false

  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Subscribes, unless it has. If that fails, the next call tries again. */
  listen(flag: Flag, listener: () => void): void {
    this.#listeners.set(flag, listener)
    if (this.#locating || this.#link?.isUsable) return
    outsideTask(() => this.#subscribe()).catch(() => {})
  }

  close(): void {
    this.#link?.destroy()
  }

  async #subscribe(): Promise<void> {
    const { route, settings } = this.#connection
    const subscribe = async (client: Client): Promise<void> => {
      await client.subscribe(settings.bell, (flag) => this.#listeners.get(flag as Flag)?.())
      // It may have rung before the subscription began.
      for (const listener of this.#listeners.values()) listener()
    }
    this.#locating = true
    try {
      const address = await route.locate()
      this.#connection.checkConnected()
      this.#link = new Link(settings.server.login, address, subscribe)
    } finally {
      this.#locating = false
    }
  }
}
