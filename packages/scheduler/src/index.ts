export {
  CancelledError,
  DeadlockError,
  LockNotHeldError,
  PoolClosedError,
  TaskQueueFullError,
  ThreadCrashError,
  TimeoutError,
} from './errors.js'
export { type AbortableOptions, abortable } from './everyday/abortable.js'
export { all } from './everyday/all.js'
export { any } from './everyday/any.js'
export type { Branches, BranchResult } from './everyday/branches.js'
export type { RaceOptions } from './everyday/contest.js'
export { forEach } from './everyday/for-each.js'
export { type Lazy, lazy } from './everyday/lazy.js'
export { map } from './everyday/map.js'
export { type MapStreamOptions, mapStream } from './everyday/map-stream.js'
export { processSignal } from './everyday/process-signal.js'
export { race } from './everyday/race.js'
export { RateLimiter, type RateLimiterOptions } from './everyday/rate-limiter.js'
export { type RetryOptions, retry } from './everyday/retry.js'
export { singleFlight } from './everyday/single-flight.js'
export {
  type CloseGroupOptions,
  TaskGroup,
  type TaskGroupOptions,
  type WrapOptions,
} from './everyday/task-group.js'
export type { MapItems, MapOptions, MapWork } from './everyday/workers.js'
export { Condition } from './locks/condition.js'
export { KeyedSemaphore } from './locks/keyed-semaphore.js'
export { Latch } from './locks/latch.js'
export type { Lock, LockOptions } from './locks/lock.js'
export { RecursiveMutex } from './locks/recursive-mutex.js'
export { RwLock } from './locks/rw-lock.js'
export { Mutex, Semaphore } from './locks/semaphore.js'
export type { WeightOptions } from './locks/weighted-queue.js'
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
export { timeLeft } from './tasks/time-left.js'
export { withTimeout } from './tasks/timeout.js'
export type { Waiter } from './tasks/wait.js'
export { WaitList } from './tasks/wait-list.js'
export { type Transfer, transfer } from './threads/protocol.js'
export type { FunctionName, OffloadArguments, OffloadResult } from './threads/thread-pool.js'
export {
  type OffloadOptions,
  type ThreadPool,
  type ThreadPoolOptions,
  type ThreadPoolStats,
  threadPool,
} from './threads/thread-pool.js'
