import { crc32 } from 'node:zlib'
import type { Delivery } from '@x/channels/disk'
import { Outage } from './outage.js'

/** A mark stays for ever if its message never comes again, so the oldest are forgotten. */
const MOST_MARKS = 10_000

/**
 * Acknowledges messages whose lines have been passed on. A failure holds up nothing: the
 * acknowledgement is tried again later, and a message that comes again is not passed on twice.
 */
export class Receipts<T> {
  /** The marks of finished messages that the channel may still have. */
  readonly #finished = new Set<string>()
  readonly #owed: Delivery<T>[] = []
  readonly #outage = new Outage()
  readonly #bytesOf: (value: T) => Uint8Array

  constructor(bytesOf: (value: T) => Uint8Array) {
    this.#bytesOf = bytesOf
  }

  /** Also tries those again that have failed before. */
  async acknowledge(deliveries: Delivery<T>[] = []): Promise<void> {
    const all = [...this.#owed.splice(0), ...deliveries]
    if (all.length === 0) return
    const putOff = (delivery: Delivery<T>, error: unknown): void => {
      this.remember(delivery)
      this.#owed.push(delivery)
      this.#outage.begin(error, 'Some lines may come again after a restart')
    }
    await Promise.all(all.map((one) => one.ack().catch((error: unknown) => putOff(one, error))))
    if (this.#owed.length === 0) this.#outage.end()
  }

  /** Notes a finished message that could not be acknowledged. */
  remember(delivery: Delivery<T>): void {
    this.#finished.add(this.#mark(delivery))
    for (const oldest of this.#finished) {
      if (this.#finished.size <= MOST_MARKS) break
      this.#finished.delete(oldest)
    }
  }

  /** Gives the deliveries that are new, and acknowledges the others. */
  async sift(deliveries: Delivery<T>[]): Promise<Delivery<T>[]> {
    if (this.#finished.size === 0) return deliveries
    const fresh = deliveries.filter((one) => !this.#finished.has(this.#mark(one)))
    await this.acknowledge(deliveries.filter((one) => this.#finished.delete(this.#mark(one))))
    return fresh
  }

  /** A store that has lost its state may give an old id to a new message. */
  #mark({ id, value }: Delivery<T>): string {
    return `${id} ${crc32(this.#bytesOf(value))}`
  }
}
