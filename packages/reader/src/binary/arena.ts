import { inspect } from 'node:util'
import { BufferOverflowError } from '@x/buffer'
import { checkCount, checkKeys, summary } from '@x/internal'
import { ARENA } from '../options.js'

/**
 * Memory for the arrays that a `Reader` reads, which `reset` makes free all at once.
 *
 * @example
 * ```ts
 * import { Arena, Reader } from '@x/reader'
 *
 * const allocator = new Arena()
 * const reader = new Reader(Uint8Array.of(1, 2), { allocator })
 * console.log(reader.bytes(2).join()) // => 1,2
 * allocator.reset() // The next read reuses that memory.
 * ```
 */
export class Arena {
  readonly #maxCapacity: number
  #bytes: Uint8Array
  /** @internal A read that fails sets it back. */
  used = 0

  /** It starts with `capacity` bytes, and grows up to `maxCapacity`, by default 64 MiB. */
  constructor(capacity = 64 * 1024, options?: { maxCapacity?: number | undefined }) {
    checkKeys('Arena', options, ARENA)
    this.#bytes = new Uint8Array(checkCount('capacity', capacity))
    this.#maxCapacity = checkCount(
      'maxCapacity',
      options?.maxCapacity ?? Math.max(capacity, 2 ** 26),
      capacity,
    )
  }

  /** The bytes that it holds before it has to grow. */
  get capacity(): number {
    return this.#bytes.length
  }

  /** Ends the life of every array that it gave. */
  reset(): void {
    this.used = 0
  }

  /** @internal Earlier arrays keep the old storage when it grows. */
  allocate(size: number): Uint8Array {
    const start = Math.ceil(this.used / 8) * 8
    const end = start + size
    if (end > this.#maxCapacity)
      throw new BufferOverflowError(end, "the arena's maxCapacity", this.#maxCapacity)
    if (end > this.capacity)
      this.#bytes = new Uint8Array(Math.min(Math.max(end, this.capacity * 2), this.#maxCapacity))
    this.used = end
    return this.#bytes.subarray(start, end)
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Arena', { used: this.used, capacity: this.capacity })
  }
}
