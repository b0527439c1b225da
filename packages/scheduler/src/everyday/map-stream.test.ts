import {
  CancelledError,
  currentTask,
  delay,
  go,
  mapStream,
  scope,
  shield,
  TimeoutError,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test, vi } from 'vitest'
import { cancelAtEveryStep, collect, failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const virtually = (body) => explore(body, { seeds: 3 })
const boom = new Error('boom')
const END = { done: true, value: undefined }
const after = (ms) => delay(ms).then(() => ms)
const failsAt2 = (ms) => delay(ms).then(() => (ms === 2 ? Promise.reject(boom) : ms))
const untidy = (ms) => delay(ms).then(String, () => Promise.reject(boom))
const timedOutRead = (results) =>
  expect(withTimeout(1, () => results.next())).rejects.toThrow(TimeoutError)

async function slowly(results) {
  for await (const _ of results) await delay(100)
}

test('each result is given as soon as it is there', () =>
  virtually(async (clock) => {
    const times = []
    for await (const _ of mapStream([10, 5, 30], after)) times.push(clock.now())
    expect(times).toEqual([10, 10, 30])
  }))

test('workers that were held back for a slow reader go on to the end', () =>
  virtually(async () => {
    const seen = []
    for await (const n of mapStream(range(9), (n) => n, { concurrency: 2 })) {
      await delay(10)
      seen.push(n)
    }
    expect(seen).toEqual(range(9))
  }))

test('work that cancels itself does not pass for the end', () =>
  virtually(async () => {
    const results = mapStream([1], () => delay(1, currentTask().cancel('no more')))
    await expect(results.next()).rejects.toThrow('Cancelled: no more')
  }))

describe('a read that is cut short', () => {
  test('leaves the work running, and the next read goes on', () =>
    virtually(async (clock) => {
      const results = mapStream([10, 20], after)
      await timedOutRead(results)
      expect([await collect(results), clock.now()]).toEqual([[10, 20], 20])
    }))

  test('does so outside any task too', async () => {
    let finish
    const results = mapStream([1], () => new Promise((resolve) => (finish = resolve)))
    const read = go(() => results.next())
    await read.stop()
    finish('late')
    expect([read.state, await collect(results)]).toEqual(['cancelled', ['late']])
  })

  test('takes no result, at whichever step that happens', () =>
    cancelAtEveryStep({ explore, go }, () => {
      const results = mapStream([1, 2], after)
      let first = []
      const read = async () => {
        const { value } = await results.next()
        expect(currentTask().cancelRequested).toBe(false)
        first = [value]
      }
      return {
        body: read,
        check: async () => expect([...first, ...(await collect(results))]).toEqual([1, 2]),
      }
    }))

  test('starts no work if it was cancelled beforehand', () =>
    virtually(async () => {
      const work = vi.fn()
      const results = mapStream([1], work)
      const read = () => currentTask().cancel() ?? results.next()
      await expect(go(read).join()).rejects.toThrow(CancelledError)
      expect(work).not.toHaveBeenCalled()
    }))

  test('stops the work of a loop, after which no read passes for the end', () =>
    virtually(async (clock) => {
      const results = mapStream([1], () => delay(Infinity).finally(() => shield(() => delay(5))))
      await failure(withTimeout(10, () => collect(results)))
      expect(clock.now()).toBe(15)
      for (const _ of [1, 2]) await expect(results.next()).rejects.toThrow('Cannot read on')
    }))

  test('by the signal makes every later read throw that cancellation', async () => {
    const results = mapStream([1], String, { signal: AbortSignal.abort('enough') })
    for (const _ of [1, 2]) await expect(results.next()).rejects.toThrow('Cancelled: enough')
  })

  test('by a time limit within the work is not followed by an end', () =>
    virtually(async () => {
      const results = mapStream([1, 2], () => withTimeout(5, () => delay(9)), { concurrency: 1 })
      await expect(results.next()).rejects.toThrow(TimeoutError)
      await expect(results.next()).rejects.toThrow('Cannot read on')
    }))
})

describe('when the function that called mapStream returns', () => {
  /** Gives the stream once the scope that owns it has ended. */
  const ownedByScope = (items, work, use) =>
    scope(async () => {
      const results = mapStream(items, work)
      await use(results)
      return results
    })

  test('after it gave up on a read, the work is cancelled', () =>
    virtually(async (clock) => {
      const results = await ownedByScope([50], after, timedOutRead)
      expect(clock.now()).toBe(1)
      expect(await failure(results.next())).toMatchObject({
        message: expect.stringContaining('Cannot read on'),
        cause: expect.any(CancelledError),
      })
    }))

  test('after a later read has succeeded, another task can read the rest', () =>
    virtually(async () => {
      let rest
      await ownedByScope([10, 20, 30], after, async (results) => {
        await timedOutRead(results)
        await results.next()
        rest = go(() => collect(results))
      })
      expect(await rest).toEqual([20, 30])
    }))

  test('after the work has ended, its results can still be read', () =>
    virtually(async () => {
      const wait = (results) => timedOutRead(results).then(() => delay(50))
      expect(await collect(await ownedByScope([10, 20], after, wait))).toEqual([10, 20])
    }))

  test('a failure that it gave up on is a warning', async () => {
    const warnings = watchWarnings()
    const wait = (results) => timedOutRead(results).then(() => delay(50))
    await explore(() => ownedByScope([2], failsAt2, wait), { seeds: 1 })
    expect(warnings).toEqual([boom])
  })

  test('a failure waits for the next reader, if no read was cut short', () =>
    virtually(async () => {
      const warnings = watchWarnings()
      const readOne = (results) => results.next().then(() => delay(50))
      const results = await ownedByScope([1, 2], failsAt2, readOne)
      expect([await failure(results.next()), warnings]).toEqual([boom, []])
    }))
})

describe('leaving', () => {
  test('ends the reads that wait', () =>
    virtually(async () => {
      const results = mapStream([Infinity], after)
      const reads = Promise.all([results.next(), results.next()])
      await delay(1)
      await results.return()
      expect(await reads).toEqual([END, END])
    }))

  test('gives a waiting read no result that came at the same moment', () =>
    explore(
      async () => {
        let left = false
        const results = mapStream([5], after)
        const read = results.next().then(({ done }) => expect(done).toBe(left))
        await delay(5)
        left = true
        await Promise.all([results.return(), read])
      },
      { seeds: 10 },
    ))

  test('throws what the clean-up of the work throws, and the task goes on', () =>
    virtually(async () => {
      const results = mapStream([1, Infinity], untidy)
      await results.next()
      expect(await failure(results.return())).toBe(boom)
      expect(await after(1)).toBe(1)
    }))

  test('does not throw a failure again that a read has thrown', () =>
    virtually(async () => {
      const results = mapStream([2], failsAt2)
      expect([await failure(results.next()), await results.return()]).toEqual([boom, END])
    }))
})

describe('a failure that no reader can get', () => {
  const readOne = (results) => results.next().then(() => delay(100))

  test.each([
    ['the loop and its task are', () => withTimeout(50, () => slowly(mapStream([1, 2], failsAt2)))],
    ['a caller of next is', () => withTimeout(50, () => readOne(mapStream([1, 2], failsAt2)))],
    [
      'the loop alone is',
      () => {
        const results = mapStream([1, 2], failsAt2)
        return withTimeout(50, () => slowly(results))
      },
    ],
  ])('is one warning if %s cancelled', async (_, read) => {
    const warnings = watchWarnings()
    await explore(() => expect(read()).rejects.toThrow(TimeoutError), { seeds: 1 })
    expect(warnings).toEqual([boom])
  })

  test('is one warning if the task that owns the work is cancelled, and then the loop', async () => {
    const warnings = watchWarnings()
    const main = async () => {
      let results
      const owner = go(() => {
        results = mapStream([1, 2], failsAt2)
        return delay(Infinity)
      })
      const loop = go(() => slowly(results))
      await delay(50)
      await owner.stop()
      await loop.stop()
    }
    await explore(main, { seeds: 1 })
    expect(warnings).toEqual([boom])
  })

  test('fails the task if it comes from the clean-up after that was cancelled', () =>
    virtually(async () => {
      const warnings = watchWarnings()
      const task = go(() => readOne(mapStream([1, Infinity], untidy)))
      await delay(50)
      expect([await failure(task.stop()), warnings]).toEqual([boom, []])
    }))

  test('is no warning if it is only the cancellation', () =>
    virtually(async () => {
      const warnings = watchWarnings()
      await failure(withTimeout(50, () => slowly(mapStream([1, Infinity], after))))
      expect(warnings).toEqual([])
    }))
})
