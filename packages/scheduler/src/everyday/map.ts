import { checkKeys } from '@x/internal'
import { MAP } from '../options.js'
import { type MapItems, type MapOptions, type MapWork, runWorkers } from './workers.js'

/**
 * Calls `work` for each item, `concurrency` at a time, and gives the results in the input's order.
 * A failure or a cancellation cancels the calls that run, and closes the input's iterator.
 *
 * @example
 * ```ts
 * import { map } from '@x/scheduler'
 *
 * const doubled = await map([1, 2, 3], async (n) => n * 2, { concurrency: 2 })
 * console.log(doubled) // => [ 2, 4, 6 ]
 * ```
 */
export function map<T, R>(
  items: MapItems<T>,
  work: MapWork<T, R>,
  options?: MapOptions,
): Promise<R[]> {
  checkKeys('map', options, MAP)
  return runWorkers<T, R, R[]>('map', items, work, options, [])
}
