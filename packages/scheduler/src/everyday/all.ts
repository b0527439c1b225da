import { checkWait } from '@x/internal'
import { go, scope } from '../tasks/go.js'
import { throwIfCancelled } from '../tasks/suspend.js'
import type { WaitOptions } from '../tasks/task.js'
import { type Branches, checkBranches } from './branches.js'

/**
 * Runs the functions side by side, and gives their results in order. A failure or a cancellation
 * cancels the rest, and is thrown once they have ended.
 *
 * @example
 * ```ts
 * import { all } from '@x/scheduler'
 *
 * const [user, orders] = await all([async () => 'Ada', async () => [1, 2]])
 * console.log(user, orders.length) // => Ada 2
 * ```
 */
export async function all<const F extends Branches>(
  branches: F,
  options?: WaitOptions,
): Promise<{ -readonly [K in keyof F]: Awaited<ReturnType<F[K]>> }> {
  options = checkWait('all', options)
  checkBranches('all', branches)
  throwIfCancelled(options)
  const tasks = await scope(() => branches.map((branch) => go(branch)), {
    name: 'all',
    signal: options?.signal,
  })
  return (await Promise.all(tasks.map((task) => task.join()))) as never
}
