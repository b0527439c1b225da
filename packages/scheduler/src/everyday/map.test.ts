import { EventEmitter, on } from 'node:events'
import { PassThrough } from 'node:stream'
import {
  CancelledError,
  currentTask,
  delay,
  forEach,
  go,
  map,
  mapStream,
  run,
  shield,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { cancelAtEveryStep, collect, failure, liveHeap, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const few = { seeds: 10 }
const boom = new Error('boom')

/** Counts its pulls, and knows whether it was closed. */
function counting(kind, length = Infinity) {
  const seen = { pulled: 0, closed: false }
  function* numbers() {
    try {
      while (seen.pulled < length) yield seen.pulled++
    } finally {
      seen.closed = true
    }
  }
  async function* later() {
    for (const number of numbers()) yield number
  }
  return Object.assign(seen, { items: kind === 'sync' ? numbers() : later() })
}

describe.each(['sync', 'async'])('over a %s input', (kind) => {
  test('map keeps the order, on as many tasks as its concurrency, and pulls nothing ahead', () =>
    explore(async (clock) => {
      const input = counting(kind, 20)
      const tasks = new Set()
      let done = 0
      const work = async (item, index) => {
        tasks.add(currentTask())
        await delay(1 + Math.floor(clock.random() * 9))
        expect(input.pulled).toBeLessThanOrEqual(done++ + 3)
        return item + index
      }
      expect(await map(input.items, work, { concurrency: 3 })).toEqual(range(20).map((n) => 2 * n))
      expect(tasks.size).toBe(3)
    }, few))

  test('a failure begins no further item, cancels the others and closes the input', async () => {
    const input = counting(kind)
    const work = async (item) => {
      if (item === 0) await delay(Infinity)
      if (item === 5) throw boom
    }
    expect(await failure(forEach(input.items, work, { concurrency: 4 }))).toBe(boom)
    expect(input.closed).toBe(true)
    expect(input.pulled).toBeLessThan(10)
  })

  test('a worker that cancels itself leaves no gap in the results', async () => {
    const work = (item) => (item === 1 ? delay(9, currentTask().cancel()) : item)
    const mapped = map(counting(kind, 4).items, work, { concurrency: 2 })
    await expect(mapped).rejects.toThrow(CancelledError)
  })

  test('work that never waits starves no timer, and memory stays flat', async () => {
    const heaps = []
    const stop = new AbortController()
    const work = (item) => {
      if (item === 10_000 || item === 100_000) heaps.push(liveHeap())
      if (item === 100_000) setTimeout(() => stop.abort())
    }
    await expect(forEach(counting(kind).items, work, stop)).rejects.toThrow(CancelledError)
    expect(heaps[1] - heaps[0]).toBeLessThan(1_000_000)
  })

  const streamed = (items, work, options) => collect(mapStream(items, work, options))
  test.each([map, streamed])('%o, cancelled at any step, leaves nothing running', (helper) =>
    cancelAtEveryStep({ explore, go }, () => {
      const input = counting(kind, 4)
      let running = 0
      const work = async (item) => {
        running++
        await delay(3 - (item % 2)).finally(() => shield(() => delay(1)).then(() => running--))
        return item
      }
      return {
        body: () =>
          helper(input.items, work, { concurrency: 2 }).finally(() =>
            expect([running, input.closed]).toEqual([0, true]),
          ),
        check: ({ cancelled, value }) => expect(value).toEqual(cancelled ? undefined : range(4)),
      }
    }),
  )

  test('mapStream holds few results for a slow reader, and stops when the loop is left', () =>
    explore(async () => {
      for (const ordered of [true, false]) {
        const input = counting(kind)
        const work = (item) => delay(item === 0 ? 50 : 1).then(() => item)
        let read = 0
        for await (const item of mapStream(input.items, work, { concurrency: 3, ordered })) {
          if (read++ === 0) expect(item === 0).toBe(ordered)
          await delay(100)
          expect(input.pulled).toBeLessThanOrEqual(read + 6)
          if (read === 5) break
        }
        expect(input.closed).toBe(true)
      }
    }, few))
})

test('the failures of the input and of its clean-up are kept', async () => {
  function* breaks() {
    yield 1
    throw boom
  }
  expect(await failure(map(breaks(), () => delay(Infinity)))).toBe(boom)
  const untidy = {
    [Symbol.iterator]: () => ({ next: () => ({ value: 1 }), return: () => Promise.reject('late') }),
  }
  const { errors } = await failure(map(untidy, () => Promise.reject(boom), { concurrency: 1 }))
  expect(new Set(errors)).toEqual(new Set([boom, 'late']))
})

test('cancellation reaches an input that is silent', async () => {
  const [emitter, stream] = [new EventEmitter(), new PassThrough()]
  let webCancelled = false
  const web = new ReadableStream({ cancel: () => (webCancelled = true) })
  for (const items of [on(emitter, 'job'), stream, web]) {
    await expect(withTimeout(1, () => forEach(items, () => {}))).rejects.toThrow('Timed out')
  }
  expect([emitter.listenerCount('job'), stream.destroyed, webCancelled]).toEqual([0, true, true])
})

test('a slow async input runs in virtual time, and needs few workers at any concurrency', () =>
  explore(async (clock) => {
    async function* hourly() {
      for (const item of range(5))
        yield await Promise.resolve().then(() => delay(3_600_000).then(() => item))
    }
    const tasks = await map(hourly(), () => ({ task: currentTask() }), { concurrency: Infinity })
    expect([new Set(tasks.map(({ task }) => task)).size, clock.now()]).toEqual([1, 18_000_000])
  }, few))

test('mapStream gives what came before a failure, then throws it, also at a loop that leaves', () =>
  explore(async () => {
    const work = (item) => delay(item).then(() => (item === 2 ? Promise.reject(boom) : item))
    const got = []
    const read = async (leave) => {
      for await (const item of mapStream(range(5), work)) {
        await delay(10)
        if (got.push(item) && leave) break
      }
    }
    expect([await failure(read(false)), await failure(read(true)), got]).toEqual([
      boom,
      boom,
      [0, 1, 0],
    ])
  }, few))

test('a time limit on one read of mapStream does not own its workers', () =>
  run(async () => {
    const results = mapStream(counting('sync').items, (item) => item, { concurrency: 1 })
    expect((await withTimeout(40_000, () => results.next())).value).toBe(0)
    await results.return()
  }))

test('bad arguments are named', async () => {
  await expect(map(5, () => {})).rejects.toThrow('The items must be iterable, got 5')
  watchWarnings()
  await expect(map([], () => {}, 8)).rejects.toThrow('such as { concurrency: 8 }')
  expect(() => mapStream([], () => {}, { concurrency: 0 })).toThrow('concurrency must be')
})
