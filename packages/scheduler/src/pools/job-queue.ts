// Invariants:
// - The levels form a binary heap: each has a higher priority than the two below it.
// - Every level has jobs, except that the last one stays, since most pools use a single priority.
import { Chain } from '../tasks/chain.js'
import type { JobNode } from './job-node.js'

/** The jobs of one priority, oldest first. */
interface Level {
  readonly priority: number
  readonly jobs: Chain<JobNode>
  /** Its place in the heap. */
  index: number
}

/** Queued jobs: the highest priority first, and in order within one priority. */
export class JobQueue {
  length = 0
  readonly #heap: Level[] = []
  readonly #byPriority = new Map<number, Level>()

  get first(): JobNode | undefined {
    return this.length === 0 ? undefined : this.#heap[0]?.jobs.first
  }

  push(job: JobNode): void {
    const level = this.#find(job.priority) ?? this.#addLevel(job.priority)
    level.jobs.push(job)
    this.length++
  }

  shift(): JobNode | undefined {
    const { first } = this
    if (first !== undefined) this.remove(first)
    return first
  }

  /** Does nothing if the job is not queued. */
  remove(job: JobNode): void {
    const level = this.#find(job.priority)
    if (!level?.jobs.remove(job)) return
    this.length--
    if (level.jobs.length === 0 && this.length > 0) this.#removeLevel(level)
  }

  #find(priority: number): Level | undefined {
    const top = this.#heap[0]
    return top?.priority === priority ? top : this.#byPriority.get(priority)
  }

  #addLevel(priority: number): Level {
    const top = this.#heap[0]
    if (top !== undefined && this.length === 0) this.#removeLevel(top)
    const level: Level = { priority, jobs: new Chain(), index: this.#heap.length }
    this.#heap.push(level)
    this.#byPriority.set(priority, level)
    this.#raise(level)
    return level
  }

  #removeLevel(level: Level): void {
    const last = this.#heap[this.#heap.length - 1] as Level
    this.#swap(level, last)
    this.#heap.pop()
    this.#byPriority.delete(level.priority)
    if (last === level) return
    this.#raise(last)
    this.#lower(last)
  }

  #raise(level: Level): void {
    while (level.index > 0) {
      const above = this.#heap[(level.index - 1) >> 1] as Level
      if (above.priority > level.priority) return
      this.#swap(level, above)
    }
  }

  #lower(level: Level): void {
    for (;;) {
      const left = this.#heap[2 * level.index + 1]
      const right = this.#heap[2 * level.index + 2]
      const below = left && right && right.priority > left.priority ? right : left
      if (below === undefined || below.priority < level.priority) return
      this.#swap(level, below)
    }
  }

  #swap(a: Level, b: Level): void {
    const { index } = a
    a.index = b.index
    b.index = index
    this.#heap[a.index] = a
    this.#heap[b.index] = b
  }
}
