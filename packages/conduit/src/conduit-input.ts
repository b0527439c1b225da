// The reading side of a conduit.
//
// Invariants:
// - At most one read is under way. A second one is refused, and does not wait for a turn.
// - Each byte is delivered once, in order. What `peek` has seen, or what an earlier reader has read
//   ahead and gives up, goes back into the filter chain.
// - Bytes are lent only while no filter and no subclass's `read` stands in their way.
import { ConcurrentAccessError, EndOfInputError, EOF, type IoOptions, readSome } from '@x/buffer'
import {
  checkCount,
  checkWait,
  Handover,
  type Lender,
  type NoBytes,
  readUntilEnd,
} from '@x/internal'
import { proceed, throwIfCancelled } from '@x/scheduler'
import type { Conduit } from './conduit.js'
import type { DirectInput } from './direct.js'
import { checkUsable } from './errors.js'
import type { FilterChain } from './filter-chain.js'

/** Does the work of a conduit's reading methods, which `Conduit` documents. */
export class ConduitInput {
  /** Knows which reader has read ahead. Buffers and scanners sign in there as they read. */
  readonly handover: Handover
  /** Whether a `read` is under way. Only `read` changes it. */
  isReading = false
  readonly #conduit: Conduit
  readonly #chain: FilterChain
  /** `Conduit`'s own `read`, by which a subclass's is told. */
  readonly #plainRead: Conduit['read']
  /**
   * Where the next byte lies in the input that the filters give, for errors. Reading and lending
   * raise it, bytes that are put back lower it, and a seek sets it.
   */
  #offset = 0

  constructor(conduit: Conduit, chain: FilterChain, plainRead: Conduit['read']) {
    this.#conduit = conduit
    this.#chain = chain
    this.#plainRead = plainRead
    this.handover = new Handover(conduit, (bytes) => this.#takeBack(bytes))
  }

  async read(into: Uint8Array, options: IoOptions | undefined): Promise<number> {
    options = checkWait('Conduit.read', options)
    this.#checkRead(options)
    this.#takeTurn()
    this.isReading = true
    try {
      const count = await readSome(this.#chain.source, into, options)
      if (count > 0) this.#offset += count
      return await proceed(count)
    } finally {
      this.isReading = false
    }
  }

  async readExactly(into: Uint8Array, options: IoOptions | undefined): Promise<boolean> {
    options = checkWait('Conduit.readExactly', options)
    for (let done = 0; done < into.length; ) {
      const count = await this.#conduit.read(into.subarray(done), options)
      if (count === EOF && done === 0) return false
      if (count === EOF) {
        const wanted = `${into.length} bytes of ${this.#conduit.name}`
        throw new EndOfInputError(wanted, this.#offset - done, done)
      }
      done += count
    }
    return true
  }

  async peek(length: number, options: IoOptions | undefined): Promise<Uint8Array> {
    options = checkWait('Conduit.peek', options)
    if (this.isReading) throw new ConcurrentAccessError(`read ${this.#conduit.name}`)
    const head = new Uint8Array(checkCount('length', length))
    this.#takeTurn()
    const start = this.#offset
    let seen: number
    try {
      await this.#conduit.readExactly(head, options)
    } catch (error) {
      if (!(error instanceof EndOfInputError)) throw error
    } finally {
      // However the read ended, what it took goes back.
      seen = this.#offset - start
      this.#offset = start
      this.#chain.putBack(head.slice(0, seen))
    }
    return head.subarray(0, seen)
  }

  chunks(options: IoOptions | undefined): AsyncGenerator<Uint8Array, void> {
    const signal = checkWait('Conduit.chunks', options)?.signal
    const chunk = new Uint8Array(this.#conduit.bufferSize)
    const read = async (own: IoOptions): Promise<Uint8Array | undefined> => {
      const count = await this.#conduit.read(chunk, own)
      return count === EOF ? undefined : chunk.slice(0, count)
    }
    return readUntilEnd(read, signal)
  }

  /** The offer to hand over the arrays of `direct`, which `copy` and the text scanners take up. */
  lender(direct: DirectInput): Lender {
    const { arrival } = direct
    return {
      borrow: (max, options) => this.#borrow(direct, max, options),
      giveBack: (chunk) => direct.giveBack?.(chunk),
      wait: (options, nextStep) => arrival.wait(options, nextStep),
      holds: (nextStep) => arrival.holds(nextStep),
      wake: () => arrival.notify(),
    }
  }

  /** A seek has moved the conduit, so what a reader has read ahead is not what comes next. */
  movedTo(offset: number): void {
    this.handover.forget()
    this.#offset = offset
  }

  get #hasOwnRead(): boolean {
    return this.#conduit.read !== this.#plainRead
  }

  #borrow(direct: DirectInput, max: number, options: IoOptions | undefined): Uint8Array | NoBytes {
    if (!this.#chain.isPlainInput || this.#hasOwnRead) return 'read'
    this.#checkRead(options)
    const chunk = direct.take(max)
    if (typeof chunk !== 'string') this.#offset += chunk.length
    return chunk
  }

  /** Takes back what a reader gives up, and tells whether it could. */
  #takeBack(bytes: Uint8Array): boolean {
    // A subclass's own `read` may have changed them, and would do so again.
    if (this.#hasOwnRead) return false
    this.#offset -= bytes.length
    this.#chain.giveBack(bytes)
    return true
  }

  /** Gets back what another reader has read ahead. */
  #takeTurn(): void {
    this.handover.passTo()
    if (this.handover.restLength === 0) return
    throw new TypeError(
      `Cannot read ${this.#conduit.name} directly: an earlier reader has read ahead through its own read method. Read it through a BufferedInput`,
    )
  }

  #checkRead(options: IoOptions | undefined): void {
    const conduit = this.#conduit
    checkUsable(conduit, 'read', conduit.readable, 'it is not readable')
    throwIfCancelled(options)
    if (this.isReading) throw new ConcurrentAccessError(`read ${conduit.name}`)
  }
}
