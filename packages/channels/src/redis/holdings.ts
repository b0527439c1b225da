import { randomUUID } from 'node:crypto'
import { clearInterval, setInterval } from 'node:timers'
import { outsideTask, type WaitOptions } from '@x/scheduler'
import type { Verdict } from '../durable/types.js'
import type { Connection } from './connection.js'
import { ACK, KEEP, MOST_PER_CALL, RELEASE, type Script } from './scripts.js'

/** The messages that this consumer holds, which it keeps from others for as long as it lives. */
export class Holdings {
  readonly consumer = randomUUID()
  readonly #connection: Connection
  readonly #ids = new Set<string>()
  readonly #heartbeat: NodeJS.Timeout
  /** Verdicts of one tick, which go to the server together. */
  readonly #gathering = new Map<Verdict, { ids: string[]; done: Promise<void> }>()
  readonly #underWay = new Set<Promise<void>>()

  constructor(connection: Connection, visibilityTimeout: number) {
    // A beat that fails is made up for by the next, or else the message is rightly given to another.
    const beat = (): void =>
      void this.#runAll(KEEP, [this.consumer], [...this.#ids], 0).catch(() => {})
    this.#connection = connection
    this.#heartbeat = outsideTask(() =>
      setInterval(beat, Math.min(visibilityTimeout / 3, 2 ** 30)).unref(),
    )
  }

  add(id: string): void {
    this.#ids.add(id)
  }

  /** Gives whether it was held. */
  forget(id: string): boolean {
    return this.#ids.delete(id)
  }

  /**
   * Tells the server, also from a cancelled task. If the server is away it keeps trying, and only
   * that wait can be cancelled. If it never arrives, the message is delivered again.
   */
  async settle(verdict: Verdict, ids: readonly string[], options?: WaitOptions): Promise<void> {
    const held = ids.filter((id) => this.forget(id))
    if (held.length === 0) return
    const head = verdict === 'ack' ? [] : [this.consumer, verdict === 'release' ? '1' : '0']
    const script = verdict === 'ack' ? ACK : RELEASE
    try {
      await this.#gather(verdict, held, (all) => this.#runAll(script, head, all, 0))
    } catch {
      await this.#runAll(script, head, held, undefined, options)
    }
  }

  /** Hands back all that is held, if the server is there, and stops the heartbeat. */
  async end(): Promise<void> {
    clearInterval(this.#heartbeat)
    const released = this.#runAll(RELEASE, [this.consumer, '1'], [...this.#ids], 0)
    this.#ids.clear()
    await Promise.allSettled([released, ...this.#underWay])
  }

  #gather(verdict: Verdict, ids: string[], send: (ids: string[]) => Promise<void>): Promise<void> {
    let batch = this.#gathering.get(verdict)
    if (!batch) {
      const all: string[] = []
      const done: Promise<void> = Promise.resolve()
        .then(() => {
          this.#gathering.delete(verdict)
          return send(all)
        })
        .finally(() => this.#underWay.delete(done))
      batch = { ids: all, done }
      this.#gathering.set(verdict, batch)
      this.#underWay.add(done)
    }
    for (const id of ids) batch.ids.push(id)
    return batch.done
  }

  async #runAll(
    script: Script,
    head: string[],
    ids: string[],
    patience: number | undefined,
    options?: WaitOptions,
  ): Promise<void> {
    for (let at = 0; at < ids.length; at += MOST_PER_CALL) {
      await this.#connection.run(
        script,
        [...head, ...ids.slice(at, at + MOST_PER_CALL)],
        options,
        patience,
      )
    }
  }
}
