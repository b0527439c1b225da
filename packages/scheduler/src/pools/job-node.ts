import type { AsyncResource } from 'node:async_hooks'
import type { Linked } from '../tasks/chain.js'
import { storage } from '../tasks/context.js'
import {
  infoOf,
  newWaitInfo,
  type WaitInfo,
  type WaitMessage,
  waitEnds,
  waitStarts,
} from '../tasks/events.js'
import type { Scheduler } from '../tasks/scheduler.js'
import type { TaskFunction } from '../tasks/task.js'
import { type ErrorHandler, type Role, TaskNode } from '../tasks/task-node.js'
import type { Lane } from './lane.js'

export function isJob(node: TaskNode): node is JobNode {
  return node.role === 'job'
}

/** The task of one job, which is also its entry in its lane's queue. */
export class JobNode<T = unknown> extends TaskNode<T> implements Linked<JobNode> {
  ahead: JobNode | undefined = undefined
  behind: JobNode | undefined = undefined
  readonly lane: Lane
  /** Its index in the lane's list of running jobs, once it has a worker. */
  slot = -1
  priority = 0
  /** Until it starts: its function, the submitter's async context, and the object to recycle. */
  fn: TaskFunction<T> | undefined = undefined
  context: AsyncResource | undefined = undefined
  unstarted: { recycle?(): void } | undefined = undefined
  /** What messages say of its time in the queue, once one has. */
  queuedInfo: WaitInfo | undefined = undefined

  constructor(
    name: string,
    parent: TaskNode | undefined,
    scheduler: Scheduler,
    lane: Lane,
    fn: TaskFunction<T>,
  ) {
    super(name, 'job', parent, scheduler)
    this.lane = lane
    this.fn = fn
    lane.adopt()
  }

  override get role(): Role {
    return 'job'
  }

  override get onBlock(): () => void {
    return this.lane.suspectDeadlock
  }

  /** Only a queued job has a `context`. */
  override get waitForWorker(): WaitInfo | undefined {
    if (this.context === undefined) return undefined
    this.queuedInfo ??= newWaitInfo(this, this.lane.forWorker, false, infoOf(this).startTime)
    return this.queuedInfo
  }

  /** It has entered the queue. */
  publishQueued(): void {
    if (!waitStarts.hasSubscribers) return
    const wait = this.waitForWorker as WaitInfo
    waitStarts.publish({ wait, time: wait.startTime } satisfies WaitMessage)
  }

  /** Forgets what it needed to start, and ends its wait for a worker if it had one. */
  leaveQueue(): void {
    const wait = waitEnds.hasSubscribers ? this.waitForWorker : undefined
    this.fn = this.context = undefined
    if (wait) waitEnds.publish({ wait, time: this.scheduler.now() } satisfies WaitMessage)
  }

  startInContext(): void {
    const { fn, context } = this
    if (fn === undefined) return
    this.leaveQueue()
    this.start(fn, context)
  }

  override begin(fn: TaskFunction<T>, context: AsyncResource | undefined): void {
    this.unstarted = undefined
    super.begin(fn, context)
  }

  override movers(): Iterable<TaskNode> {
    return this.phase === 'queued' ? [this, ...this.lane.running] : [this]
  }

  override errorHandler(): ErrorHandler | undefined {
    return this.lane.onError ?? super.errorHandler()
  }

  /** Whoever ends a queued job, `recycle` and `onError` see the stores of the one who added it. */
  override threw(error: unknown): void {
    if (this.context === undefined) {
      super.threw(error)
    } else {
      const task = storage.getStore()
      this.context.runInAsyncScope(() => storage.run(task, () => super.threw(error)))
    }
  }

  override onReturn(): void {
    const { unstarted } = this
    this.unstarted = undefined
    this.leaveQueue()
    this.lane.finish(this)
    try {
      unstarted?.recycle?.()
    } catch (error) {
      this.fail(error)
    }
  }

  override onEnd(): void {
    this.lane.forget(this)
  }
}
