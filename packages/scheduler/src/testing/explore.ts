import { checkCount, checkFunction, checkKeys } from '@x/internal'
import { EXPLORE } from '../options.js'
import { run } from '../tasks/go.js'
import { TestScheduler } from './test-scheduler.js'

/** A test failed under one seed. What it threw is the `cause`. */
export class SeedError extends Error {
  override readonly name = 'SeedError'
  readonly code = 'ERR_SEED_FAILED'
  /** Pass it to `explore` as `{ seed }` to replay the failure. */
  readonly seed: number

  constructor(seed: number, cause: unknown) {
    const detail = cause instanceof Error ? cause.message : String(cause)
    super(`Failed under seed ${seed}; replay it with { seed: ${seed} }. ${detail}`, { cause })
    this.seed = seed
  }
}

/** Options of `explore`. */
export interface ExploreOptions {
  /** How many seeds to try, from 1 up. Default 100. */
  seeds?: number | undefined
  /** Runs this seed alone. */
  seed?: number | undefined
}

/**
 * Runs `test` as a task under one seed after another. Throws `SeedError` for the first to fail.
 *
 * @example
 * ```ts
 * import { delay, go, Mutex } from '@x/scheduler'
 * import { explore } from '@x/scheduler/testing'
 *
 * await explore(async () => {
 *   const mutex = new Mutex()
 *   await Promise.all([1, 2].map(() => go(() => mutex.withLock(() => delay(10)))))
 * })
 * ```
 */
export async function explore(
  test: (scheduler: TestScheduler) => unknown,
  options: ExploreOptions = {},
): Promise<void> {
  checkKeys('explore', options, EXPLORE)
  checkFunction('The test', test)
  const last = options.seed ?? checkCount('seeds', options.seeds ?? 100, 1)
  for (let seed = options.seed ?? 1; seed <= last; seed++) {
    const scheduler = new TestScheduler({ seed })
    try {
      await run(() => test(scheduler), { scheduler })
    } catch (error) {
      throw new SeedError(seed, error)
    }
  }
}
