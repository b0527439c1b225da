import { checkKeys, nextTurn, realNow } from '@x/internal'
import { TIMER } from '../options.js'
import type { Task } from './task.js'

/** Decides when the tasks of one `run` go on, and what time it is for them. */
export interface Scheduler {
  /** Begins a `run`: call `main`, and settle as it does. */
  start<T>(main: () => Promise<T>): Promise<T>
  /** Starts a task: call `begin`. The built-in schedulers do so at once. */
  spawn(task: Task, begin: () => void): void
  /** A wait of `task` on a lock, condition, channel or the like is over: call `resume`. */
  wake(task: Task | undefined, resume: () => void): void
  /** Calls `resume` after others have had a turn. */
  yield(resume: () => void): void
  /**
   * Calls `fire` after `ms`, and returns the function that calls it off.
   * A `background` timer does not hold the process open.
   */
  setTimer(ms: number, fire: () => void, options?: { background?: boolean }): () => void
  /** Milliseconds on a clock that never goes back. */
  now(): number
  /** A number from 0 up to 1, for fair choices such as those of `select`. */
  random(): number
}

/** How long always-ready tasks may keep timers and I/O waiting. */
const SLICE_MS = 2
const STEPS_PER_CLOCK_READ = 64
/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1

let steps = 0
let sliceStart: number | undefined
/** Set once the slice is used up: who goes on, in order, after the event loop's turn. */
let deferred: (() => void)[] | undefined
/** What `roughNow` has read within the last steps of a slice. */
let roughTime: number | undefined

function endSlice(): void {
  const due = deferred
  sliceStart = deferred = roughTime = undefined
  if (due) for (const resume of due) resume()
}

/** Counts a step, and tells whether it may run before the event loop has had a turn. */
export function withinBudget(): boolean {
  if (deferred !== undefined) return false
  if (++steps < STEPS_PER_CLOCK_READ) return true
  steps = 0
  roughTime = undefined
  const now = realNow()
  if (sliceStart === undefined) {
    sliceStart = now
    nextTurn(endSlice)
  } else if (now - sliceStart > SLICE_MS) {
    deferred = []
  }
  return deferred === undefined
}

/** The whole milliseconds on a scheduler's clock. While tasks are busy, a few steps share a reading. */
export function roughNow(scheduler: Scheduler): number {
  if (sliceStart === undefined || scheduler !== eventLoopScheduler)
    return Math.floor(scheduler.now())
  roughTime ??= Math.floor(scheduler.now())
  return roughTime
}

/**
 * The default scheduler: Node's event loop and the real clock.
 *
 * @example
 * ```ts
 * import { currentScheduler, eventLoopScheduler, run } from '@x/scheduler'
 *
 * const scheduler = { ...eventLoopScheduler, random: () => 0.5 }
 * console.log(await run(() => currentScheduler().random(), { scheduler })) // => 0.5
 * ```
 */
export const eventLoopScheduler: Scheduler = {
  start: (main) => main(),
  spawn: (_task, begin) => begin(),
  wake(_task, resume) {
    if (withinBudget()) resume()
    else deferred?.push(resume)
  },
  yield: nextTurn,
  setTimer(ms, fire, options) {
    checkKeys('Scheduler.setTimer', options, TIMER)
    // Fake timers may come or go meanwhile, and each kind can clear only its own.
    const { setTimeout, clearTimeout } = globalThis
    let timer: NodeJS.Timeout
    const arm = (left: number): void => {
      timer =
        left > LONGEST_TIMER
          ? setTimeout(arm, LONGEST_TIMER, left - LONGEST_TIMER)
          : setTimeout(fire, Math.ceil(left))
      if (options?.background) timer.unref()
    }
    arm(ms)
    return () => clearTimeout(timer)
  },
  // The global one, like `setTimeout` above, so that fake timers control both.
  now: () => globalThis.performance.now(),
  random: () => Math.random(),
}
