import { checkDuration, checkKeys } from '@x/internal'
import { type CancelledError, TimeoutError } from '../errors.js'
import { TIME_LIMIT } from '../options.js'
import { taskName } from './go.js'
import { eventLoopScheduler } from './scheduler.js'
import { ScopeNode } from './scope-node.js'
import { type Expiring, type SharedTimer, sharedTimer } from './shared-timer.js'
import type { TaskFunction, TaskOptions } from './task.js'
import { describeWaits } from './task-tree.js'

let lastMs = 0
let lastName = 'timeout 0 ms'

/** A program uses the same limit again and again, so the name is rarely made anew. */
function defaultName(ms: number): string {
  if (ms !== lastMs) [lastMs, lastName] = [ms, `timeout ${ms} ms`]
  return lastName
}

export class TimeoutNode<T> extends ScopeNode<T> implements Expiring {
  ahead: Expiring | undefined = undefined
  behind: Expiring | undefined = undefined
  readonly ms: number
  readonly timer: SharedTimer | undefined = undefined
  /** Calls off a timer of its own, where it cannot share one. */
  readonly clear: (() => void) | undefined = undefined
  expiry: TimeoutError | undefined = undefined

  constructor(name: string, ms: number) {
    super(name, 'timeout')
    this.ms = ms
    if (this.scheduler === eventLoopScheduler) this.timer = sharedTimer(ms, this.createdAt)
    if (this.timer !== undefined) {
      this.timer.add(this)
      return
    }
    // A virtual clock is exact, and `createdAt` is rounded.
    this.ensureExtras().deadline = this.scheduler.now() + ms
    this.clear = this.scheduler.setTimer(ms, this.expire.bind(this))
  }

  expire(): void {
    const { ms } = this
    this.expiry = new TimeoutError(
      ms,
      `Timed out after ${ms} ms${placeOf(this)}, waiting for ${describeWaits(this)}`,
    )
    this.cancel(this.expiry)
  }

  override onEnd(): void {
    this.timer?.remove(this)
    this.clear?.()
    const { expiry, call } = this
    if (expiry === undefined || this.outcome !== 'cancelled') return
    const { name: _name, code: _code, ...details } = this.result as CancelledError
    if ((this.result as CancelledError).cause !== expiry) return
    if (call.task?.cancellation) call.fail(call.task.cancellation)
    else call.failInCaller(Object.assign(expiry, details))
  }
}

/** Says where a limit ran out. Its default name is left out, since that would repeat its length. */
function placeOf({ name, ms, parent }: TimeoutNode<unknown>): string {
  if (name !== defaultName(ms)) return ` in "${name}"`
  return parent === undefined ? '' : ` in a time limit of task "${parent.name}"`
}

/**
 * A scope that is cancelled after `ms`. Rejects with `TimeoutError` once `fn` has stopped. If `fn`
 * finishes its work all the same, its value is returned, so that no lock or item is lost.
 *
 * @example
 * ```ts
 * import { delay, withTimeout } from '@x/scheduler'
 *
 * console.log(await withTimeout(1000, () => 'in time')) // => in time
 * await withTimeout(5, () => delay(60_000)).catch((error) => console.log(error.code)) // => ERR_TIMEOUT
 * ```
 */
export function withTimeout<T>(ms: number, fn: TaskFunction<T>, options?: TaskOptions): Promise<T> {
  checkKeys('withTimeout', options, TIME_LIMIT)
  try {
    const name = taskName(fn, options, defaultName(checkDuration('The timeout', ms)))
    return new TimeoutNode<T>(name, ms).enter(fn, options?.signal)
  } catch (error) {
    return Promise.reject(error)
  }
}
