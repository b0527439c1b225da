// A source's offer to hand over its own arrays, which saves a copy and a buffer. `@x/conduit` makes
// it, and `@x/buffer` and `@x/reader` take it up. Packages of different releases may meet, so a
// change of its shape needs a new key.

export const LENDER: unique symbol = Symbol.for('@x/lender/2')

/**
 * Why a source hands over no bytes: it has ended, they have yet to arrive, or only an ordinary
 * `read` can get them, as behind a filter.
 */
export type NoBytes = 'end' | 'wait' | 'read'

/** What a reader does once its wait is over. It does not throw, but may give a rejected promise. */
export type NextStep<T> = () => T | Promise<T>

interface Cancellable {
  signal?: AbortSignal | undefined
}

export interface Lender {
  /** Up to `max` bytes that are at hand, which are the caller's until `giveBack`. */
  borrow(max: number, options: Cancellable | undefined): Uint8Array | NoBytes
  giveBack(chunk: Uint8Array): void
  /**
   * Waits until `borrow` is worth trying again. `nextStep` then runs at once, in the caller's async
   * context, and gives the result. Cancelled, the wait does not take that step.
   */
  wait<T = void>(options: Cancellable | undefined, nextStep?: NextStep<T>): Promise<T>
  /** Whether the wait that was given this step is still under way. */
  holds(nextStep: NextStep<unknown>): boolean
  /** Ends a wait early. */
  wake(): void
}

export function lenderOf(source: object): Lender | undefined {
  return (source as { [LENDER]?: Lender })[LENDER]
}
