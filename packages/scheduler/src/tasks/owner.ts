import { stemsFromCancellation } from './cancellation.js'
import type { Scheduler } from './scheduler.js'
import { type ErrorHandler, type Role, TaskNode } from './task-node.js'

/** What an object wants to hear of a task that it owns. */
export interface OwnerHooks {
  /** Takes the task's own failure. */
  onError?: ErrorHandler
  /** Takes the failures of its children, which then go on. */
  onChildError?: ErrorHandler
  onEnd?(): void
}

/** A task that belongs to an object, and not to the caller who happened to set it off. */
export class OwnedNode<T = unknown> extends TaskNode<T> {
  hooks: OwnerHooks

  constructor(name: string, parent: TaskNode | undefined, scheduler: Scheduler, hooks: OwnerHooks) {
    super(name, 'owned', parent, scheduler)
    this.hooks = hooks
  }

  override get role(): Role {
    return 'owned'
  }

  override errorHandler(): ErrorHandler | undefined {
    return this.hooks.onError ?? super.errorHandler()
  }

  override childErrorHandler(): ErrorHandler | undefined {
    return this.hooks.onChildError
  }

  override onEnd(): void {
    this.hooks.onEnd?.()
  }

  override lighten(): void {
    super.lighten()
    this.hooks = {}
  }
}

/** An object's place in the task tree. It has no function, and ends with its last child. */
export function newRoot(name: string, scheduler: Scheduler, hooks: OwnerHooks): OwnedNode {
  const root = new OwnedNode(name, undefined, scheduler, hooks)
  root.phase = 'returned'
  return root
}

export type Settled = { value: unknown } | { error: unknown }

/**
 * The tasks of an object that serves many callers. They stand in the task tree under its name, for
 * as long as there are any, so an object that is dropped without being closed leaves nothing there.
 */
export class TaskOwner {
  readonly scheduler: () => Scheduler
  /** Its live tasks, less those that the object has given up waiting for. */
  readonly awaited = new Set<TaskNode>()
  readonly #name: string
  readonly #onError: ErrorHandler
  readonly #onTaskEnd: () => void
  #root: OwnedNode | undefined

  /** @param onError Takes the failures of the tasks that its own tasks start. */
  constructor(
    name: string,
    scheduler: () => Scheduler,
    onError: ErrorHandler,
    onTaskEnd: () => void,
  ) {
    this.scheduler = scheduler
    this.#name = name
    this.#onError = onError
    this.#onTaskEnd = onTaskEnd
  }

  /**
   * Calls `fn` in a new task, and tells `done` how it ended, also if it never began. The tasks that
   * `fn` started run on until the task that this returns is cancelled.
   */
  call(name: string, fn: () => unknown, done: (result: Settled, task: TaskNode) => void): TaskNode {
    let began = false
    const onEnd = (): void => {
      if (!began) done({ error: task.result }, task)
      this.awaited.delete(task)
      this.#onTaskEnd()
    }
    this.#root ??= newRoot(this.#name, this.scheduler(), {
      onChildError: this.#onError,
      onEnd: () => {
        this.#root = undefined
      },
    })
    const task = new OwnedNode(name, this.#root, this.scheduler(), {
      onChildError: this.#onError,
      onEnd,
    })
    this.awaited.add(task)
    task.start(async () => {
      began = true
      let result: Settled
      try {
        result = { value: await fn() }
      } catch (error) {
        result = { error }
      }
      // Ending as cancelled keeps the code that outlives the task cancelled.
      const cutShort = 'error' in result && stemsFromCancellation(task, result.error)
      done(result, task)
      if (cutShort) throw task.cancellation
    })
    return task
  }
}
