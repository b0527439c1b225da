import { Readable } from 'node:stream'
import {
  CancelledError,
  currentTask,
  delay,
  eventLoopScheduler,
  forEach,
  go,
  isCancelled,
  map,
  mapStream,
  run,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test, vi } from 'vitest'
import { failure } from '#test-support'

const virtually = (body) => explore(body, { seeds: 3 })
const boom = new Error('boom')
const fails = () => Promise.reject(boom)

describe.each([
  ['sync', Symbol.iterator],
  ['async', Symbol.asyncIterator],
])('a %s iterator', (_, symbol) => {
  /** Gives the values, throws an error among them, and logs each call. */
  function inputOf(...values) {
    const calls = []
    const step = () => {
      if (values[0] instanceof Error) throw values.shift()
      return { done: values.length === 0, value: values.shift() }
    }
    const next = () => {
      calls.push('next')
      return symbol === Symbol.iterator ? step() : Promise.resolve().then(step)
    }
    return { calls, [symbol]: () => ({ next, return: () => calls.push('return') }) }
  }

  test('is left alone once it has ended or thrown', () =>
    virtually(async () => {
      const [ends, throws] = [inputOf(1), inputOf(1, boom, 2)]
      await forEach(ends, () => delay(1))
      expect(await failure(forEach(throws, () => delay(1)))).toBe(boom)
      for (const { calls } of [ends, throws]) expect(calls).toEqual(['next', 'next'])
    }))

  test('is closed, and not asked again, once the work has cancelled the call', async () => {
    const input = inputOf(1, 2, 3)
    const stop = new AbortController()
    const work = () => stop.abort()
    await expect(forEach(input, work, { signal: stop.signal })).rejects.toThrow(CancelledError)
    expect(input.calls).toEqual(['next', 'return'])
  })

  test('is closed, and not asked again, once the work has thrown', async () => {
    const input = inputOf(1, 2, 3)
    const work = () => {
      throw boom
    }
    expect([await failure(forEach(input, work)), input.calls]).toEqual([boom, ['next', 'return']])
  })

  test('is not asked at all in a task that is cancelled already', async () => {
    const open = vi.fn()
    const call = () => currentTask().cancel() ?? forEach({ [symbol]: open }, String)
    await expect(run(call)).rejects.toThrow(CancelledError)
    expect(open).not.toHaveBeenCalled()
  })

  test('that cannot be made fails the call', async () => {
    const open = () => {
      throw boom
    }
    expect(await failure(map({ [symbol]: open }, String))).toBe(boom)
  })

  test('gives no item to the others once a worker has cancelled itself', () =>
    virtually(async (clock) => {
      const work = (ms) => delay(ms).then(() => delay(1, currentTask().cancel()))
      await expect(forEach(inputOf(5, 1000), work)).rejects.toThrow(CancelledError)
      expect(clock.now()).toBe(5)
    }))
})

test('an async input is closed outside the cancellation if the work threw, as by for await', () =>
  virtually(async () => {
    const seen = []
    async function* endless() {
      try {
        for (;;) yield 1
      } finally {
        seen.push(isCancelled())
      }
    }
    const one = { concurrency: 1 }
    await failure(forEach(endless(), () => yieldNow().then(fails), one))
    await failure(withTimeout(1, () => forEach(endless(), () => delay(9), one)))
    expect(seen).toEqual([false, true])
  }))

test('a failure in the clean-up of a read that was cancelled is thrown', () =>
  virtually(async () => {
    async function* untidy() {
      yield await delay(Infinity).finally(fails)
    }
    const task = go(() => forEach(untidy(), String))
    await delay(1)
    expect(await failure(task.stop())).toBe(boom)
  }))

test('a web stream is unlocked afterwards, whether it has ended, failed or was left', async () => {
  const streams = [
    new ReadableStream({ pull: (controller) => controller.close() }),
    new ReadableStream({ pull: (controller) => controller.error(boom) }),
    new ReadableStream({ pull: (controller) => controller.enqueue(1) }),
    new ReadableStream({ pull: (controller) => controller.enqueue(1), cancel: fails }),
  ]
  const outcomes = []
  for (const stream of streams) {
    const outcome = await map(stream, fails, { concurrency: 1 }).catch(() => 'failed')
    outcomes.push([outcome, stream.locked])
  }
  expect(outcomes).toEqual([[[], false], ...Array(3).fill(['failed', false])])
})

test('a Node stream that is left between two reads ends as for await ends it', async () => {
  const [ours, theirs] = [Readable.from([1, 2, 3]), Readable.from([1, 2, 3])]
  await failure(forEach(ours, fails, { concurrency: 1 }))
  for await (const _ of theirs) break
  expect([ours.destroyed, ours.errored?.message]).toEqual([true, theirs.errored?.message])
})

test('an array gets no more workers than it has items', async () => {
  const names = []
  const spawn = (task, begin) => names.push(task.name) && begin()
  const load = () => yieldNow()
  await run(() => map([1, 2], load), { scheduler: { ...eventLoopScheduler, spawn } })
  expect(names).toEqual(['main', 'load', 'load'])
})

test('work that is no function is refused, even with no items', async () => {
  await expect(map([], 'work')).rejects.toThrow("The work must be a function, got 'work'")
  expect(() => mapStream([])).toThrow('The work must be a function')
})
