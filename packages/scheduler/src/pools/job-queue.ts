import { Chain } from '../tasks/chain.js'
import type { JobNode } from './job-node.js'

interface Level {
  readonly priority: number
  readonly jobs: Chain<JobNode>
}

/** Queued jobs: the highest priority first, and in order within one priority. */
export class JobQueue {
  length = 0
  /** One for each priority that has jobs, lowest first. */
  readonly #levels: Level[] = []

  get first(): JobNode | undefined {
    return this.length === 0 ? undefined : this.#levels[this.#levels.length - 1]?.jobs.first
  }

  push(job: JobNode): void {
    const { priority } = job
    const at = this.#placeOf(priority)
    let level = this.#levels[at]
    if (level?.priority !== priority) {
      level = { priority, jobs: new Chain() }
      this.#levels.splice(at, 0, level)
    }
    level.jobs.push(job)
    this.length++
  }

  shift(): JobNode | undefined {
    const { first } = this
    if (first !== undefined) this.#removeAt(this.#levels.length - 1, first)
    return first
  }

  /** Does nothing if the job is not queued. */
  remove(job: JobNode): void {
    this.#removeAt(this.#placeOf(job.priority), job)
  }

  #removeAt(at: number, job: JobNode): void {
    const jobs = this.#levels[at]?.jobs
    if (!jobs?.remove(job)) return
    this.length--
    if (jobs.length === 0) this.#levels.splice(at, 1)
  }

  /** The index of the first level whose priority is not lower. */
  #placeOf(priority: number): number {
    let low = 0
    for (let high = this.#levels.length; low < high; ) {
      const middle = (low + high) >>> 1
      if ((this.#levels[middle] as Level).priority < priority) low = middle + 1
      else high = middle
    }
    return low
  }
}
