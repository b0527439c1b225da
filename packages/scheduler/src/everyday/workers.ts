// `map` and its kin run a few worker tasks, and not one task for each item. An item then costs
// one promise.
//
// Invariants:
// - An item is pulled only for a worker that is free to take it.
// - After a failure no item is pulled or begun.
// - A worker that is cancelled alone cancels the whole crew, so no item is skipped in silence.
import { inspect } from 'node:util'
import { type Claim, checkCount, checkFunction, checkOptions } from '@x/internal'
import { ScopeNode } from '../tasks/scope-node.js'
import { throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import type { TaskNode } from '../tasks/task-node.js'
import { Crew } from './crew.js'
import { handOut } from './hand-out.js'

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
  /** The call as its users know it. */
  readonly call: 'map' | 'forEach' | 'mapStream'
  /** Only that of `mapStream` gets the item's claim, and has to settle it unless it throws. */
  readonly work: (item: T, index: number, claim?: Claim<T>) => R | PromiseLike<R>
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

/** Calls `work` for each item, in worker tasks under a scope. Gives `results`. */
export function runWorkers<T, R, Results extends R[] | undefined = undefined>(
  call: Job<T, R>['call'],
  items: MapItems<T>,
  work: Job<T, R>['work'],
  options: MapOptions | undefined,
  results?: Results,
): Promise<Results> {
  try {
    const job = { call, work, results, concurrency: checkWork(items, work, options) }
    throwIfCancelled(options)
    const scope = new ScopeNode<Results>(call === 'mapStream' ? 'workers' : call, 'scope')
    scope.follow(options?.signal)
    if (isAsync(items)) scope.start(() => handOut(items, job) as Promise<Results>)
    else workThrough(scope, items, job)
    return scope.call.promise
  } catch (error) {
    return Promise.reject(error)
  }
}
