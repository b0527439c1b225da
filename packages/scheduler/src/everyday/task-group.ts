import { inspect } from 'node:util'
import { checkDuration, checkFunction, checkKeys, summary, warnOfFailure } from '@x/internal'
import { PoolClosedError } from '../errors.js'
import { CLOSE_GROUP, TASK, TASK_GROUP } from '../options.js'
import { currentNode } from '../tasks/context.js'
import { creatorsScheduler, taskName } from '../tasks/go.js'
import { newRoot } from '../tasks/owner.js'
import { proceed, waitIn } from '../tasks/suspend.js'
import type { Task, TaskFunction, TaskOptions, WaitOptions } from '../tasks/task.js'
import { TaskNode } from '../tasks/task-node.js'
import { WaitQueue } from '../tasks/wait.js'

/** Options of a `TaskGroup`. */
export interface TaskGroupOptions {
  /** Its tasks stand under this name in the task tree. */
  name?: string | undefined
  /** Gets the failures that nobody joins. By default they become process warnings. */
  onError?: ((error: unknown, task: Task) => void) | undefined
}

/** Options of a `TaskGroup`'s `close`. */
export interface CloseGroupOptions extends WaitOptions {
  /** The milliseconds that the tasks get to finish, before they are cancelled. Default 5,000. */
  grace?: number | undefined
}

/**
 * The parent of tasks that callbacks start, such as one for each request. No task's failure reaches
 * another, and only `close` or a task's own signal cancels one.
 *
 * @example
 * ```ts
 * import { delay, TaskGroup } from '@x/scheduler'
 *
 * const requests = new TaskGroup({ name: 'requests', onError: console.error })
 * requests.go(() => delay(5).then(() => console.log('answered'))) // => answered
 * await requests.close({ grace: 5000 })
 * ```
 */
export class TaskGroup implements AsyncDisposable {
  readonly #name: string
  readonly #onError: (error: unknown, task: Task) => void
  readonly #scheduler = creatorsScheduler()
  readonly #closers: WaitQueue
  /** The group's place in the task tree, for as long as it has tasks. */
  #root: TaskNode | undefined
  #closed = false

  constructor(options: TaskGroupOptions = {}) {
    checkKeys('TaskGroup', options, TASK_GROUP)
    this.#name = options.name ?? 'task group'
    this.#onError = options.onError ?? warnOfFailure
    checkFunction('onError', this.#onError)
    this.#closers = new WaitQueue(`the tasks of "${this.#name}"`, () =>
      this.#root ? [this.#root] : [],
    )
  }

  /** Whether `close` was called. Tasks may still be finishing. */
  get closed(): boolean {
    return this.#closed
  }

  /** Starts `fn` at once as a child of the group. Throws `PoolClosedError` after `close`. */
  go<T>(fn: TaskFunction<T>, options?: TaskOptions): Task<T> {
    checkKeys('TaskGroup.go', options, TASK)
    const name = taskName(fn, options)
    if (this.#closed) throw new PoolClosedError(`Cannot start a task: "${this.#name}" is closed`)
    this.#root ??= newRoot(this.#name, this.#scheduler(), {
      onChildError: (error, task) => this.#report(error, task),
      onEnd: () => {
        this.#root = undefined
        this.#closers.resumeAll()
      },
    })
    const node = new TaskNode<T>(name, 'go', this.#root, this.#root.scheduler)
    node.follow(options?.signal)
    node.start(fn)
    return node
  }

  /**
   * Refuses new tasks, gives the others `grace` to finish, then cancels them and waits for their
   * clean-up. It runs to its end in a cancelled task. The signal cancels them and ends the wait.
   */
  async close(options?: CloseGroupOptions): Promise<void> {
    checkKeys('TaskGroup.close', options, CLOSE_GROUP)
    const grace = checkDuration('grace', options?.grace ?? 5000)
    this.#closed = true
    const root = this.#root
    if (root === undefined) return await proceed(undefined)
    const cancel = (): void => root.cancel(new PoolClosedError(`"${this.#name}" was closed`))
    const clear = grace === 0 ? void cancel() : root.scheduler.setTimer(grace, cancel)
    if (root.outcome !== undefined) return
    // One of its own tasks cannot wait for its own end, and is cancelled with the others.
    const shielded = !root.contains(currentNode())
    try {
      await waitIn(this.#closers, { signal: options?.signal, shielded })
    } finally {
      clear?.()
      cancel()
    }
  }

  /** Closes with no grace. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close({ grace: 0 })
  }

  #report(error: unknown, task: Task): void {
    try {
      this.#onError(error, task)
    } catch (thrown) {
      // Thrown on, it would cancel every other task.
      warnOfFailure(thrown)
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('TaskGroup', {
      name: this.#name,
      busy: this.#root !== undefined,
      closed: this.closed,
    })
  }
}
