// Timers for our own housekeeping, which the fake clock of a user's test must not stop.
//
// The mock timers of node:test and @sinonjs/fake-timers replace the functions of node:timers too. A
// module that is first imported under them would keep the fakes for ever, also after their reset.
import timers, * as imported from 'node:timers'
import { scheduler } from 'node:timers/promises'

const NAMES = [
  'setImmediate',
  'setTimeout',
  'clearTimeout',
  'setInterval',
  'clearInterval',
] as const

type Timers = Pick<typeof timers, (typeof NAMES)[number]>

let found: Timers | undefined

/** Sinon, Vitest and Jest put their clock on each fake. Those of node:test are bound methods. */
function isFake(timer: { name: string }): boolean {
  return 'clock' in timer || timer.name.startsWith('bound ')
}

function copyIfReal(from: Timers): Timers | undefined {
  if (NAMES.some((name) => isFake(from[name]))) return undefined
  return Object.fromEntries(NAMES.map((name) => [name, from[name]])) as Timers
}

/** The runtime's own timers. There are none while the fakes under which we were loaded are on. */
export function realTimers(): Timers | undefined {
  found ??= copyIfReal(imported) ?? copyIfReal(timers)
  return found
}

/** The real timers if they can be had, and else the fakes that are on now. */
export function ownTimers(): Timers {
  return realTimers() ?? timers
}

/** As `setImmediate`. */
export function nextTurn(callback: () => void): void {
  const real = realTimers()
  if (real) real.setImmediate(callback)
  else void scheduler.yield().then(callback)
}

/** As `process.nextTick`, which Sinon and Jest fake as well. */
export function nextTick(callback: () => void): void {
  if (isFake(process.nextTick)) nextTurn(callback)
  else process.nextTick(callback)
}

/** Resolves after `ms` of real time. */
export function realSleep(ms: number): Promise<void> {
  const real = realTimers()
  if (real) return new Promise((resolve) => real.setTimeout(resolve, ms))
  // A fake `wait` is put on the object, and leaves that of its class alone.
  const { wait = scheduler.wait } = Object.getPrototypeOf(scheduler) as Partial<typeof scheduler>
  return wait.call(scheduler, ms)
}

/** Real milliseconds that never go back. Fake clocks replace `performance` and `hrtime`, not this. */
export function realNow(): number {
  return process.uptime() * 1000
}
