import { type MapItems, type MapOptions, type MapWork, runWorkers } from './workers.js'

/**
 * As `map`, and keeps no results, so the input may be endless. A failure or a cancellation cancels
 * the calls that run, and closes the input's iterator.
 *
 * @example await forEach(jobs, handle, { concurrency: 8 })
 */
export function forEach<T>(
  items: MapItems<T>,
  work: MapWork<T, unknown>,
  options?: MapOptions,
): Promise<void> {
  return runWorkers('forEach', items, work, options)
}
