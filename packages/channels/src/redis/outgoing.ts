import { Buffer } from 'node:buffer'
import type { MessageCodec } from '@x/containers'
import { MOST_PER_CALL } from './script.js'

/** We cannot see an upload move once the system has it, so it must be short even on a slow link. */
export const MOST_SEND_BYTES = 256 * 1024

/** The values of one send, and how far they have come. A second try of that send goes on with it. */
export class Outgoing<T> {
  /** The first values that are not confirmed may have arrived. */
  inDoubt = 0
  readonly #values: readonly T[]
  readonly #codec: MessageCodec<T>
  #confirmed = 0
  /** The same as `inDoubt`, of values that the server cannot tell us about. */
  #unknown = 0
  /** Copies, since a codec may reuse its array. */
  #encoded: Buffer[] = []

  constructor(values: readonly T[], codec: MessageCodec<T>) {
    this.#values = values
    this.#codec = codec
  }

  get left(): number {
    return this.#values.length - this.#confirmed
  }

  get unsent(): T[] {
    return this.#values.slice(this.#confirmed)
  }

  get maybeSent(): number {
    return Math.max(this.inDoubt, this.#unknown)
  }

  /** The next messages that are not confirmed, about as many as fit in one command. */
  next(): readonly Buffer[] {
    if (this.#encoded.length > 0) return this.#encoded
    const end = Math.min(this.#values.length, this.#confirmed + MOST_PER_CALL)
    const encoded: Buffer[] = []
    for (let at = this.#confirmed, size = 0; at < end && size < MOST_SEND_BYTES; at++) {
      const message = Buffer.from(this.#codec.encode(this.#values[at] as T))
      encoded.push(message)
      size += message.length
    }
    this.#encoded = encoded
    return encoded
  }

  confirm(count: number): void {
    this.#encoded.splice(0, count)
    this.#confirmed += count
    this.#unknown = Math.max(this.#unknown - count, 0)
    this.inDoubt = 0
  }

  /** The values in doubt are sent again, and count as `maybeSent` until that is confirmed. */
  stayInDoubt(): void {
    this.#unknown = this.maybeSent
    this.inDoubt = 0
  }

  /** Whether these are still its last values. */
  endsWith(values: readonly T[]): boolean {
    const start = this.#values.length - values.length
    const isSame = (value: T, i: number): boolean => Object.is(value, this.#values[start + i])
    return values.length >= this.left && values.every(isSame)
  }
}
