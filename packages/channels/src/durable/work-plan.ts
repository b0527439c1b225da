import {
  type BackOff,
  checkCount,
  checkDuration,
  checkFunction,
  checkKeys,
  checkOptions,
  readBackOff,
} from '@x/internal'
import { WORK } from '../options.js'
import type { Delivery, WorkOptions } from './types.js'

/** The arguments of `work`, checked and with their defaults. */
export interface WorkPlan<T> extends BackOff, Pick<WorkOptions<T>, 'when' | 'onError' | 'signal'> {
  readonly handler: (value: T, delivery: Delivery<T>) => unknown
  readonly concurrency: number
  readonly timeout: number
  readonly grace: number
}

export function readWorkPlan<T>(
  handler: WorkPlan<T>['handler'],
  options: WorkOptions<T> = {},
): WorkPlan<T> {
  checkFunction('The handler', handler)
  checkOptions(options, '{ concurrency: 8 }')
  checkKeys('DurableChannel.work', options, WORK)
  const { when, onError, signal } = options
  if (when !== undefined) checkFunction('when', when)
  if (onError !== undefined) checkFunction('onError', onError)
  return {
    handler,
    concurrency: checkCount('concurrency', options.concurrency ?? 1, 1),
    timeout: checkDuration('timeout', options.timeout ?? Infinity),
    grace: checkDuration('grace', options.grace ?? 5000),
    ...readBackOff(options, 30_000, 3_600_000),
    when,
    onError,
    signal,
  }
}
