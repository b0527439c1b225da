import { ErrorReply } from '@redis/client'
import { realNow } from '@x/internal'
import { delay, outsideTask, type WaitOptions } from '@x/scheduler'
import type { Outages } from '../durable/outages.js'
import { ClusterRoute, redirectOf } from './cluster-route.js'
import { RedisChannelError } from './errors.js'
import { type Failure, failureOf, type Progress, Unreplicated } from './failure.js'
import { type Argument, type Client, Link, SILENCE_MS } from './link.js'
import { HAS_DELAYS } from './prelude.js'
import { Retries } from './retries.js'
import { Rights } from './rights.js'
import type { Route } from './route.js'
import type { Script } from './script.js'
import { SentinelRoute } from './sentinel-route.js'
import { type Address, describe } from './server.js'
import type { Settings } from './settings.js'
import { onStall } from './stalls.js'

const MOST_REDIRECTS = 5
/** `WAIT` holds up the whole connection, so it waits in short turns. */
const REPLICATION_MS = 500

export type Outcome = { reply: unknown; failure?: undefined } | { failure: Failure }

const isReply = (error: unknown, code: string): boolean =>
  error instanceof ErrorReply && error.message.startsWith(code)

/** Runs a channel's scripts on whichever server has the channel. */
export class Connection {
  readonly settings: Settings
  readonly route: Route
  readonly rights: Rights
  readonly outages: Outages
  /** False once the server has turned out to be older than Redis 7.0. */
  takesFlags = true
  /** One to the primary, and while the channel's slot moves, one to the next. */
  readonly #links = new Map<string, Link>()
  /**
   * Whether the channel is known to have the keys of delayed messages. Commands name them only
   * then, since a cluster serves a slot that is moving only if all keys of a command exist.
   */
  #hasDelays = false
  /** The errors of calls that gave up on trouble which may end by itself. */
  readonly #passing = new WeakSet<object>()
  #disconnected = false
  #stalledAt = Number.NEGATIVE_INFINITY
  readonly #stopWatching: () => void

  constructor(settings: Settings, outages: Outages) {
    const { address, login, sentinels } = settings.server
    this.settings = settings
    this.outages = outages
    this.rights = new Rights(settings.target)
    this.route = sentinels
      ? new SentinelRoute(sentinels, login, () => this.#dropLinks())
      : new ClusterRoute(address, login, settings.keys[0])
    this.#stopWatching = onStall(() => {
      this.#stalledAt = realNow()
    })
  }

  get isOpen(): boolean {
    return [...this.#links.values()].some(({ isUsable }) => isUsable)
  }

  /** Runs a script that is safe to repeat, as `persist` does. */
  run(script: Script, args: Argument[], options?: WaitOptions): Promise<unknown> {
    return this.persist(() => this.attempt(script, args), options)
  }

  /**
   * Tries again for `reconnectTimeout`, and gives the reply. A command that is on its way is seen
   * through, so that its effect is known. Only the pauses can be cancelled.
   */
  async persist(
    attempt: () => Promise<Outcome>,
    options?: WaitOptions,
    isFinal?: (failure: Failure) => boolean,
  ): Promise<unknown> {
    const retries = new Retries(this.settings.reconnectTimeout)
    for (;;) {
      const outcome = await attempt()
      if (!outcome.failure) return outcome.reply
      this.checkConnected()
      const { failure } = outcome
      retries.failed(failure)
      if (retries.isLasting) this.reportOutage(failure)
      if (isFinal?.(failure) || retries.givesUp(failure)) throw this.errorOf(failure)
      await delay(retries.pause, options)
    }
  }

  /** Tries once, as far as a cluster redirects it. */
  async attempt(script: Script, args: Argument[]): Promise<Outcome> {
    let detour: Address | undefined
    for (let redirects = 0; ; redirects++) {
      let progress: Progress = 'unsent'
      let [address, link]: [Address?, Link?] = []
      try {
        this.checkConnected()
        address = detour ?? (await outsideTask(() => this.route.locate()))
        link = this.#linkTo(address)
        return await link.use(async (client) => {
          progress = 'sent'
          const reply = await this.#evaluate(client, script, args, detour !== undefined)
          progress = 'executed'
          if (script.isConfirmed?.(reply)) await this.#replicate(client)
          return { reply }
        })
      } catch (error) {
        const redirect = address && redirects < MOST_REDIRECTS && redirectOf(error, address)
        if (redirect) {
          detour = redirect.forGood ? undefined : redirect.to
          if (redirect.forGood) {
            this.route.moveTo?.(redirect.to)
            link?.retire()
          }
          continue
        }
        const afterStall = realNow() - this.#stalledAt < SILENCE_MS && !link?.hasOutwaitedStalls
        const failure = failureOf(error, progress, afterStall)
        if (failure.losesServer && address) {
          this.route.lose(address)
          link?.retire()
        }
        return { failure }
      }
    }
  }

  errorOf({ kind, code, detail }: Failure): RedisChannelError {
    const { login, sentinels } = this.settings.server
    let masked = detail
    for (const secret of [login.password, sentinels?.login.password])
      if (secret) masked = masked.replaceAll(secret, '***')
    const error = new RedisChannelError(code, this.settings.target, masked)
    if (kind !== 'refused') this.#passing.add(error)
    return error
  }

  isPassing(error: unknown): boolean {
    return error instanceof RedisChannelError && this.#passing.has(error)
  }

  /** Tells `work` of trouble that has lasted, unless it is of a kind that `work` does not wait for. */
  reportOutage(failure: Failure): void {
    if (failure.kind === 'refused' || failure.code === 'ERR_REDIS_UNREPLICATED') return
    this.outages.began(this.errorOf(failure))
  }

  disconnectedError(): RedisChannelError {
    const { target } = this.settings
    return new RedisChannelError('ERR_REDIS_DISCONNECTED', target, 'it was disconnected')
  }

  checkConnected(): void {
    if (this.#disconnected) throw this.disconnectedError()
  }

  disconnect(): void {
    this.#disconnected = true
    this.#stopWatching()
    this.route.close?.()
    this.#dropLinks()
  }

  #dropLinks(): void {
    for (const link of this.#links.values()) link.destroy()
    this.#links.clear()
  }

  #linkTo(address: Address): Link {
    this.checkConnected()
    const known = this.#links.get(describe(address))
    if (known?.isUsable) return known
    const arrive = async (client: Client): Promise<void> => this.route.arrive?.(client, address)
    const link = outsideTask(() => new Link(this.settings.server.login, address, arrive))
    this.#links.set(describe(address), link)
    return link
  }

  async #evaluate(
    client: Client,
    script: Script,
    args: Argument[],
    isDetour: boolean,
  ): Promise<unknown> {
    const { bell } = this.settings
    const hasAllKeys = this.#hasDelays || script.makesDelays
    const keys = hasAllKeys ? this.settings.allKeys : this.settings.keys
    const { sha, source } = this.takesFlags ? script : script.withoutFlags
    const send = (...head: string[]): Promise<unknown> => {
      // If this is refused, so is the command behind it.
      if (isDetour) client.sendCommand(['ASKING']).catch(() => {})
      return client.sendCommand([...head, `${keys.length}`, ...keys, bell, ...args])
    }
    try {
      try {
        return await send('EVALSHA', sha)
      } catch (error) {
        if (!isReply(error, 'NOSCRIPT')) throw error
        return await send('EVAL', source)
      }
    } catch (error) {
      if (hasAllKeys || !isReply(error, HAS_DELAYS)) throw error
      this.#hasDelays = true
      return await this.#evaluate(client, script, args, isDetour)
    }
  }

  /** `WAIT` covers the writes of its own connection alone. */
  async #replicate(client: Client): Promise<void> {
    const wanted = this.settings.waitForReplicas
    if (wanted === 0) return
    const count = (await client.sendCommand(['WAIT', `${wanted}`, `${REPLICATION_MS}`])) as number
    if (count >= wanted) return
    throw new Unreplicated(`${count} replicas have the write, and waitForReplicas is ${wanted}`)
  }
}
