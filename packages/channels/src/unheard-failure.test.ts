// A source fails while its reader is busy. The reader gets that failure, or else it is a warning.
import { getEventListeners } from 'node:events'
import { channelFrom, merge, select } from '@x/channels'
import { CancelledError, currentSignal, delay, run, withTimeout } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const boom = new Error('boom')
const virtual = (body) => run(body, { scheduler: new TestScheduler() })

/** Gives each number after so many milliseconds, and throws each error after 2. */
async function* loading(...steps) {
  for (const step of steps) {
    await delay(typeof step === 'number' ? step : 2)
    if (typeof step !== 'number') throw step
    yield step
  }
}

/** The warnings of a body that is cancelled at 50 ms. */
async function warningsOf(body) {
  const warnings = watchWarnings()
  const error = await virtual(() => failure(withTimeout(50, body)))
  expect(error.code).toBe('ERR_TIMEOUT')
  return warnings
}

async function slowly(items) {
  for await (const _ of items) await delay(100)
}

describe.each([
  ['merge', (error = boom) => merge([loading(1), loading(error)])],
  ['channelFrom', (error = boom) => channelFrom(loading(1, error))],
])('in %s', (_, open) => {
  const readOne = (items) => (items.next ? items.next() : items.receive())

  test('it is a warning if the loop is cancelled', async () => {
    expect(await warningsOf(() => slowly(open()))).toEqual([boom])
  })

  test('it is a warning if a reader without a loop is cancelled', async () => {
    expect(await warningsOf(() => readOne(open()).then(() => delay(100)))).toEqual([boom])
  })

  test('it is one warning if the loop is cancelled first, and its owner later', async () => {
    const warnings = await warningsOf(async () => {
      const items = open()
      const read = async () => {
        using _ = items[Symbol.dispose] ? items : undefined
        await slowly(items)
      }
      await failure(withTimeout(20, read))
      await delay(Infinity)
    })
    expect(warnings).toEqual([boom])
  })

  test('it is no warning once the reader has got it', async () => {
    const warnings = await warningsOf(async () => {
      const items = open()
      await readOne(items).then(() => delay(10))
      expect(await failure(readOne(items))).toBe(boom)
      await delay(Infinity)
    })
    expect(warnings).toEqual([])
  })

  test('many failures under one task are each a warning, through one listener', async () => {
    const errors = range(12).map((n) => new Error(`${n}`))
    const warnings = await warningsOf(async () => {
      await Promise.all(errors.map((error) => readOne(open(error))))
      await delay(10)
      expect(getEventListeners(currentSignal(), 'abort').length).toBeLessThan(3)
      await delay(Infinity)
    })
    expect(new Set(warnings)).toEqual(new Set(errors))
  })
})

describe('in channelFrom', () => {
  test('a source that throws a cancellation gives no warning', async () => {
    const open = () => channelFrom(loading(1, new CancelledError()))
    expect(await warningsOf(() => slowly(open()))).toEqual([])
  })

  test.each([
    ['a close', (items) => items.close()],
    ['tryReceive', (items) => expect(() => items.tryReceive()).toThrow(boom)],
    ['a select', (items) => failure(select([items.onReceive(() => {})]))],
  ])('%s puts it to rest', async (_, hear) => {
    const warnings = await warningsOf(async () => {
      const items = channelFrom(loading(boom))
      await delay(10)
      await hear(items)
      await delay(Infinity)
    })
    expect(warnings).toEqual([])
  })

  test('a close in a cancelled task warns, although the owner goes on', () =>
    virtual(async () => {
      const warnings = watchWarnings()
      const items = channelFrom(loading(boom))
      await failure(withTimeout(10, () => delay(Infinity).finally(items.close)))
      expect(warnings).toEqual([boom])
    }))

  test('a task that lives on does not keep a failure that was heard', () =>
    virtual(async () => {
      const hear = async () => {
        const items = channelFrom(loading(new Error('heard')))
        await delay(10)
        return new WeakRef(await failure(items.receive()))
      }
      const heard = await hear()
      await delay(1)
      globalThis.gc()
      expect(heard.deref()).toBeUndefined()
    }))
})
