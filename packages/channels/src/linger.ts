import { checkDuration } from '@x/internal'
import { CancelledError, currentScheduler, type WaitOptions } from '@x/scheduler'
import type { BatchOptions } from './types.js'

type ReceiveMany<V> = (max: number, options: WaitOptions) => Promise<V[]>

/**
 * Gives the function that takes the next batch: `first` waits for its first values, and `more` adds
 * to it for as long as it lingers. Whatever ends the lingering, what was taken is delivered, and
 * the next batch tells of the cause. Putting the values back could exceed the capacity, and a
 * thread channel cannot do it.
 */
export function batchTaker<V>(
  max: number,
  options: BatchOptions | undefined,
  first: ReceiveMany<V>,
  more: ReceiveMany<V> = first,
): (own: WaitOptions) => Promise<V[]> {
  const linger = checkDuration('linger', options?.linger ?? 0)
  if (linger === 0) return (own) => first(max, own)
  let deferred: { error: unknown } | undefined
  return async (own) => {
    const failure = deferred
    deferred = undefined
    if (failure) throw failure.error
    const batch = await first(max, own)
    if (batch.length >= max || own.signal?.aborted) return batch
    const over = new AbortController()
    const end = (): void => over.abort(new CancelledError('the batch is due'))
    const clear = currentScheduler().setTimer(linger, end)
    own.signal?.addEventListener('abort', end)
    try {
      while (batch.length < max) {
        for (const value of await more(max - batch.length, { signal: over.signal }))
          batch.push(value)
      }
    } catch (error) {
      if (!(error instanceof CancelledError)) deferred = { error }
    } finally {
      clear()
      own.signal?.removeEventListener('abort', end)
    }
    return batch
  }
}
