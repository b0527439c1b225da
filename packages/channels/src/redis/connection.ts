import { performance } from 'node:perf_hooks'
import { ErrorReply } from '@redis/client'
import { delay, suspend, TimeoutError, type Waiter, WaitList, type WaitOptions } from '@x/scheduler'
import { type Client, Line, newClient, PASSING, parse, type RedisServer } from './line.js'
import type { Script } from './scripts.js'

/** Redis cannot be reached, or refuses. It never holds a password, and so has no `cause`. */
export class RedisChannelError extends Error {
  override readonly name = 'RedisChannelError'
  readonly code: 'ERR_REDIS_UNREACHABLE' | 'ERR_REDIS_REFUSED' | 'ERR_REDIS_DISCONNECTED'

  constructor(code: RedisChannelError['code'], target: string, detail: string) {
    super(`Cannot use ${target}: ${detail}`)
    this.code = code
  }
}

export type Argument = string | Buffer

const LONGEST_BACKOFF_MS = 1000

/**
 * Runs a channel's scripts, and waits for its bell. Waiting takes nothing from the stream, as a
 * blocking read would, so it can be cancelled at any moment.
 */
export class Connection {
  /** The channel and its server, without credentials. */
  readonly target: string
  /** How often the bell has rung for each flag. Read it before the attempt that may have to wait. */
  readonly rings = { data: 0, room: 0 }
  readonly #prefix: string[]
  readonly #secret: string
  readonly #reconnectTimeout: number
  readonly #commands: Line
  readonly #bell: Line
  readonly #listeners = { data: new WaitList<Waiter<void>>(), room: new WaitList<Waiter<void>>() }
  #disconnected = false

  constructor(server: RedisServer, name: string, reconnectTimeout: number) {
    const url = parse(server)
    const key = `x:{${name}}`
    // Unlike keys, a bell is heard in every database.
    const bell = `${key}:bell:${Number(url.pathname.slice(1))}`
    const create = (): Client => newClient(url, server.path)
    this.target = `channel "${name}" on Redis at ${server.path ?? `${url.hostname}:${url.port || 6379}`}`
    this.#prefix = ['3', `${key}:stream`, `${key}:state`, `${key}:dead`, bell]
    this.#secret = decodeURIComponent(url.password)
    this.#reconnectTimeout = reconnectTimeout
    this.#commands = new Line(create)
    this.#bell = new Line(create, (client) =>
      client.subscribe(bell, (flag) => this.#ring(flag === 'room' ? flag : 'data')),
    )
  }

  /**
   * Runs a script, and tries again while the server is away, for `patience` ms. A command that is
   * on its way is seen through, so that its effect is known; only the pauses can be cancelled.
   */
  async run(
    script: Script,
    args: Argument[],
    options?: WaitOptions,
    patience = this.#reconnectTimeout,
  ): Promise<unknown> {
    const began = performance.now()
    for (let pause = 20; ; pause = Math.min(pause * 2, LONGEST_BACKOFF_MS)) {
      this.checkConnected()
      try {
        return await this.#commands.use((client) => this.#evaluate(client, script, args))
      } catch (error) {
        this.checkConnected()
        const refused = error instanceof ErrorReply && !PASSING.test(error.message)
        if (refused) throw this.#error('ERR_REDIS_REFUSED', error)
        if (performance.now() - began >= patience) throw this.#error('ERR_REDIS_UNREACHABLE', error)
      }
      await delay(pause, options)
    }
  }

  /** Waits until the bell has rung more than `heard` times, or for `ms`, since it can be missed. */
  async listen(
    flag: 'data' | 'room',
    heard: number,
    ms: number,
    options: WaitOptions | undefined,
  ): Promise<void> {
    this.checkConnected()
    // It may have rung before the subscription began. If that fails, polling still works.
    if (!this.#bell.isOpen) this.#bell.use(async () => this.#ring('data', 'room')).catch(() => {})
    const register = (waiter: Waiter<void>): (() => void) | undefined => {
      if (this.rings[flag] !== heard) return void waiter.resume()
      return this.#listeners[flag].add(waiter)
    }
    try {
      await suspend(`${flag} in ${this.target}`, register, {
        signal: options?.signal,
        external: true,
        timeout: ms,
      })
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error
    }
  }

  checkConnected(): void {
    if (this.#disconnected)
      throw new RedisChannelError('ERR_REDIS_DISCONNECTED', this.target, 'it was disconnected')
  }

  disconnect(): void {
    this.#disconnected = true
    this.#commands.drop()
    this.#bell.drop()
    this.#ring('data', 'room')
  }

  #ring(...flags: ('data' | 'room')[]): void {
    for (const flag of flags) {
      this.rings[flag]++
      for (const waiter of this.#listeners[flag].drain()) waiter.resume()
    }
  }

  async #evaluate(client: Client, script: Script, args: Argument[]): Promise<unknown> {
    try {
      return await client.sendCommand(['EVALSHA', script.sha, ...this.#prefix, ...args])
    } catch (error) {
      if (!(error instanceof ErrorReply && error.message.startsWith('NOSCRIPT'))) throw error
      return await client.sendCommand(['EVAL', script.source, ...this.#prefix, ...args])
    }
  }

  #error(code: RedisChannelError['code'], cause: unknown): RedisChannelError {
    const { message, code: system } = cause as NodeJS.ErrnoException
    const detail = (message || String(system)).replace(/^FORMAT /, '')
    return new RedisChannelError(
      code,
      this.target,
      this.#secret ? detail.replaceAll(this.#secret, '***') : detail,
    )
  }
}
