// Invariants:
// - A key has a flight in the map only while that runs and somebody waits for it.
// - No flight waits for itself, through any number of others. So each is cancelled in the end if
//   all callers from outside leave.

import { checkFunction, checkWait, refuse, show, warnOfFailure } from '@x/internal'
import { DeadlockError } from '../errors.js'
import { currentNode } from '../tasks/context.js'
import { currentScheduler } from '../tasks/go.js'
import { OwnedNode } from '../tasks/owner.js'
import { throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'

/** One shared call. It is a root task, so no caller's cancellation or time limit reaches it. */
class Flight<T = unknown> extends OwnedNode<T> {
  callers = 0
  /** The flights that its code waits for, with an entry for each wait. */
  readonly needs = new Set<{ flight: Flight }>()

  /** Whether it cannot end before `other` does. */
  dependsOn(other: Flight): boolean {
    const reached = new Set<Flight>([this])
    for (const { needs } of reached) for (const { flight } of needs) reached.add(flight)
    return reached.has(other)
  }
}

function currentFlight(): Flight | undefined {
  let node = currentNode()
  while (node?.parent) node = node.parent
  return node instanceof Flight ? node : undefined
}

/**
 * Makes callers of one key share one call of `fn`, and its value or error. Nothing is cached: a
 * caller who comes after the call has ended starts a new one. Keys are compared as in a `Map`.
 *
 * Cancelling a caller ends only its own wait. The call is cancelled when the last caller has left,
 * and a failure after that becomes a process warning. It sees the async stores of the caller who
 * started it. The task tree shows it by the name of `fn` and the key.
 *
 * @example
 * ```ts
 * import { singleFlight } from '@x/scheduler'
 *
 * let queries = 0
 * const loadUser = singleFlight(async (id: string) => `user ${id}, query ${++queries}`)
 * const [first, second] = await Promise.all([loadUser('7'), loadUser('7')])
 * console.log(first, first === second) // => user 7, query 1 true
 * console.log(await loadUser('7')) // => user 7, query 2
 * ```
 */
export function singleFlight<K = void, T = unknown>(
  fn: (key: K) => T | PromiseLike<T>,
): (key: K, options?: WaitOptions) => Promise<T> {
  checkFunction('What to share', fn)
  const flights = new Map<K, Flight<T>>()
  const forget = (key: K, flight: Flight<T>): void => {
    if (flights.get(key) === flight) flights.delete(key)
  }
  const add = (key: K): Flight<T> => {
    const name = `${fn.name || 'singleFlight'}(${key === undefined ? '' : show(key)})`
    const flight: Flight<T> = new Flight(name, undefined, currentScheduler(), {
      onError: warnOfFailure,
      onEnd: () => forget(key, flight),
    })
    flights.set(key, flight)
    return flight
  }

  return async (key, options) => {
    // `map(ids, load)` passes each index.
    const isIndex = typeof options === 'number' && fn.length < 2
    if (!isIndex && options !== undefined && typeof options !== 'object') {
      refuse('The argument after the one key', 'options such as { signal }', options)
    }
    const wait = isIndex ? undefined : checkWait('A function of singleFlight', options)
    throwIfCancelled(wait)
    const running = flights.get(key)
    const outer = currentFlight()
    if (outer && running?.dependsOn(outer)) {
      throw new DeadlockError(`Cannot wait for ${running.name}: it would wait for itself`)
    }
    const flight = running ?? add(key)
    const need = { flight }
    outer?.needs.add(need)
    flight.callers++
    try {
      if (!running) flight.start(() => fn(key))
      return await flight.join(wait)
    } finally {
      outer?.needs.delete(need)
      if (--flight.callers === 0) {
        // A newcomer must neither inherit this cancellation nor wait for a call that ignores it.
        forget(key, flight)
        flight.cancel('every caller has left')
      }
    }
  }
}
