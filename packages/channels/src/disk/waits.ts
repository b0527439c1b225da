import { ownTimers } from '@x/internal'
import { currentScheduler, suspend, type Waiter, WaitList, type WaitOptions } from '@x/scheduler'
import { isVirtual, wallTime } from './clock.js'

/** No timer notices that the wall clock was set, so a receiver looks at it this often. */
const LONGEST_SLEEP_MS = 500

/** The senders and receivers that wait for a change. Each timer belongs to one, and ends with it. */
export class Waits {
  readonly #waiters = new WaitList<Waiter<void>>()
  readonly #underWay: () => Promise<unknown> | undefined
  readonly #label: string
  #changes = 0

  /** @param underWay Gives the channel's own work on the disk, if there is any. It never rejects. */
  constructor(label: string, underWay: () => Promise<unknown> | undefined) {
    this.#label = label
    this.#underWay = underWay
  }

  wakeAll(): void {
    this.#changes++
    for (const waiter of this.#waiters.drain()) waiter.resume()
  }

  /** @param due When the next delay ends, or `Infinity`. */
  forMessage(due: number, options: WaitOptions | undefined): Promise<void> {
    const what = `a value from ${this.#label}`
    if (due === Infinity) return this.#forChange(what, options)
    if (isVirtual(currentScheduler())) return this.#inVirtualTime(what, due, options)
    return this.#forChange(what, options, (wake) => setAlarm(due - wallTime(), wake))
  }

  /** A sender needs no timer, but must not keep a virtual clock from reaching the next due time. */
  forRoom(due: number, options: WaitOptions | undefined): Promise<void> {
    const what = `room in ${this.#label}`
    const letsTimePass = due < Infinity && isVirtual(currentScheduler()) && due > wallTime()
    return letsTimePass ? this.#inVirtualTime(what, due, options) : this.#forChange(what, options)
  }

  /** The clock may jump only once the disk is quiet, since a write may bring an earlier message. */
  async #inVirtualTime(what: string, due: number, options: WaitOptions | undefined): Promise<void> {
    const changes = this.#changes
    for (let work = this.#underWay(); work; work = this.#underWay()) {
      await this.#forChange(what, options, (wake) => void work.then(wake))
      if (this.#changes !== changes) return
    }
    const ms = Math.max(0, Math.ceil(due - wallTime()))
    await this.#forChange(what, options, (wake) => currentScheduler().setTimer(ms, wake), false)
  }

  /** @param arm Sets up another cause to wake, and may give the function that calls it off. */
  #forChange(
    what: string,
    options: WaitOptions | undefined,
    arm?: (wake: () => void) => (() => void) | undefined,
    external = true,
  ): Promise<void> {
    const register = (waiter: Waiter<void>): (() => void) => {
      const leave = this.#waiters.add(waiter)
      const disarm = arm?.(() => waiter.resume())
      if (!disarm) return leave
      return () => {
        leave()
        disarm()
      }
    }
    return suspend(what, register, { signal: options?.signal, external })
  }
}

/** A real timer, and beside it a fake one if a test has put those on. Either may move the clock. */
function setAlarm(ms: number, wake: () => void): () => void {
  const { setTimeout, clearTimeout } = ownTimers()
  const timer = setTimeout(wake, Math.max(1, Math.min(ms, LONGEST_SLEEP_MS)))
  const isFaked = globalThis.setTimeout !== setTimeout
  const clearFake = isFaked ? currentScheduler().setTimer(Math.max(0, ms), wake) : undefined
  return () => {
    clearTimeout(timer)
    clearFake?.()
  }
}
