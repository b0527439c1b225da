import * as x from '@x/scheduler'
import { SeedError } from '@x/scheduler/testing'
import { expect, test } from 'vitest'

test.each([
  ['AbortError', 'ABORT_ERR', () => new x.CancelledError()],
  ['TimeoutError', 'ERR_TIMEOUT', () => new x.TimeoutError(5)],
  ['DeadlockError', 'ERR_DEADLOCK', () => new x.DeadlockError()],
  ['LockNotHeldError', 'ERR_LOCK_NOT_HELD', () => new x.LockNotHeldError()],
  ['PoolClosedError', 'ERR_POOL_CLOSED', () => new x.PoolClosedError()],
  ['TaskQueueFullError', 'ERR_TASK_QUEUE_FULL', () => new x.TaskQueueFullError('a job', 1)],
  ['ThreadCrashError', 'ERR_THREAD_CRASH', () => new x.ThreadCrashError()],
  ['SeedError', 'ERR_SEED_FAILED', () => new SeedError(1, 'wrong')],
])('callers can tell the %s by its name and by the code %s', (name, code, make) => {
  const error = make()
  expect([error.name, error.code, error instanceof Error]).toEqual([name, code, true])
})

test.each([
  [undefined, 'Cancelled'],
  ['enough', 'Cancelled: enough'],
  [new Error('shutdown'), 'Cancelled: shutdown'],
  [{ status: 499 }, 'Cancelled'],
])('a cancellation for the reason %s says "%s"', (reason, message) => {
  const error = new x.CancelledError(reason)
  expect([error.message, error.cause]).toEqual([message, reason])
})
