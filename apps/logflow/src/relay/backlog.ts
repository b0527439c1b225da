// A line counts as received once the channel has confirmed it, and leaves the channel only once it
// is written.
import type { Delivery } from '@x/channels/disk'
import { Condition, Mutex, suspend, type Waiter } from '@x/scheduler'
import { formatCount, warn } from '../terminal.js'
import { Outage } from './outage.js'
import { isDiskTrouble, type Queue } from './queue.js'
import { LINE_OVERHEAD, type Run, spaceOf, split } from './run.js'

/** The lines between the clients and the target: their counts, and the limit of --queue-size. */
export class Backlog {
  /** Counts of lines, in this run. */
  restored = 0
  received = 0
  written = 0
  readonly limit: number
  readonly #queue: Queue
  /** Lines that have left the queue unwritten, as damaged ones do. */
  #lost = 0
  /** What the queued lines count toward the limit, and those that are being stored. */
  #queuedSpace = 0
  #reservedSpace = 0
  /** The sends that have begun, and those that have ended, whichever way. */
  #sendsBegun = 0
  #sendsEnded = 0
  readonly #storing = new Outage()
  readonly #syncing = new Outage()
  readonly #reading = new Outage()
  /** Clients that find the queue full take turns, so a long line is not starved by short ones. */
  readonly #turn = new Mutex({ name: 'room in the queue' })
  readonly #room = new Condition(new Mutex(), { name: 'lines to be written' })
  #writer: Waiter<void> | undefined

  constructor(queue: Queue, limit: number) {
    this.#queue = queue
    this.limit = limit
  }

  get queued(): number {
    return this.restored + this.received - this.written - this.#lost
  }

  get usedSpace(): number {
    return this.#queuedSpace + this.#reservedSpace
  }

  /** Counts lines that an earlier run left in the channel. */
  restore(run: Run): void {
    this.restored += run.count
    this.#queuedSpace += spaceOf(run)
  }

  /**
   * Stores the lines in order, and waits while the queue is full or its disk in trouble. `onStored`
   * gets the count of each part that is safe.
   */
  async add(run: Run, onStored?: (count: number) => void): Promise<void> {
    for (let rest: Run | undefined = run; rest; ) {
      const [part, after] = await this.#reserve(rest)
      try {
        await this.#storing.through(() => this.#send(part), isDiskTrouble)
      } catch (error) {
        this.#reservedSpace -= spaceOf(part)
        throw error
      }
      onStored?.(part.count)
      rest = after
    }
  }

  /** Syncs the queue, and waits while its disk is in trouble. */
  sync(): Promise<void> {
    return this.#syncing.through(() => this.#queue.sync(), isDiskTrouble)
  }

  /** Waits for lines. Only the writer calls it, and only while it holds none. */
  async ready(): Promise<void> {
    for (;;) {
      const ended = this.#sendsEnded
      const count = await this.#queue
        .count()
        // The claim meets the same trouble, and waits for it to pass.
        .catch((error: unknown) => (isDiskTrouble(error) ? Infinity : Promise.reject(error)))
      if (count > 0) return
      if (this.#sendsBegun === ended) this.#countAsEmpty()
      if (this.#sendsEnded !== ended) continue
      await suspend('lines to write', (waiter) => {
        this.#writer = waiter
      })
    }
  }

  /** Something other than `add` may have put a message into the queue. */
  wakeWriter(): void {
    this.#writer?.resume()
  }

  /** Holds the oldest runs, if there are any. Acknowledge each when all its lines are written. */
  claim(): Promise<Delivery<Run>[]> {
    return this.#reading.through(() => this.#queue.claim(), isDiskTrouble)
  }

  /** Waits until every line is written. */
  flushed(): Promise<void> {
    return until(this.#room, () => this.queued === 0)
  }

  countWritten(run: Run): void {
    this.written += run.count
    this.#queuedSpace -= spaceOf(run)
    this.#room.broadcast()
  }

  async #send(run: Run): Promise<void> {
    this.#sendsBegun++
    try {
      await this.#queue.send(run)
      this.received += run.count
      this.#reservedSpace -= spaceOf(run)
      this.#queuedSpace += spaceOf(run)
    } finally {
      this.#sendsEnded++
      this.#writer?.resume()
    }
  }

  /** A damaged message does not say how many lines it had. That shows when the queue is empty. */
  #countAsEmpty(): void {
    const { queued } = this
    if (queued === 0 && this.#queuedSpace === 0) return
    if (queued > 0) warn(`Lost ${formatCount(queued)} lines to damage in the queue`)
    this.#lost += queued
    this.#queuedSpace = 0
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
          this.#reservedSpace += spaceOf(part)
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
