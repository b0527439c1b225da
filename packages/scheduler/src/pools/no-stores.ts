import { AsyncResource } from 'node:async_hooks'
import { outsideTask } from '../tasks/go.js'

/** The async context in which this package was loaded. Node offers no emptier one. */
const atLoad = /* @__PURE__ */ new AsyncResource('SharedWork')

/**
 * Calls `fn` outside any task, and without the caller's `AsyncLocalStorage` stores. For the work of
 * a shared object, which must not be taken for that of whichever request set it off.
 */
export function withoutStores<T>(fn: () => T): T {
  // A resource of its own, since before Node 24 an `enterWith` in `fn` would stay on a shared one.
  const resource = atLoad.runInAsyncScope(() => new AsyncResource('SharedWork'))
  return resource.runInAsyncScope(() => outsideTask(fn))
}
