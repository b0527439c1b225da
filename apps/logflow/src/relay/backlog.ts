// A line counts as received once the channel has confirmed it, and leaves the channel only once it
// is written.
import type { Delivery, DiskChannel, DiskChannelError } from '@x/channels/disk'
import { Condition, Mutex, suspend, type Waiter } from '@x/scheduler'
import { throughOutage } from './outage.js'
import { LINE_OVERHEAD, type Run, spaceOf, split } from './run.js'

const isDiskFull = (error: unknown): boolean => (error as DiskChannelError).code === 'ERR_DISK_FULL'

/** The lines between the clients and the target: their counts, and the limit of --queue-size. */
export class Backlog {
  /** Counts of lines, in this run. */
  restored = 0
  received = 0
  written = 0
  /** What the queued lines count toward the limit, with those that are being stored. */
  usedSpace = 0
  readonly limit: number
  readonly #channel: DiskChannel<Run>
  /** Clients that find the queue full take turns, so a long line is not starved by short ones. */
  readonly #turn = new Mutex({ name: 'room in the queue' })
  readonly #room = new Condition(new Mutex(), { name: 'lines to be written' })
  #writer: Waiter<void> | undefined
  #failure: { error: unknown } | undefined

  constructor(channel: DiskChannel<Run>, limit: number) {
    this.#channel = channel
    this.limit = limit
  }

  get queued(): number {
    return this.restored + this.received - this.written
  }

  /** Counts lines that an earlier run left in the channel. */
  restore(run: Run): void {
    this.restored += run.count
    this.usedSpace += spaceOf(run)
  }

  /**
   * Stores the lines in order, and waits while the queue or the disk is full. `onStored` gets the
   * count of each part that is safe.
   */
  async add(run: Run, onStored?: (count: number) => void): Promise<void> {
    for (let rest: Run | undefined = run; rest; ) {
      const [part, after] = await this.#reserve(rest)
      try {
        await throughOutage(() => this.#channel.send(part), isDiskFull)
      } catch (error) {
        this.usedSpace -= spaceOf(part)
        if ((error as Error).name === 'DiskChannelError') this.#failure ??= { error }
        this.#writer?.resume()
        throw error
      }
      this.received += part.count
      this.#writer?.resume()
      onStored?.(part.count)
      rest = after
    }
  }

  /** Waits for lines. Throws if the spool takes no more, which has to end the relay. */
  async ready(): Promise<void> {
    while (this.queued <= 0 && !this.#failure) {
      await suspend('lines to write', (waiter) => {
        this.#writer = waiter
      })
    }
    if (this.#failure) throw this.#failure.error
  }

  /** Holds the oldest runs. Acknowledge each when all its lines are written. */
  claim(): Promise<Delivery<Run>[]> {
    return this.#channel.claimMany(Infinity)
  }

  /** Waits until every line is written. */
  flushed(): Promise<void> {
    return until(this.#room, () => this.queued === 0)
  }

  countWritten(run: Run): void {
    this.written += run.count
    this.usedSpace -= spaceOf(run)
    this.#room.broadcast()
  }

  /** Waits until some of the first lines fit, and gives those and the rest. */
  #reserve(run: Run): Promise<[Run, Run | undefined]> {
    return this.#turn.withLock(async () => {
      for (;;) {
        const used = this.usedSpace
        let free = this.limit - used
        const fits = ({ length }: Uint8Array): boolean => {
          free -= length + LINE_OVERHEAD
          return free >= 0
        }
        const [part, rest] = spaceOf(run) <= free ? [run, undefined] : split(run, fits)
        if (part) {
          this.usedSpace += spaceOf(part)
          return [part, rest]
        }
        await until(this.#room, () => this.usedSpace < used)
      }
    })
  }
}

export function until(change: Condition, done: () => boolean): Promise<void> {
  return change.mutex.withLock(async () => {
    while (!done()) await change.wait()
  })
}
