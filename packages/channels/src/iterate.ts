import { ChannelClosedError } from './errors.js'

export const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined })

/** An iterator without `return`, and without the extra promises of an async generator. */
export function iterator<T>(
  next: () => Promise<IteratorResult<T, undefined>>,
): AsyncIterableIterator<T> {
  return {
    next,
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

/** Calls `receive` until it throws the end of its channel. */
export function untilClosed<T>(receive: () => Promise<T>): AsyncIterableIterator<T> {
  return iterator(() => receive().then(toStep, toEnd))
}

function toStep<T>(value: T): IteratorYieldResult<T> {
  return { done: false, value }
}

function toEnd(error: unknown): IteratorReturnResult<undefined> {
  // One with unsent values was passed to `close`: it tells of another channel's failure.
  if (error instanceof ChannelClosedError && error.unsent.length === 0) return DONE
  throw error
}
