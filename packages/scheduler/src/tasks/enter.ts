import { AsyncResource } from 'node:async_hooks'
import { COPIES_STORES } from '../runtime.js'
import { storage } from './context.js'
import type { TaskFunction } from './task.js'
import type { TaskNode } from './task-node.js'

/** A library may replace the global one with promises that lose the async context. */
const NativePromise = /* @__PURE__ */ (async () => {})().constructor as PromiseConstructor

// A promise's callbacks run in the context in which they were added. So these two serve every task.
const onValue = (value: unknown): void => storage.getStore()?.returned(value)
const onError = (error: unknown): void => storage.getStore()?.threw(error)

/** Returned by a function of ours that calls its task's `returned` or `threw` by itself. */
export const ENDS_ITSELF = Symbol('ends itself')

export function promiseOf<T>(value: T | PromiseLike<T>): Promise<T> {
  return NativePromise.resolve(value)
}

function call(fn: TaskFunction<unknown>): void {
  let result: Promise<unknown>
  try {
    const value = fn()
    if (value === ENDS_ITSELF) return
    result = promiseOf(value)
  } catch (error) {
    result = NativePromise.reject(error)
  }
  result.then(onValue, onError)
}

function enterAndCall(node: TaskNode, fn: TaskFunction<unknown>): void {
  storage.enterWith(node)
  call(fn)
}

/**
 * Calls a task's function with `node` as the current task, and tells the node how it ends.
 *
 * @param context Where the stores of other libraries come from, if not from the caller.
 */
export function enter(node: TaskNode, fn: TaskFunction<unknown>, context?: AsyncResource): void {
  // `storage.run` copies the stores twice, to enter and to leave. Entering within a resource's
  // scope, which is left by itself, copies them once.
  const resource = context ?? (COPIES_STORES ? new AsyncResource('Task') : undefined)
  if (resource === undefined) storage.run(node, call, fn)
  else resource.runInAsyncScope(enterAndCall, undefined, node, fn)
}
