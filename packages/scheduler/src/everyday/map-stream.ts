// Each result has a place in the output. A worker whose result is `concurrency` or more places
// ahead of the reader waits, so at most twice that many results are held.
import { AsyncResource } from 'node:async_hooks'
import { checkKeys } from '@x/internal'
import { CancelledError } from '../errors.js'
import { MAP_STREAM } from '../options.js'
import { go } from '../tasks/go.js'
import { isCancelled, suspend, throwIfCancelled } from '../tasks/suspend.js'
import type { Task } from '../tasks/task.js'
import type { Waiter } from '../tasks/wait.js'
import { checkWork, type MapItems, type MapOptions, type MapWork, runWorkers } from './workers.js'

/** Options of `mapStream`. */
export interface MapStreamOptions extends MapOptions {
  /** Gives the results in the input's order, or with `false` as they finish. Default `true`. */
  ordered?: boolean | undefined
}

/**
 * As `map`, and gives the results one by one. The work begins with the first read, under the task
 * that called this. Leaving the loop, or cancelling it, cancels the work and waits for its end.
 *
 * @example
 * ```ts
 * import { mapStream } from '@x/scheduler'
 *
 * for await (const n of mapStream([1, 2], async (n) => n * 2, { concurrency: 8 })) console.log(n)
 * // => 2
 * // => 4
 * ```
 */
export function mapStream<T, R>(
  items: MapItems<T>,
  work: MapWork<T, R>,
  options?: MapStreamOptions,
): AsyncIterableIterator<R> {
  checkKeys('mapStream', options, MAP_STREAM)
  const concurrency = checkWork(items, work, options)
  const ordered = options?.ordered ?? true
  const results = new Map<number, R>()
  const heldBack = new Map<number, Waiter<void>>()
  let finished = 0
  let taken = 0
  let reader: Waiter<void> | undefined
  let ended = false
  let left = false
  let failure: { error: unknown } | undefined

  const workAndPlace = async (item: T, index: number): Promise<void> => {
    const result = await work(item, index)
    const place = ordered ? index : finished++
    results.set(place, result)
    if (place === taken) reader?.resume()
    if (place < taken + concurrency) return
    await suspend('the reader of mapStream', (waiter) => void heldBack.set(place, waiter))
  }
  const produce = async (): Promise<void> => {
    try {
      await runWorkers('workers', items, workAndPlace, options)
    } catch (error) {
      failure = { error }
      // Cancelled from above, the reader may never ask. Then the failure goes to the parent task.
      if (isCancelled() && !left) throw error
    } finally {
      ended = true
      reader?.resume()
    }
  }
  const start = AsyncResource.bind(() => go(produce, { name: 'mapStream' }))
  const asReader = (waiter: Waiter<void>): void => {
    reader = waiter
  }
  const stop = async (task: Task): Promise<void> => {
    left = !isCancelled()
    task.cancel('the loop was left')
    while (!ended) await suspend('the workers to stop', asReader, { shielded: true })
    if (failure && !(failure.error instanceof CancelledError)) throw failure.error
  }

  async function* read(): AsyncGenerator<R, void> {
    throwIfCancelled(options)
    const task = start()
    try {
      for (;;) {
        while (!results.has(taken) && !ended) await suspend('a result of mapStream', asReader)
        throwIfCancelled(options)
        if (!results.has(taken)) break
        const result = results.get(taken) as R
        results.delete(taken)
        heldBack.get(taken + concurrency)?.resume()
        heldBack.delete(taken + concurrency)
        taken++
        yield result
      }
      if (failure) throw failure.error
    } finally {
      await stop(task)
    }
  }
  return read()
}
