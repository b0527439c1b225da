import { checkFunction, checkKeys, checkWait } from '@x/internal'
import { DeadlockError } from '../errors.js'
import { RUN, SCOPE, TASK } from '../options.js'
import { cancellationIn, isCancelledIn } from './cancellation.js'
import { currentNode, hints, live, loose, runs, storage } from './context.js'
import { eventLoopScheduler, type Scheduler } from './scheduler.js'
import { ScopeNode } from './scope-node.js'
import { abortError } from './signals.js'
import { proceed, throwIfCancelled, waitIn } from './suspend.js'
import type { Task, TaskFunction, TaskOptions, WaitOptions } from './task.js'
import { TaskNode } from './task-node.js'
import { watchRun } from './unsettled-runs.js'

/** Options of `run`. */
export interface RunOptions extends TaskOptions {
  /** Defaults to that of the current task, or else to the event loop. */
  scheduler?: Scheduler | undefined
}

/** Options of `scope`. */
export interface ScopeOptions extends TaskOptions {
  /** Supervises: a child's failure that nobody joins comes here, and the others go on. */
  onError?: ((error: unknown, task: Task) => void) | undefined
}

/** Checks the arguments before a node exists, since one that never starts never ends. */
export function taskName(
  fn: TaskFunction<unknown>,
  options?: TaskOptions,
  fallback?: string,
): string {
  checkFunction('A task', fn)
  if (options?.signal) abortError(options.signal)
  return options?.name ?? fallback ?? (fn.name || 'anonymous')
}

/**
 * Starts `fn` at once as a child of the current task, or as a root task outside any.
 * A failure that nobody is joining fails the parent; that of a root is an unhandled rejection.
 *
 * @example
 * ```ts
 * import { delay, go } from '@x/scheduler'
 *
 * const task = go(() => delay(5).then(() => 42))
 * console.log(await task) // => 42
 * ```
 */
export function go<T>(fn: TaskFunction<T>, options?: TaskOptions): Task<T> {
  // `functions.map(go)` passes each index.
  if (typeof options !== 'number') checkKeys('go', options, TASK)
  const parent = currentNode()
  const node = new TaskNode<T>(
    taskName(fn, options),
    'go',
    parent,
    parent?.scheduler ?? eventLoopScheduler,
  )
  node.follow(options?.signal)
  node.start(fn)
  return node
}

/**
 * Runs `fn` as a task, and settles when it and every task that it started have ended.
 *
 * @example
 * ```ts
 * import { delay, go, run } from '@x/scheduler'
 *
 * await run(() => {
 *   go(() => delay(5).then(() => console.log('child'))) // => child
 * })
 * console.log('all ended') // => all ended
 * ```
 */
export async function run<T>(fn: TaskFunction<T>, options?: RunOptions): Promise<T> {
  checkKeys('run', options, RUN)
  const name = taskName(fn, options, 'main')
  const scheduler = options?.scheduler
  const main = (): Promise<T> => new ScopeNode<T>(name, 'run', scheduler).enter(fn, options?.signal)
  if (!scheduler) return await watchRun(main)
  hints.customScheduler = true
  const count = (change: number): unknown =>
    runs.byScheduler.set(scheduler, (runs.byScheduler.get(scheduler) ?? 0) + change)
  count(1)
  try {
    return await watchRun(() => scheduler.start(main))
  } finally {
    count(-1)
  }
}

/**
 * Runs `fn` and waits for the tasks that it starts. A failure cancels the rest and is thrown here.
 * When cancelled, it still waits for their clean-up.
 *
 * @example
 * ```ts
 * import { go, scope } from '@x/scheduler'
 *
 * const onError = (error: unknown) => console.log(`${error}`) // => Error: boom
 * await scope(() => void go(() => Promise.reject(new Error('boom'))), { onError })
 * ```
 */
export function scope<T>(fn: TaskFunction<T>, options?: ScopeOptions): Promise<T> {
  try {
    checkKeys('scope', options, SCOPE)
    const name = taskName(fn, options, 'scope')
    if (options?.onError !== undefined) checkFunction('onError', options.onError)
    const node = new ScopeNode<T>(name, 'scope')
    node.onChildError = options?.onError
    return node.enter(fn, options?.signal)
  } catch (error) {
    return Promise.reject(error)
  }
}

/**
 * A scope that the caller's cancellation does not reach. For clean-up that has to wait.
 *
 * @example
 * ```ts
 * import { delay, go, shield } from '@x/scheduler'
 *
 * const task = go(async () => {
 *   try {
 *     await delay(Infinity)
 *   } finally {
 *     await shield(() => delay(5))
 *     console.log('cleaned up') // => cleaned up
 *   }
 * })
 * await task.stop()
 * ```
 */
export async function shield<T>(fn: TaskFunction<T>): Promise<T> {
  checkFunction('A task', fn)
  return await new ScopeNode<T>('shield', 'shield').enter(fn)
}

/**
 * Waits until every root task that `go` started has ended. Cancelling leaves them running.
 *
 * @example
 * ```ts
 * import { delay, go, runScheduler } from '@x/scheduler'
 *
 * go(() => delay(5).then(() => console.log('done'))) // => done
 * await runScheduler()
 * ```
 */
export async function runScheduler(options?: WaitOptions): Promise<void> {
  options = checkWait('runScheduler', options)
  throwIfCancelled(options)
  let root = currentNode()
  while (root?.parent) root = root.parent
  if (root && loose.tasks.has(root)) {
    throw new DeadlockError(`Cannot wait for all root tasks inside root task "${root.name}"`)
  }
  await (loose.tasks.size === 0 ? proceed(undefined) : waitIn(loose.waiters, options))
}

/**
 * Calls `fn` outside any task: no cancellation reaches its waits, and `go` starts a root.
 * For work that serves many callers, and must not end with whichever of them set it off.
 *
 * @example
 * ```ts
 * import { currentTask, outsideTask, run } from '@x/scheduler'
 *
 * await run(() => {
 *   console.log(outsideTask(() => currentTask())) // => undefined
 * })
 * ```
 */
export function outsideTask<T>(fn: () => T): T {
  return storage.getStore() === undefined ? fn() : storage.run(undefined, fn)
}

/**
 * The innermost task or scope that is running this code, if any. Code that outlives its task has
 * none, unless that task was cancelled.
 *
 * @example
 * ```ts
 * import { currentTask, run } from '@x/scheduler'
 *
 * await run(() => console.log(currentTask()?.name), { name: 'import' }) // => import
 * ```
 */
export function currentTask(): Task | undefined {
  const node = storage.getStore()
  return isCancelledIn(node) ? node : live(node)
}

/**
 * A signal that aborts when the current task is cancelled. Outside a task it never aborts.
 *
 * @example
 * ```ts
 * import { setTimeout as sleep } from 'node:timers/promises'
 * import { currentSignal, withTimeout } from '@x/scheduler'
 *
 * await withTimeout(5, () => sleep(60_000, 0, { signal: currentSignal() })).catch((error) => {
 *   console.log(error.code) // => ERR_TIMEOUT
 * })
 * ```
 */
export function currentSignal(): AbortSignal {
  const node = storage.getStore()
  const signal = live(node)?.signal
  if (signal) return signal
  return isCancelledIn(node)
    ? AbortSignal.abort(cancellationIn(node))
    : new AbortController().signal
}

/**
 * The current task's scheduler. Take time and chance from it, and tests can control both.
 *
 * @example
 * ```ts
 * import { currentScheduler, delay, run } from '@x/scheduler'
 * import { TestScheduler } from '@x/scheduler/testing'
 *
 * await run(
 *   async () => {
 *     await delay(60_000)
 *     console.log(currentScheduler().now()) // => 60000
 *   },
 *   { scheduler: new TestScheduler() },
 * )
 * ```
 */
export function currentScheduler(): Scheduler {
  return (hints.customScheduler ? currentNode()?.scheduler : undefined) ?? eventLoopScheduler
}

/**
 * For an object that is being made: gives the scheduler for its work. That is its creator's, for as
 * long as that has a run. A test scheduler's clock stands still afterwards.
 */
export function creatorsScheduler(): () => Scheduler {
  const scheduler = currentScheduler()
  if (scheduler === eventLoopScheduler) return () => eventLoopScheduler
  return () => (runs.byScheduler.get(scheduler) ? scheduler : eventLoopScheduler)
}
