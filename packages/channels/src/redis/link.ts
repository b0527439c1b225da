import { Buffer } from 'node:buffer'
import { isIP } from 'node:net'
import { createClient, RESP_TYPES } from '@redis/client'
import { realNow } from '@x/internal'
import type { Address, Login } from './server.js'
import { onStall } from './stalls.js'

/** A server from which no byte comes for this long is gone. TCP alone would take minutes to tell. */
export const SILENCE_MS = 5000
/** Keeps a healthy connection that has nothing to do from falling silent. */
const PING_MS = 2000
/** Writes restart the clock of silence too. So once answers are this late, we write nothing more. */
const LATE_MS = 1000
/** After this many stalls of our own with no answer between them, the silence is the server's. */
const MOST_STALLS = 3

export type Argument = string | Buffer

/** What we use of the client, whose own type has hundreds of commands. */
export interface Client {
  readonly isOpen: boolean
  on(event: 'error', listener: () => void): unknown
  connect(): Promise<unknown>
  sendCommand(args: Argument[]): Promise<unknown>
  subscribe(channel: string, listener: (message: string) => void): Promise<void>
  destroy(): void
  /** The client's only way to set the timeout of its socket anew. It does not promise to keep it. */
  _maintenanceUpdate?(update: { relaxedSocketTimeout?: number }): void
}

export const PROTOCOL = {
  RESP: 2,
  maintNotifications: 'disabled',
  // The client builds a class of all its commands, which holds up the event loop for about 50 ms,
  // whenever the JSON of its options differs from the last. Of ours, only `RESP` shapes that class.
  toJSON: (): object => ({ RESP: 2 }),
} as const

/** The client never reconnects by itself, since only its caller knows what is safe to repeat. */
export function clientOptions({ tls, ...login }: Login, address?: Address): object {
  const host = address && 'host' in address ? address.host : undefined
  // Node sends no server name unless it is told to, and an IP address is none.
  const servername = tls?.servername ?? (host && !isIP(host) ? host : undefined)
  return {
    ...login,
    ...PROTOCOL,
    disableClientInfo: true,
    pingInterval: PING_MS,
    socket: {
      ...(tls && { ...tls, servername, tls: true }),
      ...address,
      reconnectStrategy: false,
      connectTimeout: SILENCE_MS,
      socketTimeout: SILENCE_MS,
    },
  }
}

/** One connection to one server. Once it has failed, it stays closed. */
export class Link {
  readonly #client: Client
  readonly #ready: Promise<unknown>
  #users = 0
  #retired = false
  #unanswered = 0
  #quietSince = 0
  /** The stalls that its users have sat through since the last answer. */
  #stalls = 0
  readonly #stopWatching: () => void
  readonly #heldBack: { resolve(): void; reject(error: unknown): void }[] = []

  constructor(login: Login, address: Address, prepare: (client: Client) => Promise<unknown>) {
    this.#client = createClient({
      ...clientOptions(login, address),
      // Its timeout makes an AbortSignal for each command, and covers only those not yet written.
      commandOptions: { timeout: undefined, typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
    })
    this.#stopWatching = onStall(() => this.#restartSilence())
    // The commands that a failure hits report it.
    this.#client.on('error', () => {
      if (!this.#client.isOpen) this.#stopWatching()
    })
    this.#ready = this.#client.connect().then(() => prepare(this.#client))
    this.#ready.catch(() => this.destroy())
  }

  get isUsable(): boolean {
    return this.#client.isOpen && !this.#retired
  }

  get hasOutwaitedStalls(): boolean {
    return this.#stalls > MOST_STALLS
  }

  async use<T>(action: (client: Client) => Promise<T>): Promise<T> {
    this.#users++
    try {
      await this.#ready
      if (this.#unanswered > 0 && realNow() - this.#quietSince > LATE_MS)
        await new Promise<void>((resolve, reject) => this.#heldBack.push({ resolve, reject }))
      return await this.#send(action)
    } finally {
      if (--this.#users === 0 && this.#retired) this.destroy()
    }
  }

  /** Closes it once the commands that are on their way have their answers. */
  retire(): void {
    this.#retired = true
    if (this.#users === 0) this.destroy()
  }

  destroy(): void {
    this.#stopWatching()
    if (this.#client.isOpen) this.#client.destroy()
  }

  /** We have not been listening. Where this has no effect, `Retries` excuses the timeout. */
  #restartSilence(): void {
    if (this.#users > 0) this.#stalls++
    if (this.hasOutwaitedStalls) return
    this.#client._maintenanceUpdate?.({ relaxedSocketTimeout: SILENCE_MS })
    this.#client._maintenanceUpdate?.({})
  }

  async #send<T>(action: (client: Client) => Promise<T>): Promise<T> {
    if (this.#unanswered++ === 0) this.#quietSince = realNow()
    try {
      return await action(this.#client)
    } catch (error) {
      if (!this.#client.isOpen) for (const { reject } of this.#heldBack.splice(0)) reject(error)
      throw error
    } finally {
      this.#unanswered--
      if (this.#client.isOpen) this.#stalls = 0
      this.#quietSince = realNow()
      for (const { resolve } of this.#heldBack.splice(0)) resolve()
    }
  }
}
