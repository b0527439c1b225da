import * as tasks from '@x/scheduler'
import { expect, test } from 'vitest'

import { testSummaries } from '#test-support/summaries'

const close = (one) => one.close()

testSummaries({
  Task: [() => tasks.go(() => tasks.delay(Infinity)), (task) => task.stop()],
  Mutex: [() => new tasks.Mutex(), (mutex) => mutex.tryLock()],
  Semaphore: [() => new tasks.Semaphore(2), (permits) => permits.tryLock()],
  RecursiveMutex: [() => new tasks.RecursiveMutex(), (mutex) => tasks.run(() => mutex.tryLock())],
  RwLock: [() => new tasks.RwLock(), (lock) => void lock.withRead(() => new Promise(() => {}))],
  Latch: [() => new tasks.Latch(), (latch) => latch.open()],
  Lazy: [() => tasks.lazy(() => 1), (value) => value.get()],
  Fiber: [() => tasks.generator(() => {}), close],
  TaskGroup: [() => new tasks.TaskGroup(), close],
  TaskPool: [() => new tasks.TaskPool(), (pool) => pool.resize(1)],
  Pool: [() => tasks.pool({ size: 1, open: () => 1 }), close],
  Lease: [() => tasks.pool({ size: 1, open: () => 1 }).acquire(), (lease) => lease.release()],
  ThreadPool: [() => tasks.threadPool('node:path'), close],
})

test('a task can be written as JSON', async () => {
  await using task = tasks.go(() => tasks.delay(Infinity), { name: 'job' })
  expect(JSON.stringify(task)).toBe('{"name":"job","state":"waiting","cancelRequested":false}')
})
