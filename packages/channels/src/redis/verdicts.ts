import { warnOnce } from '@x/internal'
import { throwIfCancelled, type WaitOptions } from '@x/scheduler'
import type { Hold } from '../durable/delivery.js'
import type { Verdict } from '../durable/types.js'
import type { Connection, Outcome } from './connection.js'
import type { Failure } from './failure.js'
import { ACK, Acknowledged, BURY, POSTPONE, RELEASE } from './hold-scripts.js'
import { endOfTurn } from './lane.js'
import { inChunks, inCopyChunks } from './script.js'

export interface RedisHold extends Hold {
  /** It runs alone, since it was held during earlier crashes. */
  readonly isSuspect: boolean
  /** It has its verdict, which the server may not know yet. */
  ended: boolean
  /** An acknowledgement of it has reached the server, or may have. */
  mayBeAcknowledged: boolean
  /** The message has gone to another consumer, so no verdict but an acknowledgement counts. */
  isLost: boolean
  /** The delay of its `postpone`, or the reason of its `bury`. */
  detail: string
  /** Set while a `postpone` is under way, whose failure would leave the message held. */
  postponing: Promise<void> | undefined
}

/** Every way in which a consumer ends a hold. */
export type Ending = Verdict | 'postpone' | 'bury'

const chunksOf = (verdict: Ending, holds: RedisHold[]): RedisHold[][] =>
  verdict === 'postpone' || verdict === 'bury' ? inCopyChunks(holds) : inChunks(holds)

/** Gives the failure, if verdicts may not have arrived. */
type Told = Promise<Failure | undefined>

/** Brings this consumer's verdicts to the server. */
export class Verdicts {
  readonly #connection: Connection
  readonly #consumer: string
  #repeatedReleases = 0
  /** Verdicts of one turn, which go to the server together. */
  readonly #gathering = new Map<Ending, { holds: RedisHold[]; done: Told }>()
  readonly #underWay = new Set<Told>()
  /** Verdicts whose callers have given up. The take lane brings them once the server is back. */
  #owed: { verdict: Ending; holds: RedisHold[] }[] = []

  constructor(connection: Connection, consumer: string) {
    this.#connection = connection
    this.#consumer = consumer
  }

  /**
   * Take nothing meanwhile. A released message comes back with the same attempt, so the repeat
   * could not tell that new delivery from its own.
   */
  get isRepeatingRelease(): boolean {
    return this.#repeatedReleases > 0
  }

  get areOwed(): boolean {
    return this.#owed.length > 0
  }

  /** Tries once, together with the other verdicts of this turn. */
  gather(verdict: Ending, holds: RedisHold[]): Told {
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

  /** Keeps trying after the first try has ended with `failure`. */
  async insist(
    verdict: Ending,
    holds: RedisHold[],
    failure: Failure,
    options?: WaitOptions,
  ): Promise<void> {
    // A second try is usually quick, but not on a server that has just been silent.
    if (failure.wasSilence) throwIfCancelled(options)
    const releases = verdict === 'release' ? 1 : 0
    this.#repeatedReleases += releases
    try {
      for (const chunk of chunksOf(verdict, holds))
        await this.#connection.persist(() => this.#attempt(verdict, chunk), options)
    } finally {
      this.#repeatedReleases -= releases
    }
  }

  owe(verdict: Ending, holds: RedisHold[]): void {
    this.#owed.push({ verdict, holds })
  }

  /** Tries the owed verdicts once. One that the server refuses is dropped. */
  async tellOwed(): Told {
    const owed = this.#owed
    this.#owed = []
    let passing: Failure | undefined
    await Promise.all(
      owed.map(async ({ verdict, holds }) => {
        const failure = await this.gather(verdict, holds)
        if (!failure || failure.kind === 'refused') return
        this.owe(verdict, holds)
        passing = failure
      }),
    )
    return passing
  }

  /** Releases these, and gives every other verdict a last chance to arrive. */
  async end(held: RedisHold[]): Promise<void> {
    await Promise.all([this.#tell('release', held), this.tellOwed(), ...this.#underWay])
  }

  async #tell(verdict: Ending, holds: RedisHold[]): Told {
    const outcomes = await Promise.all(
      chunksOf(verdict, holds).map((chunk) => this.#attempt(verdict, chunk)),
    )
    return outcomes.find(({ failure }) => failure)?.failure
  }

  #attempt(verdict: Ending, holds: RedisHold[]): Promise<Outcome> {
    if (verdict === 'ack') return this.#acknowledge(holds)
    if (verdict === 'postpone' || verdict === 'bury') {
      const args = [this.#consumer]
      for (const { id, attempt, detail } of holds) args.push(id, `${attempt}`, detail)
      return this.#connection.attempt(verdict === 'bury' ? BURY : POSTPONE, args)
    }
    const isRelease = verdict === 'release'
    const args = [this.#consumer, isRelease ? '1' : '0']
    for (const { id, attempt, isSuspect } of holds)
      args.push(id, `${attempt}`, isRelease && isSuspect ? '1' : '0')
    return this.#connection.attempt(RELEASE, args)
  }

  async #acknowledge(holds: RedisHold[]): Promise<Outcome> {
    const ids = holds.map(({ id }) => id)
    const outcome = await this.#connection.attempt(ACK, ids)
    if (outcome.failure && !outcome.failure.inDoubt) return outcome
    if (!outcome.failure && outcome.reply !== Acknowledged.all) {
      // A repeat finds those gone that the try before it has deleted.
      const isRepeat = holds.some((hold) => hold.mayBeAcknowledged)
      if (!isRepeat || outcome.reply === Acknowledged.afterBurial) this.#warnOfLateness()
    }
    for (const hold of holds) hold.mayBeAcknowledged = true
    return outcome
  }

  #warnOfLateness(): void {
    const { target, visibilityTimeout } = this.#connection.settings
    warnOnce(
      'X_REDIS_LATE_ACK',
      `A message of ${target} was acknowledged after it had been finished elsewhere or given up on, so its work may have run twice. ` +
        `A consumer was busy or cut off for longer than visibilityTimeout (${visibilityTimeout} ms). Raise that, or move long synchronous work to a thread`,
    )
  }
}
