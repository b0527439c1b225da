import type { Scheduler } from '../tasks/scheduler.js'
import { withoutStores } from './no-stores.js'

export type Clock = Pick<Scheduler, 'now' | 'setTimer'>

/** The time of a pool. Its timers neither keep nor fire in the async context of any caller. */
export function poolClock(scheduler: () => Scheduler): Clock {
  return {
    now: () => scheduler().now(),
    setTimer: (ms, fire, options) =>
      withoutStores(() => scheduler().setTimer(ms, () => withoutStores(fire), options)),
  }
}
