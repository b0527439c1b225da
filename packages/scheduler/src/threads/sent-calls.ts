// The calls that one thread was sent and has not answered. protocol.ts explains their slots.
//
// Invariants:
// - They stand in the order in which they were sent, and there are at most `SLOTS` of them.
// - Each stays until its reply comes or the thread ends, even if nobody waits for it any more.
import { ownTimers } from '@x/internal'
import type { Offload } from './offload.js'
import { nextId, SLOTS, TAKEN_BACK } from './protocol.js'

export interface Sent {
  readonly id: number
  readonly call: Offload
  /**
   * - `awaited`: its caller waits for the reply.
   * - `takenBack`: the thread will skip it.
   * - `cancelled`: it had started when its caller left, and may still be cleaning up.
   */
  state: 'awaited' | 'takenBack' | 'cancelled'
  /** Ends the thread unless the reply comes first. Set once the caller has left. */
  killTimer: NodeJS.Timeout | undefined
}

export class SentCalls {
  /** Shared with the thread. */
  readonly slots = new Int32Array(new SharedArrayBuffer(SLOTS * 4))
  /** Oldest first. */
  readonly #list: Sent[] = []
  /** How many calls the thread may hold. Grows while they are quick, so that long ones stay balanced. */
  #depth = 1
  #lastId = 0

  get length(): number {
    return this.#list.length
  }

  get oldest(): Sent | undefined {
    return this.#list[0]
  }

  /** Whether a caller waits for one of them, or a cancelled one is still cleaning up. */
  get areNeeded(): boolean {
    return this.#list.some(({ state }) => state !== 'takenBack')
  }

  /** Whether the thread is at `sent`, and no caller waits for a call behind it. */
  isLastOfUse(sent: Sent): boolean {
    return this.oldest === sent && this.#list.every(({ state }) => state !== 'awaited')
  }

  /** Buffers that were moved cannot be sent again, so a call with those is never sent ahead. */
  hasRoomFor(call: Offload): boolean {
    return this.length < (call.transferList ? 1 : this.#depth)
  }

  /** Fills the slot of the next call, and gives its id. The id is used up only by `add`. */
  prepare(): number {
    const id = nextId(this.#lastId)
    Atomics.store(this.slots, id % SLOTS, id)
    return id
  }

  add(id: number, call: Offload): Sent {
    const sent: Sent = { id, call, state: 'awaited', killTimer: undefined }
    this.#lastId = id
    this.#list.push(sent)
    return sent
  }

  /** Gives false if the thread has started the call. */
  takeBack(sent: Sent): boolean {
    const { id } = sent
    if (Atomics.compareExchange(this.slots, id % SLOTS, id, TAKEN_BACK) !== id) return false
    sent.state = 'takenBack'
    return true
  }

  /** Takes back the calls behind the first that have not started, and gives them oldest first. */
  reclaim(): Offload[] {
    const returned: Offload[] = []
    for (const sent of this.#list.slice(1).reverse()) {
      if (sent.state === 'awaited' && this.takeBack(sent)) returned.push(sent.call)
    }
    this.#depth = 1
    return returned.reverse()
  }

  /** Forgets the call that has had its reply, and gives it. */
  answer(id: number, wasQuick: boolean): Sent | undefined {
    const index = this.#list.findIndex((sent) => sent.id === id)
    if (index < 0) return undefined
    const sent = (index === 0 ? this.#list.shift() : this.#list.splice(index, 1)[0]) as Sent
    this.#depth = wasQuick ? Math.min(this.#depth * 2, SLOTS) : 1
    release(sent)
    return sent
  }

  /** Forgets them all, since the thread has ended. Gives those that a caller waits for. */
  abandon(): Sent[] {
    const all = this.#list.splice(0)
    for (const sent of all) release(sent)
    return all.filter(({ state }) => state === 'awaited')
  }
}

function release(sent: Sent): void {
  ownTimers().clearTimeout(sent.killTimer)
  // A call that was taken back may by now stand in a queue, or on another thread.
  if (sent.state === 'awaited') sent.call.withdraw = undefined
}
