import { checkDuration, checkKeys, handOn, show } from '@x/internal'
import { DURABLE_SEND } from '../options.js'
import type { DelayOptions } from './types.js'

/** About 3,000 years. A due time then stays a whole number that every store holds exactly. */
export const LONGEST_DELAY = 10 ** 14

/** A delay in whole milliseconds. It is rounded up, since a message must never be early. */
export function checkDelay(delay: number | undefined): number {
  const ms = checkDuration('delay', delay ?? 0)
  if (ms <= LONGEST_DELAY) return Math.ceil(ms)
  throw new RangeError(`delay must be at most ${LONGEST_DELAY} milliseconds, got ${show(ms)}`)
}

/** Checks the options of a send. Gives its delay, and the options to hand on to its waits. */
export function readSend(
  call: string,
  options: DelayOptions,
): [delay: number, options: DelayOptions] {
  checkKeys(call, options, DURABLE_SEND)
  return [checkDelay(options.delay), handOn(options)]
}
