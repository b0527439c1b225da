// Invariants:
// - An item is pulled only for a worker that is free to take it.
// - After a failure no item is pulled or begun.
// - A worker that is cancelled alone cancels the whole crew, so no item is skipped in silence.
import { inspect } from 'node:util'
import { checkCount, checkFunction, checkOptions } from '@x/internal'
import { currentNode } from '../tasks/context.js'
import { go, shield } from '../tasks/go.js'
import { ScopeNode } from '../tasks/scope-node.js'
import { isCancelled, suspend, throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { TaskNode } from '../tasks/task-node.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import { AsyncInput } from './async-input.js'
import { Crew } from './crew.js'

/** Options of `map` and `forEach`. */
export interface MapOptions extends WaitOptions {
  /** The most calls that run at once. Default 64. */
  concurrency?: number | undefined
}

/** The input of `map`, `forEach` and `mapStream`. */
export type MapItems<T> = Iterable<T> | AsyncIterable<T>
/** The function that is called for each item. */
export type MapWork<T, R> = (item: T, index: number) => R | PromiseLike<R>

function isAsync<T>(items: MapItems<T>): items is AsyncIterable<T> {
  return (items as AsyncIterable<T> | undefined)?.[Symbol.asyncIterator] !== undefined
}

/** Checks the arguments, and gives the concurrency. */
export function checkWork<T>(items: MapItems<T>, work: unknown, options?: MapOptions): number {
  if ((items as Iterable<T> | undefined)?.[Symbol.iterator] === undefined && !isAsync(items)) {
    throw new TypeError(`The items must be iterable, got ${inspect(items, { depth: -1 })}`)
  }
  checkFunction('The work', work)
  checkOptions(options, '{ concurrency: 8 }')
  return checkCount('concurrency', options?.concurrency ?? 64, 1)
}

export interface Job<T, R> {
  readonly work: MapWork<T, R>
  /** Takes each result at its item's index, if they are kept. */
  readonly results: R[] | undefined
  readonly concurrency: number
}

/** Fills a scope that has just been made with the workers for a synchronous iterable. */
function workThrough<T, R>(scope: TaskNode, items: Iterable<T>, job: Job<T, R>): void {
  scope.phase = 'running'
  try {
    new Crew(scope, items, job).startWorkers()
  } catch (error) {
    scope.threw(error)
    return
  }
  scope.returned(job.results)
}

/** One pull at a time, by this function, which hands each item to a free worker. */
async function handOut<T, R>(items: AsyncIterable<T>, job: Job<T, R>): Promise<R[] | undefined> {
  const { work, results, concurrency } = job
  const crew = currentNode()
  type Item = { value: T; index: number }
  const input = new AsyncInput(items)
  const idle = new WaitList<Waiter<Item | undefined>>()
  let puller: Waiter<void> | undefined
  let workers = 0
  let open = true
  let failed = false
  let workThrew = false
  const rest = (waiter: Waiter<Item | undefined>): (() => void) => {
    const leave = idle.add(waiter)
    puller?.resume()
    return leave
  }
  const worker = async (first: Item): Promise<void> => {
    try {
      for (let item: Item | undefined = first; item && !failed; ) {
        const result = await work(item.value, item.index)
        if (results !== undefined) results[item.index] = result
        item = open ? await suspend('an item', rest) : undefined
      }
    } catch (error) {
      failed = true
      if (isCancelled()) crew?.cancel(error)
      else workThrew = true
      throw error
    }
  }
  try {
    for (let index = 0; ; index++) {
      while (failed || (workers === concurrency && idle.length === 0)) {
        await suspend('a free worker', (waiter) => {
          puller = waiter
        })
      }
      throwIfCancelled()
      const { done, value } = await input.next()
      if (done || failed) return results
      throwIfCancelled()
      if (idle.length > 0) {
        idle.shift()?.resume({ value, index })
      } else {
        workers++
        go(() => worker({ value, index }), { name: work.name || 'worker' })
      }
    }
  } finally {
    open = false
    for (const waiter of idle.drain()) waiter.resume(undefined)
    // As in `for await`, the input learns of a throw in a task that is not cancelled. A durable
    // channel counts the attempt only then.
    const close = (): Promise<void> => input.close()
    go(() => (workThrew ? shield(close) : close()), { name: 'close the input' })
  }
}

/** Calls `work` for each item, in worker tasks under a scope with this name. Gives `results`. */
export function runWorkers<T, R, Results extends R[] | undefined = undefined>(
  name: string,
  items: MapItems<T>,
  work: MapWork<T, R>,
  options: MapOptions | undefined,
  results?: Results,
): Promise<Results> {
  try {
    const job = { work, results, concurrency: checkWork(items, work, options) }
    throwIfCancelled(options)
    const scope = new ScopeNode<Results>(name, 'scope')
    scope.follow(options?.signal)
    if (isAsync(items)) scope.start(() => handOut(items, job) as Promise<Results>)
    else workThrough(scope, items, job)
    return scope.call.promise
  } catch (error) {
    return Promise.reject(error)
  }
}
