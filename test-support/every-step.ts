import { expect } from 'vitest'

/**
 * Runs a scenario under several seeds, and under each of them once for every scheduler step, with
 * its task cancelled just before that step. `setUp` gives `{ body, check }`; `check` gets how the
 * task ended. The task must not fail.
 */
export async function cancelAtEveryStep({ explore, go }, setUp, seeds = 4) {
  const once = async (seed, fatal) => {
    let steps = 0
    let reached = false
    await explore(
      async (clock) => {
        const { body, check } = setUp(clock)
        const enqueue = clock.yield.bind(clock)
        let task
        clock.yield = (resume) =>
          enqueue(() => {
            if (steps++ === fatal) task.cancel()
            resume()
          })
        task = go(body)
        const value = await task.catch(
          (error) => void expect(error.name, error.stack).toBe('AbortError'),
        )
        reached = steps > fatal
        await check({ cancelled: task.state === 'cancelled', value })
      },
      { seed },
    )
    return reached
  }
  for (let seed = 1; seed <= seeds; seed++) {
    let step = 0
    while (await once(seed, step)) step++
    expect(step).toBeGreaterThan(1)
  }
}
