export {
  CancelledError,
  DeadlockError,
  LockNotHeldError,
  PoolClosedError,
  TaskQueueFullError,
  ThreadCrashError,
  TimeoutError,
} from './errors.js'
export { Condition } from './locks/condition.js'
export type { Lock, LockOptions } from './locks/lock.js'
export { RecursiveMutex } from './locks/recursive-mutex.js'
export { Mutex, Semaphore } from './locks/semaphore.js'
export type { TaskPoolLimits } from './pools/lane.js'
export { pool } from './pools/resource-pool.js'
export type { Lease, Pool, PoolOptions, PoolStats } from './pools/resource-types.js'
export {
  type Job,
  type JobOptions,
  TaskPool,
  type TaskPoolOptions,
  type TaskPoolStats,
  type TimedResult,
} from './pools/task-pool.js'
export { Fiber, type FiberState, generator } from './tasks/fiber.js'
export {
  currentScheduler,
  currentSignal,
  currentTask,
  go,
  outsideTask,
  type RunOptions,
  run,
  runScheduler,
  type ScopeOptions,
  scope,
  shield,
} from './tasks/go.js'
export { eventLoopScheduler, type Scheduler } from './tasks/scheduler.js'
export {
  isCancelled,
  proceed,
  type SuspendOptions,
  suspend,
  throwIfCancelled,
} from './tasks/suspend.js'
export type { Task, TaskFunction, TaskOptions, TaskState, WaitOptions } from './tasks/task.js'
export { formatTaskTree, type TaskSnapshot, taskTree } from './tasks/task-tree.js'
export { delay, yieldNow } from './tasks/time.js'
export { withTimeout } from './tasks/timeout.js'
export type { Waiter } from './tasks/wait.js'
export { WaitList } from './tasks/wait-list.js'
export { type Transfer, transfer } from './threads/protocol.js'
export {
  type OffloadOptions,
  type ThreadPool,
  type ThreadPoolOptions,
  type ThreadPoolStats,
  threadPool,
} from './threads/thread-pool.js'
