// The current task is ambient, in one `AsyncLocalStorage`, so that nobody can forget to pass a
// cancellation on. The first task is the first to enter that storage, so code without tasks pays
// nothing. It lives under a global symbol, so that all installed copies share one current task.
import { warnOfOlderCopies } from './older-copies.js'
import type { Scheduler } from './scheduler.js'
import type { TaskNode } from './task-node.js'
import { type Storage, TaskStorage } from './task-storage.js'
import { WaitQueue } from './wait.js'

/**
 * What all installed copies of this package share. They also reach into each other's nodes, waits
 * and queues, so those have no `#private` members, and a change to their shape needs a new key.
 */
interface Context {
  /** Where version 0.2 looks for the current task. It gives the same answers as `taskStorage`. */
  readonly storage: Storage
  /** Missing if version 0.2 made the context. */
  taskStorage?: TaskStorage
  /** Live tasks without a parent. */
  readonly roots: Set<TaskNode>
  /** The roots that `go` started, and who waits for them in `runScheduler`. */
  readonly loose: { readonly tasks: Set<TaskNode>; readonly waiters: WaitQueue }
  /**
   * Asking for the current task takes longer than a whole channel operation. These save asking,
   * until the first cancellation and the first custom scheduler.
   */
  readonly hints: { cancellation: boolean; customScheduler: boolean }
  /** The calls of `run` that have not settled. */
  readonly runs: {
    open: number
    warned: boolean
    listener?: () => void
    /** How many of them each custom scheduler has. */
    readonly byScheduler: WeakMap<Scheduler, number>
  }
}

const KEY = Symbol.for('@x/scheduler/context/2')
const host = globalThis as { [KEY]?: Context }

function newContext(): Context {
  warnOfOlderCopies()
  const tasks = new Set<TaskNode>()
  const taskStorage = new TaskStorage()
  return {
    get storage() {
      return taskStorage.forOlderCopy()
    },
    taskStorage,
    roots: new Set(),
    loose: { tasks, waiters: new WaitQueue('all root tasks', () => tasks) },
    hints: { cancellation: false, customScheduler: false },
    runs: { open: 0, warned: false, byScheduler: new WeakMap() },
  }
}

host[KEY] ??= newContext()

host[KEY].taskStorage ??= TaskStorage.takeOver(host[KEY].storage)

export const { taskStorage: storage, roots, loose, hints, runs } = host[KEY]

/** The node, unless its task has ended. */
export function live(node: TaskNode | undefined): TaskNode | undefined {
  return node === undefined || node.outcome !== undefined ? undefined : node
}

/** The live task that is running this code. Code can outlive its task, and then has none. */
export function currentNode(): TaskNode | undefined {
  return live(storage.getStore())
}
