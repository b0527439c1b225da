// Every case is tried before any is registered, so a select never meets itself. Committing ends
// the wait, which unregisters all the other cases in the same tick, so only one can commit.

import { checkDuration, checkKeys } from '@x/internal'
import {
  currentScheduler,
  proceed,
  suspend,
  throwIfCancelled,
  type Waiter,
  type WaitOptions,
} from '@x/scheduler'
import { SELECT } from './options.js'

/** Runs the handler of the case that committed. */
export type Outcome<R> = () => R

declare const result: unique symbol

/** One thing that a `select` can wait for. Its handler's result has type `R`. */
export interface SelectCase<R> {
  /** Only carries the type of the result. It is never set. */
  readonly [result]?: R
  /** @internal Tried only after the others. */
  readonly fallback?: boolean
  /** @internal Commits if that needs no wait. */
  attempt(): Outcome<R> | undefined
  /** @internal Resumes the waiter on committing, and returns the function that unregisters. */
  register(waiter: Waiter<Outcome<R>>): (() => void) | undefined
  /** @internal Completes "waiting for …". */
  readonly what: string
  /** @internal Another thread may make it ready. */
  readonly external?: boolean
}

/** A case, or a false value for one that is switched off. */
export type MaybeCase<R = unknown> = SelectCase<R> | false | null | undefined

/** The union of what the handlers of some cases give. */
export type SelectResult<C> = C extends SelectCase<infer R> ? Awaited<R> : never

/** Options of `select`. */
export interface SelectOptions extends WaitOptions {
  /** Takes the first ready case in the list, in place of a random one. */
  biased?: boolean | undefined
}

/**
 * Waits until one case can go ahead, commits that one alone, and gives its handler's result.
 * Cancelled, it committed none.
 *
 * @example
 * ```ts
 * import { channel, select } from '@x/channels'
 *
 * const [numbers, words] = [channel<number>(), channel<string>()]
 * words.trySend('hi')
 * console.log(await select([numbers.onReceive((n) => n), words.onReceive((word) => word)])) // => hi
 * ```
 */
export function select<const C extends readonly MaybeCase[]>(
  cases: C,
  options?: SelectOptions,
): Promise<SelectResult<C[number]>> {
  checkKeys('select', options, SELECT)
  try {
    const active = activeCases(cases)
    const signal = options?.signal
    throwIfCancelled({ signal })
    const ready = attemptAll(options?.biased ? active : shuffled(active))
    const result = ready
      ? proceed(undefined).then(() => ready())
      : firstToCommit(active, signal).then((outcome) => outcome())
    return result as Promise<SelectResult<C[number]>>
  } catch (error) {
    return Promise.reject(error)
  }
}

function firstToCommit(
  active: SelectCase<unknown>[],
  signal: AbortSignal | undefined,
): Promise<Outcome<unknown>> {
  const register = (waiter: Waiter<Outcome<unknown>>): (() => void) => {
    const undos = active.map((one) => one.register(waiter))
    return () => {
      for (const undo of undos) undo?.()
    }
  }
  let what = ''
  let external = false
  for (const one of active) {
    what = what ? `${what} or ${one.what}` : one.what
    external ||= one.external === true
  }
  return suspend(what, register, { signal, external })
}

function activeCases(cases: readonly MaybeCase[]): SelectCase<unknown>[] {
  if (!Array.isArray(cases)) throw new TypeError(`The cases must be an array, got ${typeof cases}`)
  const active = cases.filter(Boolean)
  if (active.length === 0) throw new RangeError('Cannot select: every case is switched off')
  if (active.every((one) => typeof one.attempt === 'function')) return active
  throw new TypeError('Each case must come from onReceive, onSend, onTimeout or onDefault')
}

function shuffled<T>(items: T[]): T[] {
  const scheduler = currentScheduler()
  for (let i = items.length - 1; i > 0; i--) {
    const j = Math.floor(scheduler.random() * (i + 1))
    const item = items[i] as T
    items[i] = items[j] as T
    items[j] = item
  }
  return items
}

function attemptAll(cases: SelectCase<unknown>[]): Outcome<unknown> | undefined {
  for (const one of cases) {
    const outcome = one.fallback ? undefined : one.attempt()
    if (outcome) return outcome
  }
  return cases.find(({ fallback }) => fallback)?.attempt()
}

export function checkHandler(handler: unknown): void {
  if (typeof handler !== 'function') {
    throw new TypeError(`The handler of a case must be a function, got ${typeof handler}`)
  }
}

/** The outcome of a case whose channel is closed. */
export function closedOutcome<C>(error: unknown, onClosed?: (error: unknown) => C): Outcome<C> {
  return () => {
    if (onClosed) return onClosed(error)
    throw error
  }
}

/**
 * A case that commits `ms` milliseconds after the `select` began.
 *
 * @example
 * ```ts
 * import { channel, onTimeout, select } from '@x/channels'
 *
 * const replies = channel<string>()
 * const cases = [replies.onReceive((reply) => reply), onTimeout(5, () => 'too late')]
 * console.log(await select(cases)) // => too late
 * ```
 */
export function onTimeout<R>(ms: number, handler: () => R): SelectCase<R> {
  checkDuration('The timeout', ms)
  checkHandler(handler)
  return {
    what: `a timeout of ${ms} ms`,
    attempt: () => undefined,
    register: (waiter) => currentScheduler().setTimer(ms, () => waiter.resume(handler)),
  }
}

/**
 * A case that commits at once if no other is ready.
 *
 * @example
 * ```ts
 * import { channel, onDefault, select } from '@x/channels'
 *
 * const full = channel<string>(0)
 * console.log(await select([full.onSend('job', () => 'sent'), onDefault(() => 'busy')])) // => busy
 * ```
 */
export function onDefault<R>(handler: () => R): SelectCase<R> {
  checkHandler(handler)
  return { what: 'nothing', fallback: true, attempt: () => handler, register: () => undefined }
}
