import { Buffer } from 'node:buffer'

const LONGEST_NAME = 200

/** The life of a task, or one wait. Times are milliseconds. */
export interface Span {
  readonly isWait: boolean
  /** The name of a task, or what a wait is for. */
  readonly name: string
  /** How a task has ended, or the given name of the task that waits. */
  readonly detail: string
  /** Of a task, its own. Of a wait, 0. */
  readonly id: number
  /** The task that it belongs to, or 0. */
  readonly parentId: number
  /** Whether that task does nothing else meanwhile, as with its waits and its scopes. */
  readonly blocksParent: boolean
  /** Counts the schedulers of a recording from 1, since their times cannot be compared. */
  readonly clock: number
  readonly start: number
  readonly end: number
}

const NUMBERS = 6
const IS_WAIT = 1
const BLOCKS_PARENT = 2

/** A slice would keep the whole text alive, so a long one is cut by a copy. */
function bounded(text: string): string {
  if (typeof text !== 'string') return bounded(String(text))
  if (text.length <= LONGEST_NAME) return text
  return `${Buffer.from(text.slice(0, LONGEST_NAME))}…`
}

/** The newest spans. They are stored as columns, since objects that live long slow the collector. */
export class SpanLog {
  readonly #capacity: number
  #numbers = new Float64Array(64 * NUMBERS)
  readonly #names: string[] = []
  readonly #details: string[] = []
  #added = 0

  constructor(capacity: number) {
    this.#capacity = capacity
  }

  get dropped(): number {
    return this.#added - this.#names.length
  }

  add(span: Span): void {
    const index = this.#added < this.#capacity ? this.#added : this.#added % this.#capacity
    const at = index * NUMBERS
    if (at === this.#numbers.length) this.#grow()
    const numbers = this.#numbers
    numbers[at] = (span.isWait ? IS_WAIT : 0) | (span.blocksParent ? BLOCKS_PARENT : 0)
    numbers[at + 1] = span.id
    numbers[at + 2] = span.parentId
    numbers[at + 3] = span.clock
    numbers[at + 4] = span.start
    numbers[at + 5] = span.end
    this.#names[index] = bounded(span.name)
    this.#details[index] = bounded(span.detail)
    this.#added++
  }

  /** In the order in which they were added. */
  list(): Span[] {
    const { length } = this.#names
    return this.#names.map((_, place) => this.#at((this.dropped + place) % length))
  }

  #at(index: number): Span {
    const number = (column: number): number => this.#numbers[index * NUMBERS + column] as number
    return {
      isWait: (number(0) & IS_WAIT) !== 0,
      blocksParent: (number(0) & BLOCKS_PARENT) !== 0,
      id: number(1),
      parentId: number(2),
      clock: number(3),
      start: number(4),
      end: number(5),
      name: this.#names[index] as string,
      detail: this.#details[index] as string,
    }
  }

  #grow(): void {
    const numbers = new Float64Array(Math.min(this.#numbers.length * 2, this.#capacity * NUMBERS))
    numbers.set(this.#numbers)
    this.#numbers = numbers
  }
}
