// Invariants:
// - Messages lie between HEAD and TAIL, two counts of bytes that only rise (modulo 2 ** 32). Each
//   follows its length, at a multiple of 8; its bytes may wrap around the end.
// - Senders take turns under one lock and receivers under another. A lock is held only within one
//   synchronous call, and is never waited for: a call that cannot get it reports BUSY.
// - One store, of TAIL or HEAD, commits an operation. A thread that dies before it has changed
//   nothing, so freeing its lock repairs the ring.
import { Buffer } from 'node:buffer'
import { threadId } from 'node:worker_threads'
import { OPENERS_SIZE, Openers } from './openers.js'

/** Why an operation did not happen. */
export const BLOCKED = 0
export const BUSY = 1
export const CLOSED = 2
export type Refusal = typeof BLOCKED | typeof BUSY | typeof CLOSED
export const SENT = 3

/** Indexes of 32-bit words. What different threads write lies on different cache lines. */
const SEND_LOCK = 0
const SENT_COUNT = 1
const TAIL = 16
const RECEIVE_LOCK = 32
const RECEIVED_COUNT = 33
const HEAD = 48
/** A bell wakes the threads that wait. It has two words: a count of its rings, and whether it is wanted. */
export const DATA_BELL = 64
export const ROOM_BELL = 66
/** 0 while open, then the id of the closing thread, then -1. */
const STATE = 68
const ERROR_SIZE = 69
const ERROR_AT = 576
/** In bytes: where the list of the threads that opened the channel lies. */
const OPENERS_AT = 6656
export const HEADER_SIZE = OPENERS_AT + OPENERS_SIZE
export const MESSAGE_HEADER = 8

/** V8 allocates a longer array some twenty times as slowly, so those come from Buffer's pool. */
const ON_HEAP = 64
const SPINS = 200
const SELF = threadId + 1

/** A queue of byte strings in shared memory, for any number of threads on either side. */
export class SharedRing {
  readonly size: number
  readonly #words: Int32Array
  readonly #bytes: Uint8Array
  readonly #openers: Openers
  /**
   * The bytes known to be free and to be filled. They save reading a word that the other side keeps
   * writing, and hold only while the counts show that no other thread has sent or received.
   */
  #free = 0
  #freeAtCount = 0
  #filled = 0
  #filledAtCount = 0

  constructor(memory: SharedArrayBuffer) {
    this.size = memory.byteLength - HEADER_SIZE
    this.#words = new Int32Array(memory)
    this.#bytes = new Uint8Array(memory)
    this.#openers = new Openers(memory, OPENERS_AT)
    this.#openers.add(threadId)
  }

  get length(): number {
    const received = Atomics.load(this.#words, RECEIVED_COUNT)
    return Math.max(0, (Atomics.load(this.#words, SENT_COUNT) - received) | 0)
  }

  get closed(): boolean {
    return Atomics.load(this.#words, STATE) === -1
  }

  /** What `close` was given. */
  get note(): string {
    return Buffer.from(
      this.#bytes.slice(ERROR_AT, ERROR_AT + (this.#words[ERROR_SIZE] as number)),
    ).toString()
  }

  push(message: Uint8Array): Refusal | typeof SENT {
    const words = this.#words
    if (!this.#lock(SEND_LOCK)) return BUSY
    const tail = words[TAIL] as number
    const needed = spaceFor(message.length)
    const refusal = this.closed ? CLOSED : this.#hasRoom(tail, needed) ? undefined : BLOCKED
    if (refusal === undefined) {
      const at = tail & (this.size - 1)
      words[(HEADER_SIZE + at) >>> 2] = message.length
      const room = this.size - at - MESSAGE_HEADER
      const fits = message.length <= room
      this.#bytes.set(fits ? message : message.subarray(0, room), HEADER_SIZE + at + MESSAGE_HEADER)
      if (!fits) this.#bytes.set(message.subarray(room), HEADER_SIZE)
      this.#free -= needed
      this.#freeAtCount = (this.#freeAtCount + 1) | 0
      words[SENT_COUNT] = this.#freeAtCount
      Atomics.store(words, TAIL, tail + needed)
    }
    Atomics.store(words, SEND_LOCK, 0)
    if (refusal !== undefined) return refusal
    this.#ringIfWanted(DATA_BELL)
    return SENT
  }

  /** Gives a copy of the oldest message. */
  pop(): Uint8Array | Refusal {
    const words = this.#words
    if (!this.#lock(RECEIVE_LOCK)) return BUSY
    const head = words[HEAD] as number
    let message: Uint8Array | Refusal
    try {
      message = this.#hasData(head) ? this.#copyOut(head) : this.#whyEmpty(head)
      if (typeof message !== 'number') {
        this.#filled -= spaceFor(message.length)
        this.#filledAtCount = (this.#filledAtCount + 1) | 0
        words[RECEIVED_COUNT] = this.#filledAtCount
        Atomics.store(words, HEAD, head + spaceFor(message.length))
      }
    } finally {
      Atomics.store(words, RECEIVE_LOCK, 0)
    }
    if (typeof message !== 'number') this.#ringIfWanted(ROOM_BELL)
    return message
  }

  /** Gives whether this call was the one that closed it. */
  close(note: string): boolean {
    if (Atomics.compareExchange(this.#words, STATE, 0, SELF) !== 0) return false
    const text = Buffer.from(note)
    this.#bytes.set(text, ERROR_AT)
    this.#words[ERROR_SIZE] = text.length
    Atomics.store(this.#words, STATE, -1)
    this.ring(DATA_BELL)
    this.ring(ROOM_BELL)
    return true
  }

  /** Frees what an ended thread held. Gives whether it had opened this ring. */
  forget(endedThread: number): boolean {
    if (!this.#openers.remove(endedThread)) return false
    for (const word of [SEND_LOCK, RECEIVE_LOCK, STATE]) {
      Atomics.compareExchange(this.#words, word, endedThread + 1, 0)
    }
    this.ring(DATA_BELL)
    this.ring(ROOM_BELL)
    return true
  }

  /** Asks for the bell to be rung. Try once more after this, then `listen` with the result. */
  want(bell: number): number {
    const rings = Atomics.load(this.#words, bell)
    Atomics.store(this.#words, bell + 1, 1)
    return rings
  }

  /** Resolves once the bell has rung since `want`. It does not hold the process open. */
  listen(bell: number, rings: number): Promise<unknown> {
    return Promise.resolve(
      (Atomics as unknown as AsyncAtomics).waitAsync(this.#words, bell, rings).value,
    )
  }

  ring(bell: number): void {
    Atomics.store(this.#words, bell + 1, 0)
    Atomics.add(this.#words, bell, 1)
    Atomics.notify(this.#words, bell)
  }

  #ringIfWanted(bell: number): void {
    if (Atomics.load(this.#words, bell + 1) === 1) this.ring(bell)
  }

  #lock(word: number): boolean {
    for (let spin = 0; spin < SPINS; spin++) {
      if (Atomics.compareExchange(this.#words, word, 0, SELF) === 0) return true
    }
    return false
  }

  #hasRoom(tail: number, needed: number): boolean {
    const count = this.#words[SENT_COUNT] as number
    if (count === this.#freeAtCount && needed <= this.#free) return true
    this.#freeAtCount = count
    this.#free = this.size - ((tail - Atomics.load(this.#words, HEAD)) | 0)
    return needed <= this.#free
  }

  #hasData(head: number): boolean {
    const count = this.#words[RECEIVED_COUNT] as number
    if (count === this.#filledAtCount && this.#filled > 0) return true
    this.#filledAtCount = count
    this.#filled = (Atomics.load(this.#words, TAIL) - head) | 0
    return this.#filled > 0
  }

  #whyEmpty(head: number): Refusal {
    if (!this.closed) return BLOCKED
    // A sender that saw the ring open may still be about to commit, or just have done so.
    const settled =
      Atomics.load(this.#words, SEND_LOCK) === 0 && Atomics.load(this.#words, TAIL) === head
    return settled ? CLOSED : BUSY
  }

  #copyOut(head: number): Uint8Array {
    const at = head & (this.size - 1)
    const length = this.#words[(HEADER_SIZE + at) >>> 2] as number
    const start = HEADER_SIZE + at + MESSAGE_HEADER
    const room = this.#bytes.length - start
    if (length <= Math.min(room, ON_HEAP)) return this.#bytes.slice(start, start + length)
    const { buffer, byteOffset } = Buffer.allocUnsafe(length)
    const message = new Uint8Array(buffer, byteOffset, length)
    message.set(this.#bytes.subarray(start, start + length))
    if (length > room)
      message.set(this.#bytes.subarray(HEADER_SIZE, HEADER_SIZE + length - room), room)
    return message
  }
}

interface AsyncAtomics {
  waitAsync(words: Int32Array, index: number, value: number): { value: Promise<string> | string }
}

function spaceFor(length: number): number {
  return MESSAGE_HEADER + ((length + 7) & ~7)
}
