// The package's housekeeping avoids the fake clocks of test runners. So this one takes the place of
// the functions of node:timers, before the package first looks them up.
import { syncBuiltinESMExports } from 'node:module'
import timers from 'node:timers'
import { onTestFinished } from 'vitest'
import { stopUptime } from '#test-support/stand-in'

let clock

for (const kind of ['Timeout', 'Interval']) {
  const [set, clear] = [timers[`set${kind}`], timers[`clear${kind}`]]
  timers[`set${kind}`] = (callback, ms, ...args) =>
    ms >= clock?.shortest
      ? clock.add(() => callback(...args), ms, kind === 'Interval')
      : set(callback, ms, ...args)
  timers[`clear${kind}`] = (timer) => clock?.pending.delete(timer) || clear(timer)
}
syncBuiltinESMExports()

class Clock {
  pending = new Set()
  #now = 0
  #passUptime = stopUptime()

  constructor(shortest) {
    this.shortest = shortest
  }

  /** Whether a timer would keep the process from ending. */
  get holdsProcess() {
    return [...this.pending].some((timer) => timer.holds)
  }

  add(fire, ms, repeats) {
    const timer = {
      fire,
      repeats,
      ref: () => Object.assign(timer, { holds: true }),
      unref: () => Object.assign(timer, { holds: false }),
      refresh: () => Object.assign(timer, { due: this.#now + ms }),
    }
    this.pending.add(timer.ref().refresh())
    return timer
  }

  /** Moves the time, and fires once each timer that is due by then. */
  pass(ms) {
    this.#now += ms
    this.#passUptime(ms)
    for (const timer of [...this.pending].filter(({ due }) => due <= this.#now)) {
      if (timer.repeats) timer.refresh()
      else this.pending.delete(timer)
      timer.fire()
    }
  }
}

/** Until the test ends, new timers of `shortest` ms or more fire only by the clock's `pass`. */
export function stopClock(shortest = 100) {
  clock = new Clock(shortest)
  onTestFinished(() => {
    clock = undefined
  })
  return clock
}
