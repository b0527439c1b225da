// Helpers, locks and pools that live long keep nothing of the calls that are over.
import { setImmediate as turn } from 'node:timers/promises'
import {
  currentTask,
  go,
  mapStream,
  RecursiveMutex,
  run,
  Semaphore,
  TaskPool,
  yieldNow,
} from '@x/scheduler'
import { expect, test } from 'vitest'
import { liveHeap, range } from '#test-support'

/** `track(value)` gives the value back. `alive()` counts the tracked ones that are still held. */
function tracker() {
  const refs = []
  return {
    track(value) {
      refs.push(new WeakRef(value))
      return value
    },
    async alive() {
      await turn()
      globalThis.gc()
      return refs.filter((ref) => ref.deref() !== undefined).length
    },
  }
}

test('mapStream keeps no result that was read, nor one that never will be', async () => {
  const { track, alive } = tracker()
  const results = mapStream(range(40), () => track({}))
  for (const _ of range(20)) await results.next()
  expect(await alive()).toBeLessThan(23)
  await results.return()
  expect(await alive()).toBeLessThan(3)
  expect((await results.next()).done).toBe(true)
})

test('mapStream stays flat while its workers wait for the reader', async () => {
  const heaps = []
  for await (const item of mapStream(range(8000), (item) => item, { concurrency: 1 })) {
    await turn()
    if (item === 1000 || item === 7990) heaps.push(liveHeap())
  }
  expect(heaps[1] - heaps[0]).toBeLessThan(1_000_000)
})

test('a task keeps no mapStream that failed while it was busy', () =>
  run(async () => {
    const { track, alive } = tracker()
    const once = async () => {
      const work = track((item) =>
        item === 0 ? item : yieldNow().then(() => Promise.reject('no')),
      )
      for await (const _ of mapStream([0, 1], work)) for (const _ of range(5)) await turn()
    }
    for (const _ of range(20)) await expect(once()).rejects.toBe('no')
    expect(await alive()).toBeLessThan(3)
  }))

test('a semaphore keeps no task that waited with a weight', async () => {
  const { track, alive } = tracker()
  const semaphore = new Semaphore(2)
  const use = () => semaphore.withLock(() => track(currentTask()) && yieldNow(), { weight: 2 })
  await Promise.all(range(20).map(() => go(use).join()))
  expect([(await alive()) < 3, semaphore.available]).toEqual([true, 2])
})

test('a recursive mutex keeps no task that waited for it, or left a hold to its caller', async () => {
  const { track, alive } = tracker()
  const mutex = new RecursiveMutex()
  const use = async () => {
    track(currentTask())
    await mutex.withLock(() => yieldNow().then(() => mutex.lock()))
    mutex.unlock()
  }
  await Promise.all(range(20).map(() => go(use).join()))
  expect([(await alive()) < 3, mutex.locked]).toEqual([true, false])
})

test('a task pool keeps no job that waited for room, or whose children outlived it', async () => {
  const { track, alive } = tracker()
  const tasks = new TaskPool({ workers: 1, queueLimit: 0 })
  const newJob = () =>
    track(() => {
      track(currentTask())
      go(() => yieldNow())
    })
  await Promise.all(range(20).map(() => tasks.submit(newJob()).then(() => {})))
  await tasks.idle()
  expect([(await alive()) < 5, tasks.stats().busy]).toEqual([true, 0])
})

test("a job's task keeps neither its function nor its object once it is over", async () => {
  const { track, alive } = tracker()
  const tasks = new TaskPool()
  const ran = range(10).map(() => tasks.queue(track(() => {})))
  const unstarted = range(10).map(() => tasks.queue(track({ run() {} })))
  for (const task of unstarted) task.cancel('unwanted')
  await tasks.idle()
  expect(await alive()).toBeLessThan(3)
  expect(new Set([...ran, ...unstarted].map(({ state }) => state)).size).toBe(2)
})
