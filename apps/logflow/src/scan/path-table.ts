const MOST_PATHS = 50_000
const MOST_CHARACTERS = 4_000_000

/** What a table passes to another, also between threads. */
export interface PathCounts {
  entries: [path: string, count: number][]
  /** The most by which any count may be too low. 0 while they are exact. */
  maxUndercount: number
}

/** Counts paths in bounded memory. When it is full, it forgets the rarer half. */
export class PathTable {
  readonly #slots = new Map<string, { count: number }>()
  #characters = 0
  #maxUndercount = 0

  add(path: string, count: number): void {
    const slot = this.#slots.get(path)
    if (slot) {
      slot.count += count
      return
    }
    if (this.#slots.size >= MOST_PATHS || this.#characters > MOST_CHARACTERS) this.#forgetRare()
    // The path is a slice of a much larger text, which a copy lets go.
    this.#slots.set(` ${path}`.slice(1), { count })
    this.#characters += path.length
  }

  merge({ entries, maxUndercount }: PathCounts): void {
    for (const [path, count] of entries) this.add(path, count)
    this.#maxUndercount += maxUndercount
  }

  counts(): PathCounts {
    const entries = Array.from(this.#slots, ([path, { count }]): [string, number] => [path, count])
    return { entries, maxUndercount: this.#maxUndercount }
  }

  #forgetRare(): void {
    const counts = Float64Array.from(this.#slots.values(), ({ count }) => count).sort()
    const median = counts[counts.length >> 1] as number
    for (const [path, { count }] of this.#slots) {
      if (count > median) continue
      this.#slots.delete(path)
      this.#characters -= path.length
    }
    this.#maxUndercount += median
  }
}
