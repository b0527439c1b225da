import { CancelledError } from '../errors.js'
import { isCancelled } from '../tasks/suspend.js'
import { type Branches, type BranchResult, checkBranches } from './branches.js'
import { Contest, type RaceOptions } from './contest.js'

/**
 * Runs the functions side by side, and settles as the first of them does, once the rest are
 * cancelled and have ended. The value of a loser that finishes anyway goes to `onDiscard`, or else
 * is dropped. A loser that fails in any other way than by its cancellation fails the race.
 * Cancelling the race cancels them all.
 *
 * @example
 * ```ts
 * import { delay, race } from '@x/scheduler'
 *
 * const after = (ms: number, text: string) => () => delay(ms).then(() => text)
 * console.log(await race([after(60_000, 'slow'), after(1, 'quick')])) // => quick
 * ```
 */
export async function race<const F extends Branches>(
  branches: F,
  options?: RaceOptions<BranchResult<F>>,
): Promise<BranchResult<F>> {
  checkBranches('race', branches)
  if (branches.length === 0) throw new RangeError('Cannot race no functions: it would never end')
  const contest = new Contest('race', options)
  const winner = await contest.run(branches, async (branch) => {
    try {
      await contest.offer(await branch())
    } catch (error) {
      if (!isCancelled()) contest.decide()
      throw error
    }
  })
  if (!winner) throw new CancelledError('every branch of race cancelled itself')
  return winner.value
}
