// The paths lie in typed arrays of a fixed size. In a Map, the garbage of a log whose paths are all
// different would grow the heap to several times what is kept.
import { Buffer } from 'node:buffer'

const MOST_PATHS = 2 ** 16
const MOST_CHARACTERS = 2 ** 22
const LEAST_FREED = MOST_CHARACTERS / 16
const INDEX_BITS = 17
const INDEX_SIZE = 2 ** INDEX_BITS
const RECENT_SIZE = 4096
const LONGEST_RECENT = 256
/** Strangers choose a log's paths, and must not be able to make them collide. */
const SEED = (Math.random() * 2 ** 32) | 0

/** What a table passes to another, also between threads. */
export interface PathCounts {
  /** Path `i` lies in `text` from `starts[i]` to `starts[i + 1]`. */
  text: Uint16Array
  starts: Uint32Array
  counts: Float64Array
  /** The most by which any count may be too low. 0 while they are exact. */
  maxUndercount: number
}

/** Counts paths in bounded memory. When it is full, it forgets the rarer half. */
export class PathTable {
  maxUndercount = 0
  readonly #text = new Uint16Array(MOST_CHARACTERS)
  readonly #starts = new Uint32Array(MOST_PATHS + 1)
  readonly #counts = new Float64Array(MOST_PATHS)
  /** Open addressing. An entry is a slot plus one, or 0. */
  readonly #index = new Int32Array(INDEX_SIZE)
  /** Frequent paths, which are found by three of their characters and one comparison. */
  readonly #recent = new Array<{ path: string; slot: number } | undefined>(RECENT_SIZE).fill(
    undefined,
  )
  #size = 0

  add(path: string): void {
    const last = path.length - 1
    const sample =
      path.charCodeAt(last >> 1) * 131 +
      path.charCodeAt((last * 3) >> 2) * 31 +
      path.charCodeAt(Math.max(last - 4, 0))
    const place = (last * 961 + sample) % RECENT_SIZE
    const recent = this.#recent[place]
    if (recent?.path === path) {
      this.#count(recent.slot, 1)
      return
    }
    const start = this.#makeRoom(path.length)
    for (let i = 0; i <= last; i++) this.#text[start + i] = path.charCodeAt(i)
    const slot = this.#slotOf(start + path.length)
    const rival = recent ? (this.#counts[recent.slot] as number) : 1
    if (this.#count(slot, 1) > rival && last < LONGEST_RECENT) {
      // The path is a slice of a much larger text, which a copy lets go.
      this.#recent[place] = { path: ` ${path}`.slice(1), slot }
    }
  }

  merge({ text, starts, counts, maxUndercount }: PathCounts): void {
    counts.forEach((count, i) => {
      const path = text.subarray(starts[i], starts[i + 1])
      const start = this.#makeRoom(path.length)
      this.#text.set(path, start)
      this.#count(this.#slotOf(start + path.length), count)
    })
    this.maxUndercount += maxUndercount
  }

  counts(): PathCounts {
    return {
      text: this.#text.slice(0, this.#starts[this.#size]),
      starts: this.#starts.slice(0, this.#size + 1),
      counts: this.#counts.slice(0, this.#size),
      maxUndercount: this.maxUndercount,
    }
  }

  /** The most frequent paths, by count and then by path. */
  top(length: number): { path: string; count: number }[] {
    const text = Buffer.from(this.#text.buffer)
    const offset = (slot: number): number => (this.#starts[slot] as number) * 2
    const least = this.#sortedCounts().at(-length) ?? 0
    const found: { path: string; count: number }[] = []
    this.#counts.subarray(0, this.#size).forEach((count, slot) => {
      if (count >= least)
        found.push({ path: text.toString('utf16le', offset(slot), offset(slot + 1)), count })
    })
    return found.sort((a, b) => b.count - a.count || (a.path < b.path ? -1 : 1)).slice(0, length)
  }

  #count(slot: number, more: number): number {
    this.#counts[slot] = (this.#counts[slot] as number) + more
    return this.#counts[slot]
  }

  /** Gives the place, behind the last path, where one of this length can be written. */
  #makeRoom(length: number): number {
    if (
      this.#size === MOST_PATHS ||
      (this.#starts[this.#size] as number) + length > MOST_CHARACTERS
    ) {
      // If a few long paths kept the table nearly full, every short line would pay for moving them.
      const most = MOST_CHARACTERS - Math.max(length, LEAST_FREED)
      do this.#forgetRare()
      while ((this.#starts[this.#size] as number) > most)
    }
    return this.#starts[this.#size] as number
  }

  /** The slot of the path that was written behind the last one, up to `end`. A new path stays. */
  #slotOf(end: number): number {
    const [text, starts] = [this.#text, this.#starts]
    const start = starts[this.#size] as number
    let hash = SEED
    for (let i = start; i < end; i++) hash = Math.imul(hash ^ (text[i] as number), 0x01000193)
    for (
      let place = Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d) >>> (32 - INDEX_BITS);
      ;
      place = (place + 1) % INDEX_SIZE
    ) {
      const slot = (this.#index[place] as number) - 1
      if (slot < 0) {
        this.#counts[this.#size] = 0
        this.#index[place] = ++this.#size
        starts[this.#size] = end
        return this.#size - 1
      }
      let same = (starts[slot + 1] as number) - (starts[slot] as number) === end - start
      for (let i = start, j = starts[slot] as number; same && i < end; i++, j++)
        same = text[i] === text[j]
      if (same) return slot
    }
  }

  #sortedCounts(): Float64Array {
    return this.#counts.slice(0, this.#size).sort()
  }

  #forgetRare(): void {
    const size = this.#size
    const median = this.#sortedCounts()[size >> 1] as number
    this.#index.fill(0)
    this.#recent.fill(undefined)
    this.#size = 0
    for (let slot = 0, end = 0; slot < size; slot++) {
      const [start, count] = [end, this.#counts[slot] as number]
      end = this.#starts[slot + 1] as number
      if (count <= median) continue
      const to = this.#starts[this.#size] as number
      this.#text.copyWithin(to, start, end)
      this.#count(this.#slotOf(to + end - start), count)
    }
    this.maxUndercount += median
  }
}
