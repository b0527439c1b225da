import { inspect } from 'node:util'
import {
  checkDuration,
  checkFunction,
  checkKeys,
  refuse,
  summary,
  warnOfFailure,
} from '@x/internal'
import { PoolClosedError } from '../errors.js'
import { CLOSE_GROUP, TASK, TASK_GROUP, WRAP } from '../options.js'
import { currentNode } from '../tasks/context.js'
import { creatorsScheduler, taskName } from '../tasks/go.js'
import { newRoot, OwnedNode } from '../tasks/owner.js'
import { proceed, waitIn } from '../tasks/suspend.js'
import type { Task, TaskFunction, TaskOptions, WaitOptions } from '../tasks/task.js'
import { TaskNode } from '../tasks/task-node.js'
import { WaitQueue } from '../tasks/wait.js'
import { CallResult, type WrappedCall } from './call-result.js'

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

/** Options of a `TaskGroup`'s `wrap`. Each may be a function, which gets the arguments of a call. */
export interface WrapOptions<A extends unknown[]> {
  /** Shown in the task tree. Defaults to the function's name. */
  name?: string | ((...args: A) => string | undefined) | undefined
  /** Cancels the call's task. If it is aborted already, the function never runs. */
  signal?: AbortSignal | ((...args: A) => AbortSignal | undefined) | undefined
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
    if (this.#closed) throw this.#refusal()
    const root = this.#root ?? this.#newRoot()
    const node = new TaskNode<T>(name, 'go', root, root.scheduler)
    node.follow(options?.signal)
    node.start(fn)
    return node
  }

  /**
   * Makes a callback for a server, a framework or an emitter. Each call of it runs `fn` as a task of
   * the group, and gives a promise that settles as that task does, even if the calling code is
   * cancelled. After `close` it rejects with `PoolClosedError`.
   *
   * The caller may drop that promise. A failure then goes to `onError`, and a cancellation or a
   * refusal goes nowhere. The callback passes `this` on, and has the `length` of `fn`.
   *
   * @example
   * ```ts
   * import { currentTask, TaskGroup } from '@x/scheduler'
   *
   * await using requests = new TaskGroup()
   * const handle = requests.wrap((_url: string) => currentTask()?.name, { name: (url) => url })
   * console.log(await handle('/users')) // => /users
   * ```
   */
  wrap<A extends unknown[], T, This = unknown>(
    fn: (this: This, ...args: A) => T | PromiseLike<T>,
    options?: NoInfer<WrapOptions<A>>,
  ): (this: This, ...args: A) => Promise<T> {
    checkFunction('What to wrap', fn)
    checkKeys('TaskGroup.wrap', options, WRAP)
    const { name, signal } = options ?? {}
    if (signal && typeof signal !== 'function' && typeof signal.aborted !== 'boolean') {
      refuse('signal', 'an AbortSignal or a function', signal)
    }
    const call = (self: This, args: A): Promise<T> =>
      this.#call(
        () => fn.apply(self, args),
        () => ({
          name: (typeof name === 'function' ? name.apply(self, args) : name) ?? fn.name,
          signal: typeof signal === 'function' ? signal.apply(self, args) : signal,
        }),
      )
    function wrapped(this: This, ...args: A): Promise<T> {
      return call(this, args)
    }
    // Express tells an error handler by its length.
    const kept = { length: { value: fn.length }, name: { value: fn.name } }
    return Object.defineProperties(wrapped, kept)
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
    const extras = root.ensureExtras()
    extras.deadline = Math.min(extras.deadline ?? Infinity, root.scheduler.now() + grace)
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

  /** One call of a wrapped function. It never throws, since that would end a server's process. */
  #call<T>(fn: TaskFunction<T>, getOptions: () => TaskOptions): Promise<T> {
    if (this.#closed) {
      const error = this.#refusal()
      return CallResult.of({ error }, Promise.reject(error))
    }
    let body = fn
    let name = 'anonymous'
    let signal: AbortSignal | undefined
    try {
      const options = getOptions()
      name = taskName(fn, options) || name
      signal = options.signal
    } catch (error) {
      body = () => Promise.reject(error)
    }
    const call: WrappedCall = {}
    const ended = new Promise<T>((resolve, reject) => {
      const onEnd = (): void => {
        if (node.outcome === 'completed') {
          resolve(node.result as T)
        } else {
          call.error = node.result
          reject(call.error)
        }
      }
      const root = this.#root ?? this.#newRoot()
      const node = new OwnedNode<T>(name, root, root.scheduler, { onEnd })
      call.task = node
      node.follow(signal)
      node.start(body)
    })
    return CallResult.of(call, ended)
  }

  #newRoot(): TaskNode {
    this.#root = newRoot(this.#name, this.#scheduler(), {
      onChildError: (error, task) => this.#report(error, task),
      onEnd: () => {
        this.#root = undefined
        this.#closers.resumeAll()
      },
    })
    return this.#root
  }

  #refusal(): PoolClosedError {
    return new PoolClosedError(`Cannot start a task: "${this.#name}" is closed`)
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
