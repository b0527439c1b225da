import { randomUUID } from 'node:crypto'
import { ownTimers } from '@x/internal'
import { outsideTask, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import type { Hold } from '../durable/durable-receiver.js'
import type { Verdict } from '../durable/types.js'
import type { Connection } from './connection.js'
import type { Failure } from './failure.js'
import { endOfTurn } from './lane.js'
import { ACK, KEEP, RELEASE } from './receive-scripts.js'
import { inChunks, type Script } from './script.js'

export interface RedisHold extends Hold {
  ended: boolean
}

/** Gives the failure, if verdicts may not have arrived. */
type Told = Promise<Failure | undefined>

/** The messages that this consumer holds, which it keeps from others for as long as it lives. */
export class Holdings {
  readonly consumer = randomUUID()
  readonly #connection: Connection
  readonly #held = new Map<string, RedisHold>()
  readonly #heartbeat: NodeJS.Timeout
  #beating = false
  #ended = false
  #repeatedReleases = 0
  /** Verdicts of one turn, which go to the server together. */
  readonly #gathering = new Map<Verdict, { holds: RedisHold[]; done: Told }>()
  readonly #underWay = new Set<Told>()

  constructor(connection: Connection) {
    const interval = Math.min(connection.settings.visibilityTimeout / 3, 2 ** 30)
    this.#connection = connection
    this.#heartbeat = outsideTask(() =>
      ownTimers()
        .setInterval(() => void this.#beat(), interval)
        .unref(),
    )
  }

  get size(): number {
    return this.#held.size
  }

  /**
   * Take nothing meanwhile. A released message comes back with the same attempt, so the repeat
   * could not tell that new delivery from its own.
   */
  get isRepeatingRelease(): boolean {
    return this.#repeatedReleases > 0
  }

  add(id: string, attempt: number, bytes: Uint8Array): RedisHold {
    const hold = { id, attempt, bytes, ended: false }
    this.#held.set(id, hold)
    return hold
  }

  /** Gives whether it was still held. */
  forget(hold: RedisHold): boolean {
    if (hold.ended || this.#ended) return false
    hold.ended = true
    // If we were too slow to keep it, the message may have come to us a second time.
    if (this.#held.get(hold.id) === hold) this.#held.delete(hold.id)
    return true
  }

  /**
   * Tells the server, also from a cancelled task. If the server is away it keeps trying, and only
   * that wait can be cancelled. If it never arrives, the message is delivered again.
   */
  settle(verdict: Verdict, holds: RedisHold[], options?: WaitOptions): Promise<void> {
    const held = holds.filter((hold) => this.forget(hold))
    if (held.length === 0) return Promise.resolve()
    return this.#gather(verdict, held).then((failure) => {
      if (!failure) return undefined
      // A second try is usually quick, but not on a server that has just been silent.
      if (failure.wasSilence) throwIfCancelled(options)
      return this.#insist(verdict, held, options)
    })
  }

  /** Hands back all that is held, if the server is there, and stops the heartbeat. */
  async end(): Promise<void> {
    ownTimers().clearInterval(this.#heartbeat)
    this.#ended = true
    const released = this.#tell('release', [...this.#held.values()])
    this.#held.clear()
    await Promise.all([released, ...this.#underWay])
  }

  /**
   * A beat that fails is made up for by the next, or else the message is rightly given to another.
   * Beats do not overlap, since each write would restart the clock of a silent connection.
   */
  async #beat(): Promise<void> {
    if (this.#beating) return
    this.#beating = true
    const chunks = inChunks([...this.#held.keys()])
    await Promise.all(chunks.map((ids) => this.#connection.attempt(KEEP, [this.consumer, ...ids])))
    this.#beating = false
  }

  async #insist(verdict: Verdict, holds: RedisHold[], options?: WaitOptions): Promise<void> {
    const releases = verdict === 'release' ? 1 : 0
    this.#repeatedReleases += releases
    try {
      for (const chunk of inChunks(holds))
        await this.#connection.run(...this.#command(verdict, chunk), options)
    } finally {
      this.#repeatedReleases -= releases
    }
  }

  #gather(verdict: Verdict, holds: RedisHold[]): Told {
    let batch = this.#gathering.get(verdict)
    if (!batch) {
      const all: RedisHold[] = []
      const done: Told = endOfTurn()
        .then(() => {
          this.#gathering.delete(verdict)
          return this.#tell(verdict, all)
        })
        .finally(() => this.#underWay.delete(done))
      batch = { holds: all, done }
      this.#gathering.set(verdict, batch)
      this.#underWay.add(done)
    }
    for (const hold of holds) batch.holds.push(hold)
    return batch.done
  }

  /** Tries once. */
  async #tell(verdict: Verdict, holds: RedisHold[]): Promise<Failure | undefined> {
    const outcomes = await Promise.all(
      inChunks(holds).map((chunk) => this.#connection.attempt(...this.#command(verdict, chunk))),
    )
    return outcomes.find(({ failure }) => failure)?.failure
  }

  #command(verdict: Verdict, holds: RedisHold[]): [Script, string[]] {
    if (verdict === 'ack') return [ACK, holds.map(({ id }) => id)]
    const pairs = holds.flatMap(({ id, attempt }) => [id, `${attempt}`])
    return [RELEASE, [this.consumer, verdict === 'release' ? '1' : '0', ...pairs]]
  }
}
