// Keeps the current task in the async context. A connection keeps the context in which it was opened
// for as long as it is open, which may be days after that task has ended. So the context holds only a
// link to the task, and the task cuts that link when it ends. Its result can then be collected.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { TaskNode } from './task-node.js'

export interface Link {
  node: TaskNode | undefined
}

/** The part of `AsyncLocalStorage` that we use, and that version 0.2 uses. */
export interface Storage {
  getStore(): TaskNode | undefined
  run<A extends unknown[], R>(node: TaskNode | undefined, fn: (...args: A) => R, ...args: A): R
  enterWith(node: TaskNode | undefined): void
}

const NO_TASK: Link = { node: undefined }

function linkTo(node: TaskNode | undefined): Link {
  if (node === undefined) return NO_TASK
  node.link ??= { node }
  return node.link
}

export class TaskStorage implements Storage {
  /** Version 0.2 expects to find tasks that have ended, so beside it no link is cut. */
  servesOlderCopy = false
  readonly #links = new AsyncLocalStorage<Link>()
  /** Finds the tasks that version 0.2 began before this copy was loaded. */
  #earlierTask: (() => TaskNode | undefined) | undefined

  /** Makes the storage of version 0.2 hand every call to a new one of ours. */
  static takeOver(older: Storage): TaskStorage {
    const storage = new TaskStorage()
    storage.#earlierTask = older.getStore.bind(older)
    Object.assign(older, storage.forOlderCopy())
    return storage
  }

  forOlderCopy(): Storage {
    this.servesOlderCopy = true
    return {
      getStore: this.getStore.bind(this),
      run: this.run.bind(this),
      enterWith: this.enterWith.bind(this),
    }
  }

  getStore(): TaskNode | undefined {
    const link = this.#links.getStore()
    return link === undefined ? this.#earlierTask?.() : link.node
  }

  run<A extends unknown[], R>(node: TaskNode | undefined, fn: (...args: A) => R, ...args: A): R {
    return this.#links.run(linkTo(node), fn, ...args)
  }

  enterWith(node: TaskNode | undefined): void {
    this.#links.enterWith(linkTo(node))
  }
}
