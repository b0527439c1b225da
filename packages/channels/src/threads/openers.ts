/** One word that is set once the list has overflowed, then one for each thread. */
const WORDS = 4096
const OVERFLOWED = 0
const FREE = 0

export const OPENERS_SIZE = WORDS * Int32Array.BYTES_PER_ELEMENT

/**
 * The threads that have opened a ring, in its shared memory. Each writes its own id, and whoever
 * watches it removes that. Should unwatched threads fill the list, every thread counts as an opener
 * from then on: an error too many is better than a wait that never ends.
 */
export class Openers {
  readonly #words: Int32Array

  constructor(memory: SharedArrayBuffer, at: number) {
    this.#words = new Int32Array(memory, at, WORDS)
  }

  add(threadId: number): void {
    const words = this.#words
    if (words.includes(threadId + 1, 1)) return
    for (let at = words.indexOf(FREE, 1); at > 0; at = words.indexOf(FREE, at + 1)) {
      if (Atomics.compareExchange(words, at, FREE, threadId + 1) === FREE) return
    }
    Atomics.store(words, OVERFLOWED, 1)
  }

  /** Gives whether the thread had opened the ring. */
  remove(threadId: number): boolean {
    const words = this.#words
    const at = words.indexOf(threadId + 1, 1)
    if (at < 0) return Atomics.load(words, OVERFLOWED) === 1
    return Atomics.compareExchange(words, at, threadId + 1, FREE) === threadId + 1
  }
}
