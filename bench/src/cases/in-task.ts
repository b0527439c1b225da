import { type Answer, type Contender, ours } from '../case.js'

type Scheduler = typeof import('@x/scheduler')

/** Ours always runs inside `run`, so that it pays for its async context. */
export function inTask(job: (scheduler: Scheduler, size: number) => Promise<Answer>): Contender {
  return ours(async ({ size }) => {
    const scheduler = await import('@x/scheduler')
    return () => scheduler.run(() => job(scheduler, size))
  })
}
