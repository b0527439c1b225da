import { checkKeys } from '@x/internal'
import { MAP } from '../options.js'
import { type MapItems, type MapOptions, type MapWork, runWorkers } from './workers.js'

/**
 * As `map`, and keeps no results, so the input may be endless. A failure or a cancellation cancels
 * the calls that run, and closes the input's iterator.
 *
 * @example
 * ```ts
 * import { forEach } from '@x/scheduler'
 *
 * await forEach(['a', 'b'], (name) => console.log(name), { concurrency: 1 })
 * // => a
 * // => b
 * ```
 */
export function forEach<T>(
  items: MapItems<T>,
  work: MapWork<T, unknown>,
  options?: MapOptions,
): Promise<void> {
  checkKeys('forEach', options, MAP)
  return runWorkers<T, unknown>('forEach', items, work, options)
}
