import { Buffer } from 'node:buffer'
import { clearTimeout, setTimeout } from 'node:timers'
import { createClient, ErrorReply, RESP_TYPES } from '@redis/client'
import { outsideTask } from '@x/scheduler'

/** Where the server is. */
export interface RedisServer {
  /** `redis://` or `rediss://`, with user, password and database if needed. */
  url?: string | undefined
  /** A Unix socket, in place of the host of `url`. */
  path?: string | undefined
}

const ANSWER_MS = 5000
/** Replies that say "not yet" or "not here any more", rather than "no". */
export const PASSING = /^(LOADING|BUSY |TRYAGAIN|MASTERDOWN|READONLY)/

export function parse({ url = 'redis://127.0.0.1', path }: RedisServer): URL {
  const parsed = URL.canParse(url) ? new URL(url) : undefined
  if (
    parsed &&
    /^rediss?:$/.test(parsed.protocol) &&
    /^\/?\d*$/.test(parsed.pathname) &&
    (parsed.hostname || path)
  )
    return parsed
  // The text is not shown, as it may hold a password.
  throw new TypeError('url must have the form redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE]')
}

/** What we use of the client, whose own type has hundreds of commands. */
export interface Client {
  readonly isOpen: boolean
  readonly isReady: boolean
  on(event: 'error', listener: () => void): unknown
  connect(): Promise<unknown>
  sendCommand(args: (string | Buffer)[]): Promise<unknown>
  subscribe(channel: string, listener: (message: string) => void): Promise<void>
  destroy(): void
}

export function newClient(url: URL, path: string | undefined): Client {
  const socket = { reconnectStrategy: false, connectTimeout: ANSWER_MS } as const
  const login = {
    username: decodeURIComponent(url.username) || undefined,
    password: decodeURIComponent(url.password) || undefined,
    database: Number(url.pathname.slice(1)),
  }
  return createClient({
    ...(path ? { ...login, socket: { ...socket, path, tls: false } } : { url: url.href, socket }),
    RESP: 2,
    maintNotifications: 'disabled',
    disableClientInfo: true,
    // Its timeout makes an AbortSignal for each command, and covers only those not yet written.
    commandOptions: { timeout: undefined, typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
  })
}

/** Gives up on a server that has stopped answering, which TCP alone would take minutes to notice. */
function inTime<T>(answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer in ${ANSWER_MS} ms`)), ANSWER_MS)
    answer.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

/** A client that is made anew whenever it is needed and the last has failed. */
export class Line {
  readonly #create: () => Client
  readonly #prepare: ((client: Client) => Promise<unknown>) | undefined
  #current: { client: Client; ready: Promise<Client> } | undefined

  constructor(create: () => Client, prepare?: (client: Client) => Promise<unknown>) {
    this.#create = create
    this.#prepare = prepare
  }

  get isOpen(): boolean {
    return this.#current !== undefined
  }

  async use<T>(action: (client: Client) => Promise<T>): Promise<T> {
    this.#current ??= outsideTask(() => this.#open())
    const { client, ready } = this.#current
    try {
      return await inTime(ready.then(action))
    } catch (error) {
      if (!(error instanceof ErrorReply) || PASSING.test(error.message) || !client.isReady)
        this.drop(client)
      throw error
    }
  }

  drop(client = this.#current?.client): void {
    if (client === this.#current?.client) this.#current = undefined
    if (client?.isOpen) client.destroy()
  }

  #open(): { client: Client; ready: Promise<Client> } {
    const client = this.#create()
    client.on('error', () => {
      if (!client.isReady && client === this.#current?.client) this.#current = undefined
    })
    return {
      client,
      ready: client
        .connect()
        .then(() => this.#prepare?.(client))
        .then(() => client),
    }
  }
}
