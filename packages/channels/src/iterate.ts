import { CancelledError, proceed, type WaitOptions } from '@x/scheduler'
import { isEnd } from './errors.js'

export const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined })

/**
 * An iterator without the extra promises of an async generator. `leave` must withdraw a pending
 * `next`, which a stream that is destroyed leaves behind, or that would swallow a value.
 */
export function iterator<T>(
  next: () => Promise<IteratorResult<T, undefined>>,
  leave: () => unknown,
): AsyncIterableIterator<T> {
  return {
    next,
    async return() {
      await leave()
      return DONE
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

/** Calls `receive` until it throws the end of its channel. */
export function untilClosed<T>(
  receive: (options: WaitOptions) => Promise<T>,
  options?: WaitOptions,
  onLeave?: () => unknown,
): AsyncIterableIterator<T> {
  const left = new AbortController()
  const own = {
    signal: options?.signal ? AbortSignal.any([options.signal, left.signal]) : left.signal,
  }
  const toEnd = (error: unknown): IteratorReturnResult<undefined> => {
    if (isEnd(error)) return DONE
    if (error instanceof CancelledError && left.signal.aborted) return DONE
    throw error
  }
  const leave = (): unknown => {
    left.abort('the loop was left')
    return onLeave?.()
  }
  return iterator(() => receive(own).then(toStep, toEnd), leave)
}

/** Gives what `atHand` takes, with one promise, and turns to `waiting` only when that is nothing. */
export function atHandFirst<T>(
  atHand: () => T[],
  waiting: AsyncIterableIterator<T[]>,
): AsyncIterableIterator<T[]> {
  let isLeft = false
  const next = (): Promise<IteratorResult<T[], undefined>> => {
    const value = isLeft ? [] : atHand()
    return value.length > 0 ? proceed({ done: false, value }) : waiting.next()
  }
  return iterator(next, () => {
    isLeft = true
    return waiting.return?.()
  })
}

function toStep<T>(value: T): IteratorYieldResult<T> {
  return { done: false, value }
}
