// biome-ignore-all lint/performance/noDynamicNamespaceImportAccess: a test is not bundled
import * as tasks from '@x/scheduler'
import { explore, TestScheduler } from '@x/scheduler/testing'
import { startRecording } from '@x/scheduler/trace'
import { collect } from '#test-support'
import { disposed, each, nothing, testEveryCall, waiting } from '#test-support/every-call'

function lockCalls(name, make) {
  const contend = (call) =>
    tasks.run(async () => {
      const lock = make()
      await lock.lock()
      await waiting(
        () => tasks.go(() => call(lock)),
        () => lock.unlock(),
      )
    })
  return {
    [name]: (options) => make(options),
    [`${name === 'Mutex' ? 'Lock' : name}.lock`]: (o) => contend((lock) => lock.lock(o)),
    [`${name === 'Mutex' ? 'Lock' : name}.withLock`]: (o) =>
      contend((lock) => lock.withLock(nothing, o)),
  }
}

const newPool = (options) => tasks.pool({ size: 1, open: () => 1, ...options })
const threads = (options) => disposed(tasks.threadPool('node:path', options))

const CALLS = {
  ...each('go run scope retry', (name) => [name, (o) => tasks[name](nothing, o)]),
  ...each('all race any', (name) => [name, (o) => tasks[name]([nothing], o)]),
  ...each('map forEach', (name) => [name, (o) => tasks[name]([1], nothing, o)]),
  ...each('yieldNow runScheduler', (name) => [name, (o) => tasks[name](o)]),
  ...each('Latch RwLock TaskGroup TaskPool', (name) => [name, (o) => new tasks[name](o)]),
  ...lockCalls('Mutex', (o) => new tasks.Mutex(o)),
  ...lockCalls('Semaphore', (o) => new tasks.Semaphore(1, o)),
  ...lockCalls('RecursiveMutex', (o) => new tasks.RecursiveMutex(o)),
  mapStream: (o) => collect(tasks.mapStream([1], nothing, o)),
  withTimeout: (o) => tasks.withTimeout(1000, nothing, o),
  delay: (o) => tasks.delay(1, o),
  abortable: (o) => tasks.abortable(Promise.resolve(), o),
  suspend: (o) => tasks.suspend('nothing', (waiter) => waiter.resume(), o),
  'Task.join': (o) => tasks.go(() => tasks.yieldNow()).join(o),
  'Fiber.call': (o) => new tasks.Fiber(nothing).call(o),
  'Lazy.get': (o) => tasks.lazy(nothing).get(o),
  'Scheduler.setTimer': (o) => tasks.eventLoopScheduler.setTimer(1, nothing, o),
  Condition: (o) => new tasks.Condition(undefined, o),
  'Condition.wait'(o) {
    const condition = new tasks.Condition()
    return condition.mutex.withLock(() => condition.wait({ ...o, timeout: 1 }))
  },
  'Latch.wait'(o) {
    const latch = new tasks.Latch()
    return waiting(
      () => latch.wait(o),
      () => latch.open(),
    )
  },
  'RwLock.withRead': (o) => new tasks.RwLock().withRead(nothing, o),
  'RwLock.withWrite': (o) => new tasks.RwLock().withWrite(nothing, o),
  RateLimiter: (o) => new tasks.RateLimiter({ limit: 1, interval: 1, ...o }),
  'RateLimiter.tryAcquire': (o) => new tasks.RateLimiter({ limit: 1, interval: 1 }).tryAcquire(o),
  'Semaphore.tryLock': (o) => new tasks.Semaphore(1).tryLock(o),
  'Semaphore.unlock'(o) {
    const semaphore = new tasks.Semaphore(1)
    semaphore.tryLock()
    semaphore.unlock(o)
  },
  'RateLimiter.acquire'(o) {
    const limiter = new tasks.RateLimiter({ limit: 1, interval: 1000 })
    const twice = () => Promise.all([limiter.acquire(), limiter.acquire(o)])
    return tasks.run(twice, { scheduler: new TestScheduler() })
  },
  'TaskGroup.go': (o) => new tasks.TaskGroup().go(nothing, o),
  'TaskGroup.wrap': (o) => new tasks.TaskGroup().wrap(nothing, o)(),
  KeyedSemaphore: (o) => new tasks.KeyedSemaphore(1, o),
  'KeyedSemaphore.withLock': (o) => new tasks.KeyedSemaphore(1).withLock('key', nothing, o),
  singleFlight: (o) => tasks.singleFlight(nothing)('key', o),
  'TaskGroup.close': (o) => new tasks.TaskGroup().close(o),
  ...each('schedule queue submit', (name) => [
    `TaskPool.${name}`,
    (o) => new tasks.TaskPool()[name](nothing, o),
  ]),
  'TaskPool.awaitOrTimeout': (o) => new tasks.TaskPool().awaitOrTimeout(nothing, 1000, o),
  'TaskPool.idle': (o) => new tasks.TaskPool().idle(o),
  'TaskPool.shutdown': (o) => new tasks.TaskPool().shutdown(o),
  'TaskPool pools': (o) => new tasks.TaskPool({ pools: { slow: o } }),
  pool: newPool,
  'Pool.acquire': (o) => newPool().acquire(o),
  'Pool.withLease': (o) => newPool().withLease(nothing, o),
  'Pool.close': (o) => newPool().close(o),
  threadPool: threads,
  'threadPool resourceLimits': (o) => threads({ resourceLimits: o }),
  'ThreadPool.offload': (o) => threads().offload('join', ['a'], o),
  'ThreadPool.close': (o) => threads().close(o),
  TestScheduler: (o) => new TestScheduler(o),
  startRecording: (o) => startRecording(o).stop(),
  explore: (o) => explore(nothing, { seeds: 1, ...o }),
}

testEveryCall('scheduler', CALLS)
