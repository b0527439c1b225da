// One step runs per turn of the event loop, so each task has reached its next wait before the next
// choice is made. That is what makes a seed replay exactly.

import { inspect } from 'node:util'
import { checkCount, checkKeys, nextTurn, realNow, realSleep, summary } from '@x/internal'
import { DeadlockError } from '../errors.js'
import { TEST_SCHEDULER } from '../options.js'
import type { Scheduler } from '../tasks/scheduler.js'
import type { Task } from '../tasks/task.js'
import type { TaskNode } from '../tasks/task-node.js'
import { formatTaskTree, snapshot } from '../tasks/task-tree.js'
import { A_PROMISE } from '../tasks/wait.js'
import { VirtualClock } from './virtual-clock.js'

const POLL_MS = 1

/**
 * A scheduler for tests, with virtual time, a seeded order and deadlock detection.
 *
 * @example
 * ```ts
 * import { delay, run } from '@x/scheduler'
 * import { TestScheduler } from '@x/scheduler/testing'
 *
 * const scheduler = new TestScheduler()
 * await run(() => delay(3_600_000), { scheduler })
 * console.log(scheduler.now()) // => 3600000
 * ```
 */
export class TestScheduler implements Scheduler {
  readonly #shuffles: boolean
  readonly #clock = new VirtualClock()
  readonly #tasks = new Set<TaskNode>()
  /** Tasks that may have run since they were last seen in a wait of ours. */
  readonly #stirred = new Set<TaskNode>()
  #ready: (() => void)[] = []
  #taken = 0
  #state: number
  #stepDue = false
  #pollDue = false
  #onDeadlock: (() => void) | undefined

  /** Without a seed, tasks go on in the order in which they became ready. */
  constructor(options: { seed?: number | undefined } = {}) {
    checkKeys('TestScheduler', options, TEST_SCHEDULER)
    this.#shuffles = options.seed !== undefined
    this.#state = checkCount('seed', options.seed ?? 0, 0)
  }

  /** Called by `run`, for one run at a time. Rejects with `DeadlockError` if no task can go on. */
  async start<T>(main: () => Promise<T>): Promise<T> {
    if (this.#onDeadlock) throw new TypeError('Cannot start a TestScheduler that is running')
    let deadlock: DeadlockError | undefined
    try {
      const value = await new Promise<T>((resolve, reject) => {
        this.#onDeadlock = () => {
          // The second time, the clean-up is stuck too.
          if (deadlock) return reject(deadlock)
          const tops = [...this.#tasks].filter(({ parent }) => !parent || !this.#tasks.has(parent))
          const tree = formatTaskTree(snapshot(tops))
          deadlock = new DeadlockError(`Deadlock at ${this.now()} ms: every task waits\n${tree}`)
          for (const task of tops) task.cancel(deadlock)
          this.#kick()
        }
        main().then(resolve, reject)
      })
      if (deadlock) throw deadlock
      return value
    } catch (error) {
      throw deadlock ?? error
    } finally {
      this.#onDeadlock = undefined
    }
  }

  /** Starts a task at once, whatever the seed. */
  spawn(task: Task, begin: () => void): void {
    this.#tasks.add(task as TaskNode)
    this.#stirred.add(task as TaskNode)
    this.#kick()
    begin()
  }

  /** Lets a task whose wait is over go on in a later step, which the seed chooses. */
  wake(task: Task | undefined, resume: () => void): void {
    if (task) this.#stirred.add(task as TaskNode)
    this.yield(resume)
  }

  /** Calls `resume` in a later step, which the seed chooses. No virtual time passes. */
  yield(resume: () => void): void {
    this.#ready.push(resume)
    this.#kick()
  }

  /** Calls `fire` after `ms` of virtual time, and returns the function that calls it off. */
  setTimer(ms: number, fire: () => void): () => void {
    this.#kick()
    return this.#clock.add(ms, fire)
  }

  /** Virtual milliseconds, from 0. */
  now(): number {
    return this.#clock.now
  }

  /** A number from 0 up to 1. One seed always gives the same sequence. */
  random(): number {
    // A Weyl sequence through a 32-bit mixer, so that neighbouring seeds give unrelated orders.
    this.#state = (this.#state + 0x9e3779b9) | 0
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad)
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97)
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32
  }

  #kick(): void {
    if (this.#stepDue) return
    this.#stepDue = true
    nextTurn(() => {
      this.#stepDue = false
      if (this.#taken < this.#ready.length) this.#runOne()
      else if (this.#onDeadlock) this.#allWait(this.#onDeadlock)
    })
  }

  #runOne(): void {
    const ready = this.#ready
    const first = this.#taken++
    const index = first + (this.#shuffles ? Math.floor(this.random() * (ready.length - first)) : 0)
    const step = ready[index] as () => void
    ready[index] = ready[first] as () => void
    if (this.#taken * 2 >= ready.length) {
      this.#ready = ready.slice(this.#taken)
      this.#taken = 0
    }
    this.#kick()
    step()
  }

  #allWait(onDeadlock: () => void): void {
    const next = this.#clock.next
    if (next === undefined) for (const task of this.#tasks) this.#stirred.add(task)
    if (this.#anyWaitsOutside()) {
      // Time cannot jump over real I/O, or every timeout around it would fire. It passes at the
      // real pace, so that a timeout still ends I/O that never finishes.
      const due = this.#clock.keepPace(realNow())
      for (const fire of due) this.yield(fire)
      if (due.length === 0) void this.#poll()
    } else if (next === undefined) {
      onDeadlock()
    } else {
      for (const fire of this.#clock.jump()) this.yield(fire)
    }
  }

  async #poll(): Promise<void> {
    if (this.#pollDue) return
    this.#pollDue = true
    await realSleep(POLL_MS)
    this.#pollDue = false
    if (this.#onDeadlock) this.#kick()
  }

  #anyWaitsOutside(): boolean {
    for (const task of this.#stirred) {
      if (task.outcome) this.#tasks.delete(task)
      else if (this.#waitsOutside(task)) return true
      this.#stirred.delete(task)
    }
    return false
  }

  #waitsOutside(task: TaskNode): boolean {
    let waitsInside = false
    for (let wait = task.waits; wait; wait = wait.next) {
      waitsInside ||= wait.target !== A_PROMISE
      if (wait.mode?.external) return true
      if (typeof wait.target === 'string') continue
      for (const mover of wait.target.movers()) if (mover.scheduler !== this) return true
    }
    return task.phase === 'running' && !waitsInside
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('TestScheduler', { now: this.now(), tasks: this.#tasks.size })
  }
}
