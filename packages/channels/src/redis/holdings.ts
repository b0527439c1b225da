import { randomUUID } from 'node:crypto'
import { ownTimers } from '@x/internal'
import { outsideTask, type WaitOptions } from '@x/scheduler'
import type { Quarantine } from '../durable/quarantine.js'
import type { Connection } from './connection.js'
import { KEEP } from './hold-scripts.js'
import { inChunks } from './script.js'
import { type Ending, type RedisHold, Verdicts } from './verdicts.js'

const isPostponing = (hold: RedisHold): boolean => hold.postponing !== undefined
const isOpen = (hold: RedisHold): boolean => !hold.ended
const isOpenAndOurs = (hold: RedisHold): boolean => !hold.ended && !hold.isLost

/** The messages that this consumer holds, which it keeps from others for as long as it lives. */
export class Holdings {
  readonly consumer = randomUUID()
  readonly verdicts: Verdicts
  readonly #connection: Connection
  readonly #quarantine: Quarantine
  readonly #onOwed: () => void
  /** A hold stays while its verdict is on the way, since until then a crash costs it an attempt. */
  readonly #held = new Map<string, RedisHold>()
  readonly #heartbeat: NodeJS.Timeout
  #beating = false
  #ended = false

  /** @param onOwed Called when a verdict is left for later. */
  constructor(connection: Connection, quarantine: Quarantine, onOwed: () => void) {
    const interval = Math.min(connection.settings.visibilityTimeout / 3, 2 ** 30)
    this.#connection = connection
    this.#quarantine = quarantine
    this.#onOwed = onOwed
    this.verdicts = new Verdicts(connection, this.consumer)
    this.#heartbeat = outsideTask(() =>
      ownTimers()
        .setInterval(() => void this.#beat(), interval)
        .unref(),
    )
  }

  get size(): number {
    return this.#held.size
  }

  get ids(): string[] {
    return [...this.#held.keys()]
  }

  /** The holds that have no verdict yet. */
  get open(): RedisHold[] {
    return [...this.#held.values()].filter(isOpen)
  }

  add(id: string, attempt: number, bytes: Uint8Array, isSuspect: boolean): RedisHold {
    const hold: RedisHold = {
      id,
      attempt,
      bytes,
      holder: undefined,
      isSuspect,
      ended: false,
      mayBeAcknowledged: false,
      isLost: false,
      detail: '',
      postponing: undefined,
    }
    // It can come to us again only by way of another consumer.
    const earlier = this.#held.get(id)
    if (earlier) this.#lose(earlier)
    this.#held.set(id, hold)
    return hold
  }

  /**
   * Tells the server, also from a cancelled task. If the server is away it keeps trying, and only
   * that wait can be cancelled. A verdict that its caller gives up on is told later.
   */
  settle(verdict: Ending, holds: RedisHold[], options?: WaitOptions): Promise<void> {
    return this.#conclude(verdict, holds, options, this.#oweAndThrow)
  }

  /** Acknowledges for a `receive`. It throws only if the messages are sure to come again. */
  consume(holds: RedisHold[], options?: WaitOptions): Promise<void> {
    return this.#conclude('ack', holds, options, (held, error) => {
      if (held.some((hold) => hold.mayBeAcknowledged)) return this.#owe('ack', held)
      this.#owe('release', held)
      throw error
    })
  }

  /** If it is refused, the message stays pending, and is met again after its visibility timeout. */
  async bury(hold: RedisHold, reason: string, options?: WaitOptions): Promise<void> {
    while (hold.postponing) await hold.postponing
    if (hold.ended) return
    hold.detail = reason
    await this.settle('bury', [hold], options)
  }

  /** Keeps trying as `settle` does. If it gives up, the message is still held. */
  async postpone(hold: RedisHold, delay: number, options?: WaitOptions): Promise<void> {
    while (hold.postponing) await hold.postponing
    if (hold.ended) return
    hold.detail = `${delay}`
    const stored = this.#conclude('postpone', [hold], options, (_, error) => {
      hold.ended = false
      throw error
    })
    const clear = (): void => {
      hold.postponing = undefined
    }
    hold.postponing = stored.then(clear, clear)
    await stored
  }

  /** Hands back all that is held, if the server is there, and stops the heartbeat. */
  async end(): Promise<void> {
    ownTimers().clearInterval(this.#heartbeat)
    this.#ended = true
    const { open } = this
    for (const { holder } of this.#held.values()) holder?.lose('the channel was disconnected')
    this.#forget(open)
    await this.verdicts.end(open)
  }

  #conclude(
    verdict: Ending,
    holds: RedisHold[],
    options: WaitOptions | undefined,
    onGivingUp: (held: RedisHold[], error: unknown, verdict: Ending) => void,
  ): Promise<void> {
    const postponing = holds.find(isPostponing)?.postponing
    if (postponing)
      return postponing.then(() => this.#conclude(verdict, holds, options, onGivingUp))
    const takesVerdict = verdict === 'ack' ? isOpen : isOpenAndOurs
    const held = holds.every(takesVerdict) ? holds : holds.filter(takesVerdict)
    for (const hold of holds) hold.ended = true
    if (held.length === 0 || this.#ended) return Promise.resolve()
    return this.verdicts.gather(verdict, held).then((failure) => {
      if (!failure) return this.#forget(held)
      return this.verdicts
        .insist(verdict, held, failure, options)
        .catch((error: unknown) => onGivingUp(held, error, verdict))
        .finally(() => this.#forget(held.filter(({ ended }) => ended)))
    })
  }

  readonly #oweAndThrow = (held: RedisHold[], error: unknown, verdict: Ending): never => {
    this.#owe(verdict, held)
    throw error
  }

  #owe(verdict: Ending, holds: RedisHold[]): void {
    this.verdicts.owe(verdict, holds)
    this.#onOwed()
  }

  #lose(hold: RedisHold): void {
    if (hold.ended) return
    hold.isLost = true
    this.#forget([hold])
    hold.holder?.lose('the message has gone to another consumer')
  }

  #forget(holds: RedisHold[]): void {
    for (const hold of holds) {
      // A message that was handed back may have come to us again already.
      if (this.#held.get(hold.id) === hold) this.#held.delete(hold.id)
      this.#quarantine.ended(hold)
    }
  }

  /**
   * A beat that fails is made up for by the next, or else the message is rightly given to another.
   * Beats do not overlap, since each write would restart the clock of a silent connection.
   */
  async #beat(): Promise<void> {
    if (this.#beating) return
    this.#beating = true
    await Promise.all(inChunks(this.open).map((holds) => this.#keep(holds)))
    this.#beating = false
  }

  async #keep(holds: RedisHold[]): Promise<void> {
    const ids = holds.map(({ id }) => id)
    const outcome = await this.#connection.attempt(KEEP, [this.consumer, ...ids])
    if (outcome.failure) return
    for (const index of outcome.reply as number[]) this.#lose(holds[index] as RedisHold)
  }
}
