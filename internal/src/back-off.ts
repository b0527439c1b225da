// The pause between attempts, as `retry` and a durable channel's `work` both take it.
import { checkDuration } from './check.js'
import { show } from './summary.js'

type PauseFunction = (error: unknown, attempt: number) => unknown

export interface BackOff {
  readonly firstDelay: number
  readonly maxDelay: number
  readonly pauseFor: PauseFunction | undefined
}

export function readBackOff(
  options: { delay?: number | PauseFunction | undefined; maxDelay?: number | undefined },
  firstDelay: number,
  maxDelay: number,
): BackOff {
  const delay = options.delay ?? firstDelay
  return {
    maxDelay: checkDuration('maxDelay', options.maxDelay ?? maxDelay),
    firstDelay: typeof delay === 'function' ? firstDelay : checkDuration('delay', delay),
    pauseFor: typeof delay === 'function' ? delay : undefined,
  }
}

/** Checks what the user's function has given for `error`. `undefined` asks for the usual pause. */
export function exactPause(pause: unknown, error: unknown): number | undefined {
  if (pause === undefined || pause === null) return undefined
  if (typeof pause === 'number' && pause >= 0) return pause
  const Refusal = typeof pause === 'number' ? RangeError : TypeError
  throw new Refusal(`delay must give 0 or more milliseconds, or undefined, got ${show(pause)}`, {
    cause: error,
  })
}

/** Doubles with each attempt. `chance`, from 0 up to 1, takes up to half of it off. */
export function usualPause(
  { firstDelay, maxDelay }: BackOff,
  attempt: number,
  chance: number,
): number {
  // A higher power is Infinity, and 0 times that is NaN.
  const longest = Math.min(firstDelay * 2 ** Math.min(attempt - 1, 1023), maxDelay)
  return longest * (1 - chance / 2)
}
