// A channel keeps real time even under fake timers, so these tests take hold of Node's own.
import { createHook } from 'node:async_hooks'
import { onTestFinished } from 'vitest'
import { stopUptime } from '#test-support/stand-in'
import { soon } from './front.fixture.mjs'

/** The lengths of a channel's timers, with the default options. */
export const POLL = 1000
export const HEARTBEAT = 10_000
export const SILENCE = 5000
export const PING = 2000
export const STALL_CHECK = 500
/** The pauses after the first failures in a row. */
export const BACK_OFF = [20, 40, 80]

const NEVER = 2 ** 30

/**
 * Until the test ends, the channel's clock moves only by `pass`. Timers of the given lengths, and
 * those that watch over a connection, run only by `fire`.
 */
export function stopTime(...lengths) {
  const held = new Set([HEARTBEAT, SILENCE, PING, STALL_CHECK, ...lengths])
  const timers = new Map()
  const init = (_id, type, _trigger, timer) => {
    if (type !== 'Timeout' || !held.has(timer._idleTimeout)) return
    timers.set(timer, timer._idleTimeout)
    timer._idleTimeout = NEVER
  }
  const hook = createHook({ init }).enable()
  const pending = (ms) => [...timers.keys()].filter((t) => timers.get(t) === ms && !t._destroyed)
  const fire = (ms) => {
    for (const timer of pending(ms)) {
      const callback = timer._onTimeout
      if (!timer._repeat) clearTimeout(timer)
      callback?.(...(timer._timerArgs ?? []))
    }
  }
  onTestFinished(() => {
    hook.disable()
    for (const timer of timers.keys()) clearTimeout(timer)
  })
  const pass = stopUptime()
  pass(60_000)
  return {
    pass,
    /** The timers of this length that have neither run nor been cleared. */
    pending,
    fire,
    /** Waits until there is such a timer, and gives it. */
    reach: (ms) => soon(() => pending(ms)[0]),
    /** The event loop has stood still for this long. */
    stall(ms = 2000) {
      pass(ms)
      fire(STALL_CHECK)
    },
  }
}
