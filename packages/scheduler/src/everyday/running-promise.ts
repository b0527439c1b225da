// Some thenables stand for work that runs already. Others, such as the queries of knex, Prisma and
// postgres.js, begin their work only when `then` is called.
import { types } from 'node:util'

/** A library may replace the global `Promise`. */
const NativePromise = /* @__PURE__ */ (async () => {})().constructor as PromiseConstructor

/** Whether calling its `then` is known to start nothing. */
export function isRunning(work: PromiseLike<unknown>): boolean {
  if (types.isPromise(work)) return work.then === NativePromise.prototype.then
  // The class of a promise library, such as Bluebird, has `resolve`. That of a query does not.
  return typeof (work.constructor as Partial<PromiseConstructor>)?.resolve === 'function'
}

/**
 * Observes a thenable that may be lazy, without starting it. That is possible for a subclass of
 * `Promise`, whose own `then` can be passed by.
 */
export function observeQuietly<T>(work: PromiseLike<T>, onValue?: (value: T) => void): void {
  if (!types.isPromise(work)) return
  const take = (value: unknown): void => {
    // A subclass that keeps its result elsewhere resolves itself with nothing.
    if (value !== undefined && value !== null) onValue?.(value as T)
  }
  try {
    NativePromise.prototype.then.call(work, take, () => {})
  } catch {
    // Such a subclass may also have a constructor that the inherited `then` cannot use.
  }
}
