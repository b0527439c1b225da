import { type Items, type MapOptions, runWorkers, type Work } from './workers.js'

/**
 * As `map`, and keeps no results, so the input may be endless. A failure or a cancellation cancels
 * the calls that run, and closes the input's iterator.
 *
 * @example await forEach(jobs, handle, { concurrency: 8 })
 */
export function forEach<T>(
  items: Items<T>,
  work: Work<T, unknown>,
  options?: MapOptions,
): Promise<void> {
  return runWorkers('forEach', items, work, options)
}
