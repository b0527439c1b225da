import { randomUUID } from 'node:crypto'
import { ownTimers } from '@x/internal'
import { outsideTask, type WaitOptions } from '@x/scheduler'
import type { Quarantine } from '../durable/quarantine.js'
import type { Verdict } from '../durable/types.js'
import type { Connection } from './connection.js'
import { BURY, KEEP } from './hold-scripts.js'
import { inChunks } from './script.js'
import { type RedisHold, Verdicts } from './verdicts.js'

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
    return [...this.#held.values()].filter(({ ended }) => !ended)
  }

  add(id: string, attempt: number, bytes: Uint8Array, isSuspect: boolean): RedisHold {
    const hold = { id, attempt, bytes, isSuspect, ended: false, mayBeAcknowledged: false }
    this.#held.set(id, hold)
    return hold
  }

  /**
   * Tells the server, also from a cancelled task. If the server is away it keeps trying, and only
   * that wait can be cancelled. A verdict that its caller gives up on is told later.
   */
  settle(verdict: Verdict, holds: RedisHold[], options?: WaitOptions): Promise<void> {
    return this.#conclude(verdict, holds, options, (held, error) => {
      this.#owe(verdict, held)
      throw error
    })
  }

  /** Acknowledges for a `receive`. It throws only if the messages are sure to come again. */
  consume(holds: RedisHold[], options?: WaitOptions): Promise<void> {
    return this.#conclude('ack', holds, options, (held, error) => {
      if (held.some((hold) => hold.mayBeAcknowledged)) return this.#owe('ack', held)
      this.#owe('release', held)
      throw error
    })
  }

  /** If it fails, the message stays pending, and is met again after its visibility timeout. */
  async bury(hold: RedisHold, reason: string): Promise<void> {
    hold.ended = true
    await this.#connection.attempt(BURY, [hold.id, reason])
    this.#forget([hold])
  }

  /** Hands back all that is held, if the server is there, and stops the heartbeat. */
  async end(): Promise<void> {
    ownTimers().clearInterval(this.#heartbeat)
    this.#ended = true
    const { open } = this
    this.#forget(open)
    await this.verdicts.end(open)
  }

  #conclude(
    verdict: Verdict,
    holds: RedisHold[],
    options: WaitOptions | undefined,
    onGivingUp: (held: RedisHold[], error: unknown) => void,
  ): Promise<void> {
    const held = holds.filter(({ ended }) => !ended)
    if (held.length === 0 || this.#ended) return Promise.resolve()
    for (const hold of held) hold.ended = true
    return this.verdicts.gather(verdict, held).then((failure) => {
      if (!failure) return this.#forget(held)
      return this.verdicts
        .insist(verdict, held, failure, options)
        .catch((error: unknown) => onGivingUp(held, error))
        .finally(() => this.#forget(held))
    })
  }

  #owe(verdict: Verdict, holds: RedisHold[]): void {
    this.verdicts.owe(verdict, holds)
    this.#onOwed()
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
    const chunks = inChunks(this.open.map(({ id }) => id))
    await Promise.all(chunks.map((ids) => this.#connection.attempt(KEEP, [this.consumer, ...ids])))
    this.#beating = false
  }
}
