// The options that each call knows, and what the names of other libraries stand for here.
import type { ResourceLimits } from 'node:worker_threads'
import type { OptionTable } from '@x/internal'
import type { AbortableOptions } from './everyday/abortable.js'
import type { RaceOptions } from './everyday/contest.js'
import type { MapStreamOptions } from './everyday/map-stream.js'
import type { RateLimiterOptions } from './everyday/rate-limiter.js'
import type { RetryOptions } from './everyday/retry.js'
import type { CloseGroupOptions, TaskGroupOptions, WrapOptions } from './everyday/task-group.js'
import type { MapOptions } from './everyday/workers.js'
import type { Condition } from './locks/condition.js'
import type { LockOptions } from './locks/lock.js'
import type { WeightOptions } from './locks/weighted-queue.js'
import type { TaskPoolLimits } from './pools/lane.js'
import type { PoolOptions } from './pools/resource-types.js'
import type { JobOptions, TaskPoolOptions } from './pools/task-pool.js'
import type { RunOptions, ScopeOptions } from './tasks/go.js'
import type { Scheduler } from './tasks/scheduler.js'
import type { SuspendOptions } from './tasks/suspend.js'
import type { TaskOptions } from './tasks/task.js'
import type { ExploreOptions } from './testing/explore.js'
import type { TestScheduler } from './testing/test-scheduler.js'
import type { OffloadOptions, ThreadPoolOptions } from './threads/thread-pool.js'

const RATE = 'To limit a rate, await the acquire() of a RateLimiter in the work.'
const TIME_THE_JOB = 'To limit the time of each job, call withTimeout(ms, fn) within it.'
const TIME_THE_RETRIES =
  'To limit one attempt, call withTimeout(ms, fn) within it. To limit them all, call retry within withTimeout.'
const NO_MINIMUM = 'There is none like it: the pool opens only what is asked for.'

export const TASK: OptionTable<TaskOptions> = {
  known: { name: true, signal: true },
}

export const RUN: OptionTable<RunOptions> = {
  known: { scheduler: true, name: true, signal: true },
}

export const SCOPE: OptionTable<ScopeOptions> = {
  known: { onError: true, name: true, signal: true },
}

export const TIME_LIMIT: OptionTable<TaskOptions> = {
  known: { name: true, signal: true },
  foreign: {
    milliseconds: 'The time limit is the first argument of withTimeout.',
    timeout: 'The time limit is the first argument of withTimeout.',
    fallback: 'Catch the TimeoutError instead.',
    message: 'Catch the TimeoutError instead.',
  },
}

export const SUSPEND: OptionTable<SuspendOptions> = {
  known: { signal: true, timeout: true, external: true, shielded: true },
}

export const TIMER: OptionTable<NonNullable<Parameters<Scheduler['setTimer']>[2]>> = {
  known: { background: true },
  foreign: { unref: 'background', ref: 'Use "background", which means the opposite.' },
}

export const MAP: OptionTable<MapOptions> = {
  known: { concurrency: true, signal: true },
  foreign: {
    limit: 'concurrency',
    workers: 'concurrency',
    parallel: 'concurrency',
    maxConcurrency: 'concurrency',
    stopOnError:
      'There is none like it: the first failure ends the work. To go on, catch the error within the callback.',
    timeout: TIME_THE_JOB,
    retries: 'Call retry within the callback.',
    intervalCap: RATE,
    interval: RATE,
    ordered: 'Only mapStream has a choice of order.',
    preserveOrder: 'Only mapStream has a choice of order.',
  },
}

export const MAP_STREAM: OptionTable<MapStreamOptions> = {
  known: { concurrency: true, ordered: true, signal: true },
  foreign: {
    preserveOrder: 'ordered',
    backpressure:
      'There is none like it: "concurrency" also bounds the results that wait to be read.',
    highWaterMark:
      'There is none like it: "concurrency" also bounds the results that wait to be read.',
  },
  like: MAP,
}

export const ABORTABLE: OptionTable<AbortableOptions<unknown>> = {
  known: { onDiscard: true, signal: true },
}

export const RACE: OptionTable<RaceOptions<unknown>> = {
  known: { onDiscard: true, signal: true },
}

export const RETRY: OptionTable<RetryOptions> = {
  known: { attempts: true, delay: true, maxDelay: true, when: true, onRetry: true, signal: true },
  foreign: {
    retries: 'Use "attempts", which counts the first call too.',
    maxRetries: 'Use "attempts", which counts the first call too.',
    maxAttempts: 'attempts',
    numOfAttempts: 'attempts',
    tries: 'attempts',
    times: 'attempts',
    minTimeout: 'delay',
    startingDelay: 'delay',
    initialDelay: 'delay',
    minDelay: 'delay',
    interval: 'delay',
    backoff: 'delay',
    maxTimeout: 'maxDelay',
    shouldRetry: 'when',
    retryIf: 'when',
    onFailedAttempt: 'onRetry',
    onError: 'onRetry',
    forever: 'Use "attempts" with the value Infinity.',
    factor: 'There is none like it: each pause is twice as long as the last, up to "maxDelay".',
    randomize: 'There is none like it: pauses always have jitter.',
    jitter: 'There is none like it: pauses always have jitter.',
    timeout: TIME_THE_RETRIES,
    maxRetryTime: TIME_THE_RETRIES,
  },
}

export const RATE_LIMITER: OptionTable<RateLimiterOptions> = {
  known: { limit: true, interval: true, name: true },
  foreign: {
    intervalCap: 'limit',
    tokensPerInterval: 'limit',
    max: 'limit',
    points: 'limit',
    rate: 'limit',
    duration: 'interval',
    window: 'interval',
    period: 'interval',
  },
}

export const TASK_GROUP: OptionTable<TaskGroupOptions> = {
  known: { name: true, onError: true },
  foreign: {
    concurrency: 'To bound how many tasks run at once, use a TaskPool.',
    limit: 'To bound how many tasks run at once, use a TaskPool.',
  },
}

export const WRAP: OptionTable<WrapOptions<never>> = {
  known: { name: true, signal: true },
  foreign: {
    timeout: 'To limit the time of each call, call withTimeout(ms, fn) within the function.',
    onError: 'Give "onError" to the TaskGroup.',
  },
}

export const CLOSE_GROUP: OptionTable<CloseGroupOptions> = {
  known: { grace: true, signal: true },
  foreign: {
    timeout:
      'Use "grace". To bound the whole wait, give it the signal AbortSignal.timeout(ms); withTimeout does not end it.',
    gracePeriod:
      'Use "grace". To bound the whole wait, give it the signal AbortSignal.timeout(ms); withTimeout does not end it.',
    force: 'Use "grace" with the value 0.',
  },
}

export const LOCK: OptionTable<LockOptions> = {
  known: { name: true },
}

export const WEIGHT: OptionTable<WeightOptions> = {
  known: { weight: true, signal: true },
  foreign: { permits: 'weight', tokens: 'weight', points: 'weight', cost: 'weight' },
}

export const CONDITION_WAIT: OptionTable<NonNullable<Parameters<Condition['wait']>[0]>> = {
  known: { timeout: true, signal: true },
}

export const TASK_POOL_LIMITS: OptionTable<TaskPoolLimits> = {
  known: { workers: true, queueLimit: true },
  foreign: {
    concurrency: 'workers',
    size: 'workers',
    max: 'workers',
    limit: 'workers',
    maxWorkers: 'workers',
    maxQueue: 'queueLimit',
    queueSize: 'queueLimit',
    maxWaiting: 'queueLimit',
    timeout: TIME_THE_JOB,
    throwOnTimeout: TIME_THE_JOB,
    intervalCap: RATE,
    interval: RATE,
    carryoverIntervalCount: RATE,
    carryoverConcurrencyCount: RATE,
    autoStart: 'To hold the jobs back, call pause().',
  },
}

export const TASK_POOL: OptionTable<TaskPoolOptions> = {
  known: {
    workers: true,
    queueLimit: true,
    pools: true,
    onError: true,
    onQueueFull: true,
    name: true,
  },
  like: TASK_POOL_LIMITS,
}

export const JOB: OptionTable<JobOptions> = {
  known: { priority: true, pool: true, name: true, signal: true },
  foreign: { id: 'name', timeout: TIME_THE_JOB },
}

export const POOL: OptionTable<PoolOptions<unknown>> = {
  known: {
    size: true,
    open: true,
    close: true,
    validate: true,
    maxIdle: true,
    maxWaiting: true,
    openTimeout: true,
    closeTimeout: true,
    onError: true,
    name: true,
  },
  foreign: {
    create: 'open',
    destroy: 'close',
    max: 'size',
    maxSize: 'size',
    min: NO_MINIMUM,
    maxWaitingClients: 'maxWaiting',
    queueLimit: 'maxWaiting',
    idleTimeoutMillis: 'maxIdle',
    softIdleTimeoutMillis: 'maxIdle',
    evictionRunIntervalMillis: 'maxIdle',
    testOnBorrow: 'validate',
    testOnReturn: 'validate',
    createTimeoutMillis: 'openTimeout',
    connectionTimeoutMillis: 'openTimeout',
    destroyTimeoutMillis: 'closeTimeout',
    acquireTimeoutMillis:
      'To limit the wait for a resource, call acquire within withTimeout(ms, fn). "openTimeout" limits one open.',
    timeout:
      'To limit the wait for a resource, call acquire within withTimeout(ms, fn). "openTimeout" limits one open.',
  },
}

export const THREAD_POOL: OptionTable<ThreadPoolOptions> = {
  known: {
    size: true,
    queueLimit: true,
    killAfter: true,
    resourceLimits: true,
    onError: true,
    name: true,
  },
  foreign: {
    maxThreads: 'size',
    threads: 'size',
    workers: 'size',
    maxWorkers: 'size',
    concurrency: 'size',
    maxQueue: 'queueLimit',
    minThreads: NO_MINIMUM,
    filename: 'The module is the first argument of threadPool.',
    workerData: 'Pass the data as an argument of offload.',
    closeTimeout: 'killAfter',
  },
}

export const RESOURCE_LIMITS: OptionTable<ResourceLimits> = {
  known: {
    maxOldGenerationSizeMb: true,
    maxYoungGenerationSizeMb: true,
    codeRangeSizeMb: true,
    stackSizeMb: true,
  },
  foreign: { maxOldSpaceSize: 'maxOldGenerationSizeMb' },
}

export const OFFLOAD: OptionTable<OffloadOptions> = {
  known: { transferList: true, signal: true },
  foreign: {
    transfer: 'transferList',
    filename: 'A thread pool runs one module, the first argument of threadPool.',
  },
}

export const TEST_SCHEDULER: OptionTable<
  NonNullable<ConstructorParameters<typeof TestScheduler>[0]>
> = {
  known: { seed: true },
}

export const EXPLORE: OptionTable<ExploreOptions> = {
  known: { seeds: true, seed: true },
  foreign: { numRuns: 'seeds', runs: 'seeds', iterations: 'seeds' },
}
