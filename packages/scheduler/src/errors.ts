/** A wait or a task was cancelled. The reason is its `cause`. */
export class CancelledError extends Error {
  override readonly name = 'AbortError'
  readonly code = 'ABORT_ERR'

  constructor(reason?: unknown, message?: string) {
    const detail = reason instanceof Error ? reason.message : reason
    super(
      message ?? (typeof detail === 'string' ? `Cancelled: ${detail}` : 'Cancelled'),
      reason === undefined ? undefined : { cause: reason },
    )
  }

  /** Also true of another installed copy's error and of Node's own `AbortError`. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return (value as CancelledError | undefined)?.code === 'ABORT_ERR'
  }
}

/** Something did not finish within its time limit. */
export class TimeoutError extends Error {
  override readonly name = 'TimeoutError'
  readonly code = 'ERR_TIMEOUT'
  /** The limit, in milliseconds. */
  readonly timeout: number

  constructor(timeout: number, message = `Timed out after ${timeout} ms`) {
    super(message)
    this.timeout = timeout
  }
}

/** Tasks wait for each other, and none can go on. */
export class DeadlockError extends Error {
  override readonly name = 'DeadlockError'
  readonly code = 'ERR_DEADLOCK'
}

/** A lock was unlocked, or a condition awaited, without holding the lock. */
export class LockNotHeldError extends Error {
  override readonly name = 'LockNotHeldError'
  readonly code = 'ERR_LOCK_NOT_HELD'
}

/** A pool or a task group was used after `close` or `shutdown`. */
export class PoolClosedError extends Error {
  override readonly name = 'PoolClosedError'
  readonly code = 'ERR_POOL_CLOSED'
}

/** Every worker or resource of a pool is busy, and its queue is full. */
export class TaskQueueFullError extends Error {
  override readonly name = 'TaskQueueFullError'
  readonly code = 'ERR_TASK_QUEUE_FULL'

  constructor(what: string, limit: number, option = 'queueLimit') {
    super(`Cannot queue ${what}: ${limit + 1} waiting would exceed ${option} (${limit})`)
  }
}

/** A pool thread ended during a call. What it threw, if anything, is the `cause`. */
export class ThreadCrashError extends Error {
  override readonly name = 'ThreadCrashError'
  readonly code = 'ERR_THREAD_CRASH'
}

export function toCancelled(reason: unknown): CancelledError {
  return reason instanceof CancelledError ? reason : new CancelledError(reason)
}

/** One error stays itself; several become an `AggregateError`. */
export function combine(errors: unknown[], what: string): unknown {
  if (errors.length === 1) return errors[0]
  const first = errors[0] instanceof Error ? `, first: ${errors[0].message}` : ''
  return new AggregateError(errors, `${errors.length} errors in ${what}${first}`)
}
