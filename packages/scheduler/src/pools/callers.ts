// The callers who wait for a resource, first come, first served. The oldest of them are each paired
// with a slot that is being made ready, and the others are in the queue proper. A slot that loses
// its caller is spare: whoever is oldest gets what it brings, but nobody depends on it, as it may hang.
import type { TaskNode } from '../tasks/task-node.js'
import { Wait, WaitQueue } from '../tasks/wait.js'
import type { Slot } from './slot.js'

export class Caller<T = unknown> extends Wait<T> {
  /** Rises in the order of arrival. */
  ticket = 0
}

export class Callers<T> extends WaitQueue {
  /** The caller and the slot at one index are a pair. */
  readonly #paired: Caller[] = []
  readonly #slots: Slot<T>[] = []
  /** For each spare slot, whether a caller has given up on it. */
  readonly #spare = new Map<Slot<T>, boolean>()
  readonly #onGivenUp: () => void
  #lastTicket = 0
  /** What the last ticket was when a caller was last served. */
  #servedAt = 0

  constructor(what: string, movers: () => Iterable<TaskNode>, onGivenUp: () => void) {
    super(what, movers)
    this.#onGivenUp = onGivenUp
  }

  /** With those that have a slot. */
  get total(): number {
    return this.#paired.length + this.length
  }

  get hasSpare(): boolean {
    return this.#spare.size > 0
  }

  add(caller: Caller): void {
    caller.ticket = ++this.#lastTicket
    this.push(caller)
  }

  /** Gives a slot to the first caller in the queue. */
  pair(slot: Slot<T>): void {
    slot.lastTicket = this.#lastTicket
    this.#paired.push(this.shift() as Caller)
    this.#slots.push(slot)
  }

  /** Forgets a slot. If it had a caller, the newest of the paired callers returns to the queue. */
  unpair(slot: Slot<T>): void {
    if (this.#forget(slot)) this.unshift(this.#paired.pop() as Caller)
  }

  /** Lets a caller, if there is one, stop depending on the slot that has taken longest. */
  spareOldestSlot(): void {
    const [slot] = this.#slots
    if (slot === undefined) return
    this.unpair(slot)
    this.#spare.set(slot, false)
  }

  /**
   * The spare slots that may be stopped: a caller has given up on each, and all who waited when it
   * began have left. Without the second rule, a long queue of impatient callers would stop each
   * `open` as soon as it began.
   */
  abandonedSlots(): Slot<T>[] {
    const oldestTicket = (this.first as Caller | undefined)?.ticket ?? Infinity
    const abandoned: Slot<T>[] = []
    for (const [slot, isGivenUp] of this.#spare) {
      if (isGivenUp && slot.lastTicket < oldestTicket) abandoned.push(slot)
    }
    return abandoned
  }

  /** Takes the oldest caller, to be served. */
  takeOldest(): Wait | undefined {
    this.#servedAt = this.#lastTicket
    if (this.#paired.length === 0) return this.shift()
    this.#spare.set(this.#slots.shift() as Slot<T>, false)
    return this.#paired.shift()
  }

  /** Forgets a slot. If it had a caller, takes the oldest; the other slots keep a caller each. */
  takeOldestFor(slot: Slot<T>): Wait | undefined {
    return this.#forget(slot) ? this.#paired.shift() : undefined
  }

  /** A wait is over. If its caller was not taken, it has given up. */
  override remove(wait: Wait): boolean {
    const wasQueued = super.remove(wait)
    if (wait.pending || (!wasQueued && !this.#unpairCaller(wait as Caller))) return wasQueued
    // If nobody was served in all its wait, the spare slots have let it down too.
    if ((wait as Caller).ticket > this.#servedAt) {
      for (const slot of this.#spare.keys()) this.#spare.set(slot, true)
    }
    this.#onGivenUp()
    return true
  }

  #unpairCaller(caller: Caller): boolean {
    const index = this.#paired.length === 0 ? -1 : this.#paired.indexOf(caller)
    if (index < 0) return false
    this.#paired.splice(index, 1)
    this.#spare.set(this.#slots.splice(index, 1)[0] as Slot<T>, true)
    return true
  }

  /** Gives whether the slot had a caller. */
  #forget(slot: Slot<T>): boolean {
    this.#spare.delete(slot)
    const index = this.#slots.indexOf(slot)
    if (index >= 0) this.#slots.splice(index, 1)
    return index >= 0
  }
}
