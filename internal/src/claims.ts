// How `forEach` and its kin learn that an input's items have to be acknowledged, with no dependency
// on @x/channels. A plain iterator cannot say that: it sees only that the next item is wanted.

/** One item, which stays in its source until the first verdict. Later verdicts do nothing. */
export interface Claim<T> {
  readonly value: T
  /** `retry` counts as a failed attempt, and `release` does not. */
  settle(verdict: 'ack' | 'retry' | 'release'): Promise<void>
}

/** The key of a method that gives an input's items as claims. A cancelled `next` takes none. */
export const CLAIMS: unique symbol = /* @__PURE__ */ Symbol.for('@x/internal/claims')

export interface HasClaims<T> {
  [CLAIMS](): AsyncIterator<Claim<T>>
}

export function hasClaims<T>(
  items: Iterable<T> | AsyncIterable<T>,
): items is AsyncIterable<T> & HasClaims<T> {
  return typeof (items as Partial<HasClaims<T>>)[CLAIMS] === 'function'
}

/** Each package has a copy of this file, so the map is kept on the global object. */
const READERS = /* @__PURE__ */ Symbol.for('@x/internal/readers-ahead')

/** The tasks that ask an iterator for more before the last item is done, with their calls' names. */
export function readersAhead(): WeakMap<object, string> {
  const host = globalThis as { [READERS]?: WeakMap<object, string> }
  host[READERS] ??= new WeakMap()
  return host[READERS]
}
