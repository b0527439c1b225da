import { ChannelClosedError } from '@x/channels'
import { delay, Mutex, TimeoutError, withTimeout } from '@x/scheduler'
import { throughOutage } from './outage.js'
import type { Spool } from './spool.js'
import type { Target } from './target.js'

const BATCH_BYTES = 256 * 1024
const GATHER_BYTES = 32 * 1024
const GATHER_MS = 100
const SETTLE_MS = 2000

/** Moves lines from the queue to the target. */
export class Outflow {
  readonly #spool: Spool
  readonly #target: Target
  readonly #writing = new Mutex({ name: 'the target' })

  constructor(spool: Spool, target: Target) {
    this.#spool = spool
    this.#target = target
  }

  /** Runs until it is cancelled, or the target fails for good. */
  async run(): Promise<never> {
    const { backlog } = this.#spool
    const mayPass = (error: unknown): boolean =>
      this.#target.recovers && !(error instanceof ChannelClosedError)
    for (;;) {
      await backlog.ready()
      if (this.#target.gathers && backlog.queue.usedSpace < GATHER_BYTES) await delay(GATHER_MS)
      await throughOutage(() => this.#writing.withLock(() => this.#writeBatch()), mayPass)
    }
  }

  /** Stops writing, and waits a moment for a write that is under way. */
  async pause(): Promise<void> {
    this.#spool.backlog.queue.suspend()
    await withTimeout(SETTLE_MS, () => this.#writing.withLock(() => {})).catch((error: unknown) => {
      if (!(error instanceof TimeoutError)) throw error
    })
  }

  resume(): void {
    this.#spool.backlog.queue.resume()
  }

  reopen(): Promise<void> {
    return this.#writing.withLock(() => this.#target.reopen?.())
  }

  async #writeBatch(): Promise<void> {
    const { backlog } = this.#spool
    if (backlog.queue.suspended) return
    if (backlog.queue.length > 0)
      backlog.remove(await this.#target.write(backlog.oldest(BATCH_BYTES)))
    if (!this.#spool.isObsolete) return
    await this.#target.sync?.()
    await this.#spool.removeIfObsolete()
  }
}
