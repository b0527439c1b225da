import { inspect } from 'node:util'
import { checkFunction, checkWait, summary } from '@x/internal'
import { currentTask } from '../tasks/go.js'
import { proceed, throwIfCancelled } from '../tasks/suspend.js'
import type { Task, TaskFunction, WaitOptions } from '../tasks/task.js'
import { TaskGroup } from './task-group.js'

/** A value that is loaded once, when it is first asked for. */
export interface Lazy<T> {
  /** Waits for the value. Cancelling ends this wait alone, and the load goes on. */
  get(options?: WaitOptions): Promise<T>
  /** Makes the next `get` load anew. A load that is under way lasts while a caller waits for it. */
  reset(): void
}

interface Load<T> {
  task?: Task<T>
  callers: number
}

/**
 * Shares one call of `load` among all callers. It runs in a task that none of them owns, so none
 * of them cancels it. A failure goes to those who wait, or else becomes a process warning, and the
 * next `get` tries again.
 *
 * @example
 * ```ts
 * import { lazy } from '@x/scheduler'
 *
 * let loads = 0
 * const config = lazy(async () => ++loads)
 * console.log(await Promise.all([config.get(), config.get()])) // => [ 1, 1 ]
 * ```
 */
export function lazy<T>(load: TaskFunction<T>): Lazy<T> {
  checkFunction('What to load', load)
  let current: Load<T> | undefined

  const begin = (): Load<T> => {
    const fresh: Load<T> = { callers: 0 }
    const enter = (): T | PromiseLike<T> => {
      // Known before `load` runs, so that a load which asks for itself gets a `DeadlockError`.
      fresh.task = currentTask() as Task<T>
      return load()
    }
    current = fresh
    fresh.task = new TaskGroup({ name: 'lazy' }).go(enter, { name: load.name || 'load' })
    return fresh
  }
  const cancelIfUnwanted = (one: Load<T> | undefined): void => {
    if (one !== current && one?.callers === 0) one.task?.cancel('the lazy value was reset')
  }
  return {
    ...{ [inspect.custom]: () => summary('Lazy', { state: current?.task?.state ?? 'empty' }) },
    async get(options) {
      options = checkWait('Lazy.get', options)
      throwIfCancelled(options)
      const state = current?.task?.state
      const mine = current && state !== 'failed' && state !== 'cancelled' ? current : begin()
      mine.callers++
      try {
        const value = await (mine.task as Task<T>).join(options)
        return state === 'completed' ? await proceed(value) : value
      } finally {
        mine.callers--
        cancelIfUnwanted(mine)
      }
    },
    reset() {
      const old = current
      current = undefined
      cancelIfUnwanted(old)
    },
  }
}
