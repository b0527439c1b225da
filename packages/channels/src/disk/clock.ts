// Due times outlast the process, so they are times on the wall clock. A scheduler with a clock of
// its own, such as a TestScheduler, goes on from the wall time at which a channel first asked it.
import { currentScheduler, eventLoopScheduler, type Scheduler } from '@x/scheduler'

const origins = new WeakMap<Scheduler, number>()

export const isVirtual = (scheduler: Scheduler): boolean => scheduler.now !== eventLoopScheduler.now

export function wallTime(): number {
  const scheduler = currentScheduler()
  if (!isVirtual(scheduler)) return Date.now()
  const origin = origins.get(scheduler) ?? Date.now() - Math.floor(scheduler.now())
  origins.set(scheduler, origin)
  return origin + scheduler.now()
}

/** The real clock rounds down, which could make a message early. A test's clock is exact. */
export function dueAfter(delay: number): number {
  const isReal = !isVirtual(currentScheduler()) && `${Date.now}`.includes('[native code]')
  return wallTime() + delay + (isReal ? 1 : 0)
}
