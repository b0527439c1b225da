import { show } from '@x/internal'

/** The columns of a `RowWriter`. It puts the values of an object in their order. */
export class WrittenHeader {
  readonly names: readonly string[]
  readonly #known = new Set<string>()
  /** Filled anew for each row. */
  readonly #values: unknown[]

  constructor(names: readonly unknown[]) {
    for (const name of names) {
      if (typeof name !== 'string')
        throw new TypeError(`Each name in the header must be a string, got ${show(name)}`)
      if (this.#known.has(name))
        throw new RangeError(`The header must not name a column twice, got ${show(name)} again`)
      this.#known.add(name)
    }
    if (names.length === 0) throw new RangeError('The header must name at least one column')
    this.names = [...this.#known]
    this.#values = [...names]
  }

  /** The row's value for each column. The array is valid until the next call. */
  valuesOf(row: object): readonly unknown[] {
    const { names } = this
    const values = this.#values
    let count = 0
    // Most rows have just the header's keys, in its order. Within `for in`, V8 needs no look-up.
    for (const key in row) {
      if (key !== names[count]) return this.#lookUp(row)
      values[count++] = (row as Record<string, unknown>)[key]
    }
    return count === names.length ? values : this.#lookUp(row)
  }

  #lookUp(row: object): unknown[] {
    checkRecord(row)
    for (const key of Object.keys(row)) {
      if (this.#known.has(key)) continue
      throw new RangeError(
        `Cannot write the key ${show(key)}: it is not in the header (${this.names.map(show).join(', ')})`,
      )
    }
    // A getter of the row's class counts, but not what every object inherits, such as `toString`.
    return this.names.map((name) =>
      name in Object.prototype && !Object.hasOwn(row, name)
        ? undefined
        : (row as Record<string, unknown>)[name],
    )
  }
}

/** A `Map` or a promise has no keys, and would pass for a row of empty fields. */
export function checkRecord(row: unknown): void {
  const isObject = typeof row === 'object' && row !== null
  if (isObject && Object.prototype.toString.call(row) === '[object Object]') return
  throw new TypeError(`A row must be an array, or an object of its fields, got ${show(row)}`)
}
