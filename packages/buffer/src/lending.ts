import type { IoOptions, Source } from './io.js'

/**
 * A source's offer to hand over its own arrays, which saves a copy and a buffer. `@x/conduit` makes
 * it, and `@x/reader` takes it up too. It is no public API, so a change needs a new key.
 */
const LENDER = Symbol.for('@x/lender/1')

export interface Lender {
  /**
   * Up to `max` bytes that are at hand, which are the caller's until `giveBack`; `null` at the end;
   * a promise, after which to ask again; or `undefined` if the caller has to use `read` for now.
   */
  borrow(max: number, options: IoOptions | undefined): Uint8Array | null | Promise<void> | undefined
  giveBack(chunk: Uint8Array): void
  /** Settles the promise of `borrow` early. */
  wake(): void
}

export function lenderOf(source: Source): Lender | undefined {
  return (source as { [LENDER]?: Lender })[LENDER]
}
