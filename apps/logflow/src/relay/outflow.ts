import { ChannelClosedError } from '@x/channels'
import type { Delivery } from '@x/channels/disk'
import { Condition, delay, Mutex, shield, TimeoutError, withTimeout } from '@x/scheduler'
import { until } from './backlog.js'
import { unwritten } from './bookmark.js'
import { Outage } from './outage.js'
import { type Run, split } from './run.js'
import type { Spool } from './spool.js'
import type { Target } from './target.js'

const BATCH_BYTES = 512 * 1024
const BATCH_MS = 3
/** The same for a target that `gathers`. */
const GATHER_BYTES = 32 * 1024
const GATHER_MS = 100
const SETTLE_MS = 2000

/** A message that is held, and those of its lines that are not written yet. */
interface Held {
  readonly delivery: Delivery<Run>
  rest: Run
}

/** Moves lines from the queue to the target. */
export class Outflow {
  paused = false
  readonly #spool: Spool
  readonly #target: Target
  readonly #writing = new Mutex({ name: 'the target' })
  readonly #resumed = new Condition(new Mutex(), { name: 'the command resume' })
  readonly #outage = new Outage()
  #batch: Held[] = []
  /** The first lines of the batch that the target has, while their sync has not worked yet. */
  #unrecorded = 0
  /** Up to this count, lines are on the disk in the spool, and must be so in the target too. */
  #syncsUpTo: number

  constructor(spool: Spool, target: Target, syncs: boolean) {
    this.#spool = spool
    this.#target = target
    this.#syncsUpTo = syncs ? Infinity : spool.backlog.restored
  }

  /** Runs until it is cancelled, or the target fails for good. */
  async run(): Promise<never> {
    const { backlog } = this.#spool
    const mayPass = (error: unknown): boolean =>
      this.#target.recovers && !(error instanceof ChannelClosedError)
    const write = async (): Promise<void> => {
      await this.#unpaused()
      await this.#writing.withLock(() => this.#writeBatch())
    }
    for (;;) {
      await backlog.ready()
      await this.#unpaused()
      await this.#gather()
      this.#batch = (await backlog.claim()).map((delivery) => this.#hold(delivery))
      while (this.#batch.length > 0) await this.#outage.through(write, mayPass)
    }
  }

  /** Syncs the target for the last time, after `run` has ended. */
  async finish(): Promise<void> {
    await this.#target.sync?.()
    await this.#record()
  }

  /** Stops writing, and waits a moment for a write that is under way. */
  async pause(): Promise<void> {
    this.paused = true
    await withTimeout(SETTLE_MS, () => this.#writing.withLock(() => {})).catch((error: unknown) => {
      if (!(error instanceof TimeoutError)) throw error
    })
  }

  resume(): void {
    this.paused = false
    this.#resumed.broadcast()
  }

  reopen(): Promise<void> {
    return this.#writing.withLock(() => this.#target.reopen?.())
  }

  /** Puts the queue on the disk, and gives the number of its lines. */
  async save(): Promise<number> {
    const { queued, written } = this.#spool.backlog
    this.#syncsUpTo = Math.max(this.#syncsUpTo, written + queued)
    await this.#spool.queue.sync()
    return queued
  }

  #unpaused(): Promise<void> {
    return until(this.#resumed, () => !this.paused)
  }

  /** Lets a few more lines come, since each batch costs several system calls. */
  async #gather(): Promise<void> {
    const { usedSpace, limit, written, restored } = this.#spool.backlog
    // Restored messages may come one by one, and must not each wait.
    if (written < restored) return
    if (this.#target.gathers && usedSpace < GATHER_BYTES) await delay(GATHER_MS)
    else if (usedSpace < Math.min(BATCH_BYTES, limit / 8)) await delay(BATCH_MS)
  }

  #hold(delivery: Delivery<Run>): Held {
    const rest = unwritten(delivery.id, delivery.value, this.#spool.progress)
    return { delivery, rest: rest ?? delivery.value }
  }

  async #writeBatch(): Promise<void> {
    const { backlog, bookmark } = this.#spool
    const [first] = this.#batch
    if (this.paused || !first) return
    if (this.#unrecorded === 0) {
      this.#unrecorded = await this.#target.write(
        this.#batch.map(({ rest }) => rest),
        (span) => bookmark.set({ ...progressOf(first), span }),
      )
    }
    // Lines that are written have to be recorded, even if the relay is stopping.
    await shield(async () => {
      if (backlog.written < this.#syncsUpTo) await this.#target.sync?.()
      await this.#record()
    })
  }

  async #record(): Promise<void> {
    const { backlog, bookmark, queue } = this.#spool
    const count = this.#unrecorded
    if (count === 0) return
    this.#unrecorded = 0
    const finished: Delivery<Run>[] = []
    const written: Run[] = []
    for (let left = count; left > 0; ) {
      const held = this.#batch[0] as Held
      const [done = held.rest, rest] =
        left >= held.rest.count ? [] : split(held.rest, (_, index) => index < left)
      written.push(done)
      left -= done.count
      if (rest) held.rest = rest
      else finished.push((this.#batch.shift() as Held).delivery)
    }
    await queue.acknowledge(finished)
    if (this.#batch[0]) await bookmark.set(progressOf(this.#batch[0]))
    for (const run of written) backlog.countWritten(run)
  }
}

function progressOf({ delivery, rest }: Held): { id: string; lines: number } {
  return { id: delivery.id, lines: delivery.value.count - rest.count }
}
