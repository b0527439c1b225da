import { checkDuration, checkFunction } from '../check.js'
import { CancelledError, DeadlockError, TimeoutError } from '../errors.js'
import { currentNode, hints, loose, roots, storage } from './context.js'
import { eventLoopScheduler, type Scheduler } from './scheduler.js'
import { abortError } from './signals.js'
import { suspend } from './suspend.js'
import type { Task, TaskFunction, TaskOptions, WaitOptions } from './task.js'
import { createTask, type Hooks, TaskNode } from './task-node.js'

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
export function taskName(fn: TaskFunction<unknown>, options?: TaskOptions): string {
  checkFunction('A task', fn)
  if (options?.signal) abortError(options.signal)
  return options?.name ?? (fn.name || 'anonymous')
}

/**
 * Starts `fn` at once as a child of the current task, or as a root task outside any.
 * A failure that nobody is joining fails the parent; that of a root is an unhandled rejection.
 */
export function go<T>(fn: TaskFunction<T>, options?: TaskOptions): Task<T> {
  const node = createTask<T>(taskName(fn, options))
  node.follow(options?.signal)
  node.start(fn)
  return node
}

/** A task that acts for its caller, who waits for it even when cancelled. */
function createScope<T>(name: string, hooks: Hooks, scheduler?: Scheduler): TaskNode<T> {
  const parent = currentNode()
  hooks.owner = parent?.hooks?.owner ?? parent
  const node = new TaskNode<T>(name, parent, hooks, scheduler)
  if (!parent) roots.add(node)
  return node
}

function enter<T>(node: TaskNode<T>, fn: TaskFunction<T>, options?: WaitOptions): Promise<T> {
  const result = node.join({ shielded: true })
  node.follow(options?.signal)
  node.start(fn)
  return result
}

/** Runs `fn` as a task, and settles when it and every task that it started have ended. */
export async function run<T>(fn: TaskFunction<T>, options?: RunOptions): Promise<T> {
  const name = taskName(fn, { ...options, name: options?.name ?? 'main' })
  const main = (): Promise<T> => enter(createScope<T>(name, {}, options?.scheduler), fn, options)
  if (!options?.scheduler) return main()
  hints.customScheduler = true
  return options.scheduler.start(main)
}

/**
 * Runs `fn` and waits for the tasks that it starts. A failure cancels the rest and is thrown here.
 * When cancelled, it still waits for their clean-up.
 */
export async function scope<T>(fn: TaskFunction<T>, options?: ScopeOptions): Promise<T> {
  const name = taskName(fn, { signal: options?.signal, name: options?.name ?? 'scope' })
  if (options?.onError !== undefined) checkFunction('onError', options.onError)
  return await enter(createScope<T>(name, { onChildError: options?.onError }), fn, options)
}

/** A scope that the caller's cancellation does not reach. For clean-up that has to wait. */
export async function shield<T>(fn: TaskFunction<T>): Promise<T> {
  checkFunction('A task', fn)
  return await enter(createScope<T>('shield', { shielded: true }), fn)
}

/**
 * A scope that is cancelled after `ms`. Rejects with `TimeoutError` once `fn` has stopped. If `fn`
 * finishes its work all the same, its value is returned, so that no lock or item is lost.
 */
export async function withTimeout<T>(
  ms: number,
  fn: TaskFunction<T>,
  options?: TaskOptions,
): Promise<T> {
  checkDuration('The timeout', ms)
  const name = taskName(fn, { signal: options?.signal, name: options?.name ?? `timeout ${ms} ms` })
  const node = createScope<T>(name, { timed: true })
  const { parent } = node
  let expiry: TimeoutError | undefined
  const clear = node.scheduler.setTimer(ms, () => {
    expiry = new TimeoutError(ms)
    node.cancel(expiry)
  })
  try {
    return await enter(node, fn, options)
  } catch (error) {
    if (!expiry || !(error instanceof CancelledError) || error.cause !== expiry) throw error
    const { name: _name, code: _code, ...details } = error
    throw parent?.cancellation ?? Object.assign(expiry, details)
  } finally {
    clear()
  }
}

/** Waits until every root task that `go` started has ended. Cancelling leaves them running. */
export function runScheduler(options?: WaitOptions): Promise<void> {
  return suspend(
    'all root tasks',
    (waiter) => {
      let root = currentNode()
      while (root?.parent) root = root.parent
      if (root?.hooks?.loose) {
        throw new DeadlockError(`Cannot wait for all root tasks inside root task "${root.name}"`)
      }
      return loose.count === 0 ? waiter.resume() : loose.waiters.add(waiter)
    },
    options,
  )
}

/** Starts work that belongs to an object and not to the caller, on the caller's scheduler. */
export function detach<T>(
  name: string,
  fn: (task: TaskNode<T>) => T | PromiseLike<T>,
  hooks?: Hooks,
  scheduler: Scheduler = currentScheduler(),
): TaskNode<T> {
  const node = new TaskNode<T>(name, undefined, hooks, scheduler)
  node.start(() => fn(node))
  return node
}

/**
 * Calls `fn` outside any task: no cancellation reaches its waits, and `go` starts a root.
 * For work that serves many callers, and must not end with whichever of them set it off.
 */
export function outsideTask<T>(fn: () => T): T {
  return storage.getStore() === undefined ? fn() : storage.run(undefined, fn)
}

/** The innermost task or scope that is running this code, if any. */
export function currentTask(): Task | undefined {
  return currentNode()
}

/** A signal that aborts when the current task is cancelled. Outside a task it never aborts. */
export function currentSignal(): AbortSignal {
  return currentNode()?.signal ?? new AbortController().signal
}

/** The current task's scheduler. Take time and chance from it, and tests can control both. */
export function currentScheduler(): Scheduler {
  return currentNode()?.scheduler ?? eventLoopScheduler
}
