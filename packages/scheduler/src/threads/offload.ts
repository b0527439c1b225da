// What a pool and its threads know of each other.
import type { ResourceLimits, Transferable } from 'node:worker_threads'
import type { Waiter } from '../tasks/wait.js'
import type { Thread } from './thread.js'

/** One `offload`, from the queue to its reply. */
export interface Offload {
  readonly name: string
  readonly args: unknown[]
  readonly transferList: readonly Transferable[] | undefined
  readonly waiter: Waiter<unknown>
  /** Withdraws the call from where it is now. The queue or the thread that holds it sets this. */
  withdraw: (() => void) | undefined
}

/** The pool, as a thread sees it. */
export interface ThreadHost {
  readonly module: string
  readonly killAfter: number
  readonly resourceLimits: ResourceLimits | undefined
  /** The calls that were accepted and have not settled. */
  readonly pending: number
  /** How long a module may go on loading after a caller has given up. A thread may double it. */
  loadPatience: number
  /** The thread can take more, or gives back calls that it will not start. */
  onChange(returned?: Offload[]): void
  /** The thread gives up its place. This can be said twice. */
  onExit(thread: Thread): void
  /** Takes a failure that belongs to no call. */
  report(error: unknown): void
}
