import { AsyncLocalStorage } from 'node:async_hooks'
import type { TaskNode } from './task-node.js'
import { WaitList } from './wait-list.js'

/**
 * What all installed copies of this package share. They also reach into each other's TaskNode and
 * Wait, so those have no `#private` members, and a change to their shape needs a new key.
 */
interface Context {
  readonly storage: AsyncLocalStorage<TaskNode | undefined>
  /** Live tasks without a parent. */
  readonly roots: Set<TaskNode>
  /** The roots that `go` started, and who waits for them in `runScheduler`. */
  readonly loose: { count: number; readonly waiters: WaitList<{ resume(value: undefined): void }> }
  /** Asking for the current task takes longer than a whole channel operation. These save asking. */
  readonly hints: { cancelledTasks: number; customScheduler: boolean }
}

const KEY = Symbol.for('@x/scheduler/context/1')
const host = globalThis as { [KEY]?: Context }

host[KEY] ??= {
  storage: new AsyncLocalStorage(),
  roots: new Set(),
  loose: { count: 0, waiters: new WaitList() },
  hints: { cancelledTasks: 0, customScheduler: false },
}

export const { storage, roots, loose, hints } = host[KEY]

/** A callback can outlive the task that registered it; it then runs outside any task. */
export function currentNode(): TaskNode | undefined {
  const node = storage.getStore()
  return node === undefined || node.outcome !== undefined ? undefined : node
}
