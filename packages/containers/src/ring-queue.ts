import { inspect } from 'node:util'
import { checkCount, checkKeys, refuse, summary } from '@x/internal'
import { checkLength, hasIndices, isIterable, warnOfMoreItems } from './check.js'
import { RING_QUEUE } from './options.js'

/**
 * A first-in, first-out queue of any values, in a ring that is fixed or grows up to a limit.
 *
 * @example
 * ```ts
 * import { RingQueue } from '@x/containers'
 *
 * const recent = new RingQueue<string>(1)
 * console.log(recent.push('a'), recent.push('b'), recent.pop()) // => true false a
 * ```
 */
export class RingQueue<T> implements Iterable<T> {
  /** The most items that it ever holds. */
  readonly maxCapacity: number
  #items: (T | undefined)[]
  #head = 0
  #length = 0

  /** Without `maxCapacity` it is fixed at `capacity`. With it, it doubles as needed. */
  constructor(capacity: number, options?: { maxCapacity?: number | undefined }) {
    checkKeys('RingQueue', options, RING_QUEUE)
    this.#items = new Array(checkLength('capacity', capacity, 0)).fill(undefined)
    const max = options?.maxCapacity ?? capacity
    this.maxCapacity = max === Infinity ? max : checkLength('maxCapacity', max, capacity)
  }

  get length(): number {
    return this.#length
  }

  /** The items that fit without growing. */
  get capacity(): number {
    return this.#items.length
  }

  /** Adds an item. Gives false, and changes nothing, if the queue is full. */
  push(item: T): boolean
  push(item: T, second?: unknown, third?: unknown): boolean {
    if (second !== undefined) warnOfMoreItems('RingQueue', item, second, third)
    if (this.#length === this.#items.length && !this.#grow()) return false
    this.#items[this.#slot(this.#length++)] = item
    return true
  }

  /**
   * Adds the items from index `start` on, as many as fit, and gives their count. An iterator keeps
   * those that do not fit. If it throws, nothing is added.
   */
  pushMany(items: ArrayLike<T> | Iterable<T>, start = 0): number {
    if (start !== 0) start = checkCount('start', start ?? 0)
    if (Array.isArray(items) || hasIndices(items))
      return this.#pushFrom(items as ArrayLike<T>, start)
    if (!isIterable(items)) refuse('items', 'an array or an iterable', items)
    return this.#pushFrom(takeFrom(items, start, this.maxCapacity - this.#length), 0)
  }

  /** Removes and returns up to `max` of the oldest items, or all. */
  popMany(max: number = Infinity): T[] {
    const count = typeof max === 'bigint' ? Number.NaN : Math.min(max, this.#length)
    if (count >>> 0 !== count) checkCount('max', max)
    const ring = this.#items
    const items = new Array<T>(count)
    let slot = this.#head
    for (let i = 0; i < items.length; i++) {
      items[i] = ring[slot] as T
      ring[slot] = undefined
      if (++slot === ring.length) slot = 0
    }
    this.#head = slot
    this.#length -= items.length
    return items
  }

  /** The oldest item. Where items can be `undefined`, check `length`. */
  peek(): T | undefined {
    return this.#items[this.#head]
  }

  /** Removes and returns the oldest item. */
  pop(): T | undefined {
    if (this.#length === 0) return undefined
    const item = this.#items[this.#head]
    this.#items[this.#head] = undefined
    this.#head = this.#slot(1)
    this.#length--
    return item
  }

  /** Drops every item, and keeps the capacity. */
  clear(): void {
    this.#items.fill(undefined)
    this.#head = this.#length = 0
  }

  /** The items, oldest first. Pops nothing. */
  *[Symbol.iterator](): IterableIterator<T> {
    for (let i = 0; i < this.#length; i++) yield this.#items[this.#slot(i)] as T
  }

  #pushFrom(items: ArrayLike<T>, start: number): number {
    const count = Math.max(0, Math.min(items.length - start, this.maxCapacity - this.#length))
    while (this.#length + count > this.#items.length) this.#grow()
    const ring = this.#items
    for (let i = 0, slot = this.#slot(this.#length); i < count; i++) {
      ring[slot] = items[start + i]
      if (++slot === ring.length) slot = 0
    }
    this.#length += count
    return count
  }

  #slot(index: number): number {
    const slot = this.#head + index
    return slot < this.#items.length ? slot : slot - this.#items.length
  }

  #grow(): boolean {
    if (this.capacity >= this.maxCapacity) return false
    const items = new Array(Math.min(this.capacity * 2 || 1, this.maxCapacity)).fill(undefined)
    for (let i = 0; i < this.#length; i++) items[i] = this.#items[this.#slot(i)]
    this.#items = items
    this.#head = 0
    return true
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('RingQueue', { length: this.length, capacity: this.capacity })
  }
}

/** Up to `max` items from index `start` on. It leaves the iterator open, so the rest is not lost. */
function takeFrom<T>(items: Iterable<T>, start: number, max: number): T[] {
  const taken: T[] = []
  const iterator = items[Symbol.iterator]()
  for (let index = 0; taken.length < max; index++) {
    const step = iterator.next()
    if (step.done) break
    if (index >= start) taken.push(step.value)
  }
  return taken
}
