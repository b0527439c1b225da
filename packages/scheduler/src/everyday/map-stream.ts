import { checkKeys, StepIterator } from '@x/internal'
import { MAP_STREAM } from '../options.js'
import { ResultStream } from './result-stream.js'
import type { MapItems, MapOptions, MapWork } from './workers.js'

/** Options of `mapStream`. */
export interface MapStreamOptions extends MapOptions {
  /** Gives the results in the input's order, or with `false` as they finish. Default `true`. */
  ordered?: boolean | undefined
}

/**
 * As `map`, and gives the results one by one. The work begins with the first read, under the task
 * that called this. Leaving the loop, or cancelling it, cancels the work and waits for its end.
 * A time limit on one call of `next()` leaves the work running, and the next call goes on.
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
  return new StepIterator(new ResultStream(items, work, options))
}
