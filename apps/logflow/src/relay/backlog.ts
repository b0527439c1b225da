// A line stays in the queue until it is written, so a snapshot always holds every line that was
// received and is not known to be out.
import { type ByteRingQueue, NotifyingByteQueue } from '@x/containers'
import { Condition, Mutex, suspend } from '@x/scheduler'

/** The lines between the clients and the target. */
export class Backlog {
  /** Counts of lines, in this run. */
  readonly restored: number
  received = 0
  written = 0
  readonly queue: NotifyingByteQueue
  readonly #ring: ByteRingQueue
  /** Clients that find the queue full take turns, so a long line is not starved by short ones. */
  readonly #turn = new Mutex({ name: 'room in the queue' })
  readonly #progress = new Condition(new Mutex(), { name: 'lines to be written' })

  constructor(ring: ByteRingQueue) {
    this.#ring = ring
    this.queue = new NotifyingByteQueue(ring)
    this.restored = ring.length
  }

  /** Queues the lines in order, and waits while it is full. `onQueued` sees each go in. */
  async add(lines: Iterable<Uint8Array>, onQueued?: () => void): Promise<void> {
    using _ = await this.#turn.lock()
    for (const line of lines) {
      while (!this.queue.push(line)) await this.#until(() => this.queue.willFit(line.length))
      this.received++
      onQueued?.()
    }
  }

  /** Waits until there are lines, and the queue is not paused. */
  ready(): Promise<void> {
    return suspend('lines to write', (waiter) => {
      const wake = (): void => waiter.resume()
      this.queue.ready(wake)
      return () => this.queue.unregister(wake)
    })
  }

  /** Views of the oldest lines, of about `size` bytes together. They are valid until `remove`. */
  oldest(size: number): Uint8Array[] {
    const lines: Uint8Array[] = []
    let total = 0
    for (const line of this.#ring) {
      lines.push(line)
      total += line.length + 1
      if (total >= size) break
    }
    return lines
  }

  /** The oldest `count` lines are written. */
  remove(count: number): void {
    for (let i = 0; i < count; i++) this.#ring.pop()
    this.written += count
    this.#progress.broadcast()
  }

  /** Waits until the lines that are queued now are written. */
  flushed(): Promise<void> {
    const target = this.written + this.queue.length
    return this.#until(() => this.written >= target)
  }

  #until(done: () => boolean): Promise<void> {
    return this.#progress.mutex.withLock(async () => {
      while (!done()) await this.#progress.wait()
    })
  }
}
