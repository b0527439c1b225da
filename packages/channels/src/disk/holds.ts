import type { Hold } from '../durable/delivery.js'
import { copyOf } from './copy.js'
import type { Stored } from './segment.js'

/** One delivery of a stored message. */
export class DiskHold implements Hold {
  readonly message: Stored
  readonly attempt: number
  readonly bytes: Uint8Array
  /** Its index among the holds. */
  slot: number
  holder: Hold['holder'] = undefined
  /** Set while its delayed retry is being stored. It never rejects. */
  postponing: Promise<void> | undefined = undefined

  constructor(message: Stored, slot: number) {
    this.message = message
    this.attempt = message.attempts
    this.bytes = copyOf(message.bytes)
    this.slot = slot
  }

  /** Made on demand, since loops never ask and V8 caches the text of every number. */
  get id(): string {
    return `${this.message.id}`
  }
}

/**
 * The deliveries that have not ended. A `Set` would do, but its outgrown tables keep their entries
 * alive until a full collection, which doubles the time that a long backlog takes to drain.
 */
export class Holds {
  readonly #holds: DiskHold[] = []

  add(message: Stored): DiskHold {
    const hold = new DiskHold(message, this.#holds.length)
    this.#holds.push(hold)
    return hold
  }

  restore(hold: DiskHold): void {
    hold.slot = this.#holds.push(hold) - 1
  }

  /** Gives whether it was still held. */
  delete(hold: DiskHold): boolean {
    if (this.#holds[hold.slot] !== hold) return false
    const last = this.#holds.pop() as DiskHold
    if (last === hold) return true
    last.slot = hold.slot
    this.#holds[last.slot] = last
    return true
  }

  get size(): number {
    return this.#holds.length
  }

  list(): DiskHold[] {
    return [...this.#holds]
  }
}
