/** The last argument of every call that may wait. */
export interface WaitOptions {
  /** Cancels the wait, as cancelling the current task also does. */
  signal?: AbortSignal | undefined
}

/** `waiting` is a wait of these packages or for children; any other `await` counts as `running`. */
export type TaskState = 'queued' | 'running' | 'waiting' | 'completed' | 'failed' | 'cancelled'

/** A running function and all the tasks that it started. Awaiting it joins it. */
export interface Task<T = unknown> extends PromiseLike<T>, AsyncDisposable {
  /** The name that it was given, or else that of its function. */
  readonly name: string
  /** Whether it is queued, running or waiting, or how it has ended. */
  readonly state: TaskState
  /** Whether the task was asked to stop. It may still be cleaning up. */
  readonly cancelRequested: boolean
  /**
   * Waits for the task to end and gives its result, its failure or a `CancelledError`.
   * Cancelling the wait leaves the task running.
   */
  join(options?: WaitOptions): Promise<T>
  /** Joins the task, and handles its failure or cancellation as a promise's `catch` does. */
  catch<R = never>(onError?: ((error: unknown) => R | PromiseLike<R>) | null): Promise<T | R>
  /** Joins the task, and calls `onEnd` when that wait is over, as a promise's `finally` does. */
  finally(onEnd?: (() => void) | null): Promise<T>
  /** Ends the current and all later waits of the task and its descendants. */
  cancel(reason?: unknown): void
  /** Cancels the task and waits for its clean-up. Rejects only if the task failed meanwhile. */
  stop(reason?: unknown): Promise<void>
}

/** Options of a new task. */
export interface TaskOptions {
  /** Shown in the task tree. Defaults to the function's name. */
  name?: string | undefined
  /** Cancels the task. If it is aborted already, the function never runs. */
  signal?: AbortSignal | undefined
}

/** The function of a task. */
export type TaskFunction<T> = () => T | PromiseLike<T>
