import { inspect } from 'node:util'
import { summary } from '@x/internal'

interface Link<T> {
  readonly item: T
  previous: Link<T> | undefined
  next: Link<T> | undefined
  listed: boolean
}

/**
 * A first-come, first-served list that any entry can leave in constant time.
 *
 * @example
 * ```ts
 * import { WaitList } from '@x/scheduler'
 *
 * const waiting = new WaitList<string>()
 * const leave = waiting.add('first')
 * waiting.add('second')
 * leave()
 * console.log(waiting.shift()) // => second
 * ```
 */
export class WaitList<T> {
  #head: Link<T> | undefined
  #tail: Link<T> | undefined
  #length = 0

  /** How many entries it holds. */
  get length(): number {
    return this.#length
  }

  /** The oldest entry. */
  peek(): T | undefined {
    return this.#head?.item
  }

  /** The oldest entry that matches. It stays in the list. */
  find(matches: (item: T) => boolean): T | undefined {
    for (let link = this.#head; link; link = link.next) if (matches(link.item)) return link.item
    return undefined
  }

  /** Appends an entry. Returns the function that removes it, which is safe to call twice. */
  add(item: T): () => void {
    const link: Link<T> = { item, previous: this.#tail, next: undefined, listed: true }
    if (this.#tail) this.#tail.next = link
    else this.#head = link
    this.#tail = link
    this.#length++
    return () => this.#remove(link)
  }

  /** Removes and returns the oldest entry. */
  shift(): T | undefined {
    const link = this.#head
    if (link === undefined) return undefined
    this.#remove(link)
    return link.item
  }

  /** Removes and returns all entries, oldest first. */
  drain(): T[] {
    const items: T[] = []
    while (this.#head) items.push(this.shift() as T)
    return items
  }

  #remove(link: Link<T>): void {
    if (!link.listed) return
    const { previous, next } = link
    if (previous) previous.next = next
    else this.#head = next
    if (next) next.previous = previous
    else this.#tail = previous
    link.listed = false
    link.previous = link.next = undefined
    this.#length--
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('WaitList', { length: this.length })
  }
}
