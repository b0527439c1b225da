// Most time limits are called off long before they are due, and setting and clearing a Node timer
// costs more than a whole task. So limits of one length that begin in one millisecond share a timer.
import { AsyncResource } from 'node:async_hooks'
import { performance } from 'node:perf_hooks'
import { ownTimers, realTimers } from '@x/internal'
import { Chain, type Linked } from './chain.js'
import { LONGEST_TIMER } from './scheduler.js'

export interface Expiring extends Linked<Expiring> {
  expire(): void
}

/** A timer would otherwise keep, and fire in, the async context of whichever user came first. */
const neutral = /* @__PURE__ */ new AsyncResource('SharedTimer')

/** The timers that began in the millisecond `openAt`, and can take more users. */
let open: SharedTimer[] = []
let openAt = -1
const MOST_OPEN = 8
/** Node has it on the class, where no fake clock replaces it. */
const nodeNow: unknown = /* @__PURE__ */ (() =>
  Object.getPrototypeOf(performance).now ?? performance.now)()

export class SharedTimer {
  readonly ms: number
  readonly #users = new Chain<Expiring>()
  readonly #timer: NodeJS.Timeout
  #isOpen = true

  constructor(ms: number) {
    this.ms = ms
    this.#timer = neutral.runInAsyncScope(() => setTimeout(() => this.#fire(), Math.ceil(ms)))
  }

  add(user: Expiring): void {
    if (this.#users.length === 0) this.#timer.ref()
    this.#users.push(user)
  }

  remove(user: Expiring): void {
    if (!this.#users.remove(user) || this.#users.length > 0) return
    if (this.#isOpen) this.#timer.unref()
    else ownTimers().clearTimeout(this.#timer)
  }

  /** It takes no more users. */
  close(): void {
    this.#isOpen = false
    if (this.#users.length === 0) ownTimers().clearTimeout(this.#timer)
  }

  #fire(): void {
    if (this.#isOpen) closeAll()
    for (let user = this.#users.shift(); user; user = this.#users.shift()) user.expire()
  }
}

function closeAll(): void {
  for (const timer of open) timer.close()
  open = []
}

/**
 * The timer for a limit of `ms` that begins in the millisecond `now`. There is none for a very long
 * limit, nor under fake timers, whose time passes while the real clock stands still, nor on a
 * fake clock, whose millisecond may last for ever.
 */
export function sharedTimer(ms: number, now: number): SharedTimer | undefined {
  if (ms > LONGEST_TIMER || setTimeout !== realTimers()?.setTimeout) return undefined
  if (now !== openAt || open.length > MOST_OPEN) closeAll()
  openAt = now
  for (const timer of open) if (timer.ms === ms) return timer
  if (globalThis.performance.now !== nodeNow) return undefined
  const timer = new SharedTimer(ms)
  open.push(timer)
  return timer
}
