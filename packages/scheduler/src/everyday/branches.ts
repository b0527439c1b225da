import { inspect } from 'node:util'

/** The functions that `all`, `race` and `any` run. */
export type Branches = readonly (() => unknown)[]

/** What any one of them gives. */
export type BranchResult<F extends Branches> = Awaited<ReturnType<F[number]>>

export function checkBranches(helper: string, branches: Branches): void {
  const got = (value: unknown): string => inspect(value, { depth: -1 })
  if (!Array.isArray(branches)) {
    throw new TypeError(`${helper} takes an array of functions, got ${got(branches)}`)
  }
  for (const branch of branches) {
    if (typeof branch === 'function') continue
    throw new TypeError(
      `${helper} takes functions, so that it can cancel them, got ${got(branch)}. Write () => call()`,
    )
  }
}
