const MOST_PATHS = 50_000
const MOST_CHARACTERS = 4_000_000
const RECENT = 4096

interface Slot {
  readonly path: string
  count: number
}

/** What a table passes to another, also between threads. */
export interface PathCounts {
  entries: [path: string, count: number][]
  /** The most by which any count may be too low. 0 while they are exact. */
  maxUndercount: number
}

/** Counts paths in bounded memory. When it is full, it forgets the rarer half. */
export class PathTable {
  readonly #slots = new Map<string, Slot>()
  /** A Map hashes every character of each new string. Finding a slot here takes three of them. */
  readonly #recent = new Array<Slot | undefined>(RECENT).fill(undefined)
  #characters = 0
  #maxUndercount = 0

  add(path: string, count: number): void {
    const last = path.length - 1
    const hash =
      last * 961 +
      path.charCodeAt(last >> 1) * 131 +
      path.charCodeAt((last * 3) >> 2) * 31 +
      path.charCodeAt(Math.max(last - 4, 0))
    let slot = this.#recent[hash % RECENT]
    if (slot?.path !== path) {
      slot = this.#slots.get(path) ?? this.#insert(path)
      this.#recent[hash % RECENT] = slot
    }
    slot.count += count
  }

  merge({ entries, maxUndercount }: PathCounts): void {
    for (const [path, count] of entries) this.add(path, count)
    this.#maxUndercount += maxUndercount
  }

  counts(): PathCounts {
    const entries = Array.from(this.#slots, ([path, { count }]): [string, number] => [path, count])
    return { entries, maxUndercount: this.#maxUndercount }
  }

  #insert(path: string): Slot {
    if (this.#slots.size >= MOST_PATHS || this.#characters > MOST_CHARACTERS) this.#forgetRare()
    // The path is a slice of a much larger text, which a copy lets go.
    const slot = { path: ` ${path}`.slice(1), count: 0 }
    this.#slots.set(slot.path, slot)
    this.#characters += path.length
    return slot
  }

  #forgetRare(): void {
    this.#recent.fill(undefined)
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
