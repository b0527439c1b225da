import { warnOfFailure } from '@x/internal'
import { CancelledError } from '../errors.js'
import { scope } from '../tasks/go.js'
import { isCancelled, throwIfCancelled } from '../tasks/suspend.js'
import { type Branches, type BranchResult, checkBranches } from './branches.js'
import { Contest, type RaceOptions } from './contest.js'

/**
 * Runs the functions side by side, and gives the first success, once the rest are cancelled and
 * have ended. If all fail, it throws an `AggregateError` with their errors in order. A failure in a
 * branch that is cancelled already becomes a process warning. Cancelling the call cancels them all.
 *
 * @example
 * ```ts
 * import { any } from '@x/scheduler'
 *
 * const down = () => Promise.reject(new Error('down'))
 * console.log(await any([down, () => 'mirror'])) // => mirror
 * ```
 */
export async function any<const F extends Branches>(
  branches: F,
  options?: RaceOptions<BranchResult<F>>,
): Promise<BranchResult<F>> {
  checkBranches('any', branches)
  const contest = new Contest('any', options)
  const errors: unknown[] = []
  const winner = await contest.run(branches, async (branch, index) => {
    let value: BranchResult<F>
    let late = false
    const attempt = async (): Promise<BranchResult<F>> => {
      try {
        return await branch()
      } finally {
        late = isCancelled()
      }
    }
    try {
      value = await scope(attempt)
    } catch (error) {
      errors[index] = error
      if (late && !(error instanceof CancelledError)) warnOfFailure(error)
      return throwIfCancelled()
    }
    await contest.offer(value)
  })
  if (winner) return winner.value
  const first = errors[0] instanceof Error ? `, first: ${errors[0].message}` : ''
  throw new AggregateError(errors, `All ${branches.length} branches of any failed${first}`)
}
