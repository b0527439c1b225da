// Finds out when a record that arrives in pieces is all there, in linear time. Reading it again at
// every refill would be quadratic. So a walk reads each part once, throws the value away, and
// remembers where it stands. The record is then read whole, once.
import { BufferUnderflowError } from '@x/buffer'
import type { Readable, Reader } from './reader.js'

/** Yields the parts of one value in order, and gets the value of each that has no parts itself. */
export type Parts = Generator<Readable<unknown>, void, unknown>

/** The codecs that can be walked in parts. Any other is read again from its own start. */
export const partsOf = new WeakMap<Readable<unknown>, (reader: Reader) => Parts>()

/**
 * A part is tried whole before it is taken apart. In a deep record each level would so read the same
 * bytes again. After this many misses on one refill, parts are taken apart untried.
 */
const MAX_MISSES = 8

export class Walk {
  readonly #reader: Reader
  /** The values that are open, outermost first. */
  readonly #stack: Parts[] = []
  /** The part that is due, and what the reader had before it. */
  #part: Readable<unknown>
  #walked = 0
  #state: { little: boolean; left: number; depth: number } | undefined

  constructor(reader: Reader, codec: Readable<unknown>) {
    this.#reader = reader
    this.#part = codec
  }

  /**
   * Goes on as far as the buffer allows, and consumes nothing. Gives the bytes that the record needs
   * at least, or 0 if it is all there.
   */
  advance(): number {
    const reader = this.#reader
    const { buffer, budget, little } = reader
    const start = buffer.position
    budget.open(reader.offset)
    if (this.#state)
      ({ little: reader.little, left: budget.left, depth: budget.depth } = this.#state)
    buffer.consume(this.#walked)
    try {
      const needed = this.#walk()
      this.#walked = buffer.position - start
      this.#state = { little: reader.little, left: budget.left, depth: budget.depth }
      return needed === 0 ? 0 : this.#walked + needed
    } finally {
      buffer.position = start
      reader.little = little
      budget.close()
    }
  }

  #walk(): number {
    const reader = this.#reader
    const { buffer, budget, arena } = reader
    let misses = 0
    for (;;) {
      const [position, left, used] = [buffer.position, budget.left, arena?.used ?? 0]
      let value: unknown
      let parts = misses < MAX_MISSES ? undefined : partsOf.get(this.#part)
      try {
        if (!parts) value = this.#part.read(reader)
      } catch (error) {
        if (!(error instanceof BufferUnderflowError)) throw error
        const needed = buffer.position - position + error.needed
        buffer.position = position
        budget.left = left
        parts = partsOf.get(this.#part)
        if (!parts) return Math.max(needed, buffer.readable + 1)
        misses++
      } finally {
        if (arena) arena.used = used
      }
      if (parts) this.#stack.push(parts(reader))
      let step = this.#stack.at(-1)?.next(value)
      while (step?.done) {
        this.#stack.pop()
        step = this.#stack.at(-1)?.next()
      }
      if (!step) return 0
      this.#part = step.value
    }
  }
}
