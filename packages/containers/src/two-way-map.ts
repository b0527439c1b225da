import { inspect } from 'node:util'
import { refuse, summary } from '@x/internal'
import { isIterable } from './check.js'

/**
 * A one-to-one map with lookup from either side, in insertion order.
 *
 * @example
 * ```ts
 * import { TwoWayMap } from '@x/containers'
 *
 * const ports = new TwoWayMap([['http', 80]])
 * console.log(ports.get('http'), ports.keyOf(80)) // => 80 http
 * ```
 */
export class TwoWayMap<K, V> implements Iterable<[K, V]> {
  readonly #values = new Map<K, V>()
  readonly #keys = new Map<V, K>()

  constructor(entries: Iterable<readonly [K, V]> = []) {
    if (!isIterable(entries)) refuse('entries', 'a list of pairs, as Object.entries gives', entries)
    for (const entry of entries) {
      if (!isPair(entry)) refuse('An entry', 'a [key, value] pair', entry)
      const [key, value] = entry
      this.add(key, value)
    }
  }

  /** The number of pairs. */
  get size(): number {
    return this.#values.size
  }

  /** Throws `RangeError` if the key or the value is there already. */
  add(key: K, value: V): this {
    if (this.has(key)) throw new RangeError(`Cannot add ${inspect(key)}: it is there already`)
    if (this.hasValue(value)) {
      const owner = inspect(this.keyOf(value))
      throw new RangeError(`Cannot add ${inspect(key)}: ${inspect(value)} belongs to ${owner}`)
    }
    this.#values.set(key, value)
    this.#keys.set(value, key)
    return this
  }

  /** The value that this key has. */
  get(key: K): V | undefined {
    return this.#values.get(key)
  }

  /** The key that has this value. */
  keyOf(value: V): K | undefined {
    return this.#keys.get(value)
  }

  has(key: K): boolean {
    return this.#values.has(key)
  }

  hasValue(value: V): boolean {
    return this.#keys.has(value)
  }

  /** Removes a key together with its value, and gives whether it was there. */
  delete(key: K): boolean {
    if (this.has(key)) this.#keys.delete(this.get(key) as V)
    return this.#values.delete(key)
  }

  /** In the order in which they were added. */
  keys(): IterableIterator<K> {
    return this.#values.keys()
  }

  /** In the order in which they were added. */
  values(): IterableIterator<V> {
    return this.#values.values()
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.#values.entries()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('TwoWayMap', { size: this.size })
  }
}

/** A word would give its first two letters as key and value. */
function isPair(entry: unknown): boolean {
  return typeof entry === 'string' ? [...entry].length === 2 : isIterable(entry)
}
