import { AsyncLocalStorage } from 'node:async_hooks'
import { setImmediate as turn } from 'node:timers/promises'
import {
  abortable,
  CancelledError,
  currentTask,
  delay,
  go,
  run,
  TaskGroup,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test, vi } from 'vitest'
import { cancelAtEveryStep, failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const boom = new Error('boom')

function deferred() {
  const parts = {}
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }))
  return parts
}

/** Calls `abortable` in a task that is cancelled already. */
async function cancelled(work, options) {
  const call = () => {
    currentTask().cancel()
    return abortable(work, options)
  }
  await expect(run(call)).rejects.toThrow(CancelledError)
}

// biome-ignore-start lint/suspicious/noThenProperty: these stand for other libraries' thenables
const LAZY = {
  'a plain object': (start) => ({ then: (...to) => start().then(...to) }),
  'a subclass of Promise': (start) =>
    new (class extends Promise {
      static [Symbol.species] = Promise
      then = (...to) => start().then(...to)
    })((resolve) => resolve()),
  'a subclass with a constructor of its own': (start) =>
    new (class extends Promise {
      constructor() {
        super((resolve) => resolve(null))
      }
      then = (...to) => start().then(...to)
    })(),
}

const RUNNING = {
  'a promise': (promise) => promise,
  'a subclass with its own then': (promise) =>
    new (class extends Promise {
      then(...to) {
        return super.then(...to)
      }
    })((resolve) => resolve(promise)),
  "a library's promise": (promise) =>
    new (class {
      static resolve() {}
      then = (...to) => promise.then(...to)
    })(),
}
// biome-ignore-end lint/suspicious/noThenProperty: see above

test.each(Object.entries(LAZY))(
  'a cancelled caller starts no query that is %s',
  async (_, make) => {
    const start = vi.fn(async () => 'row')
    const onDiscard = vi.fn()
    await cancelled(make(start), { onDiscard })
    await expect(abortable(make(start), { signal: AbortSignal.abort() })).rejects.toThrow(
      'Cancelled',
    )
    await turn()
    expect([start.mock.calls, onDiscard.mock.calls]).toEqual([[], []])
    expect([await abortable(make(start)), start.mock.calls.length]).toEqual(['row', 1])
  },
)

test.each(Object.entries(RUNNING))('a cancelled caller still observes %s', async (_, make) => {
  const [good, bad] = [deferred(), deferred()]
  const onDiscard = vi.fn()
  await cancelled(make(good.promise), { onDiscard })
  await cancelled(make(bad.promise))
  good.resolve('client')
  bad.reject(boom)
  await turn()
  expect(onDiscard.mock.calls).toEqual([['client']])
})

test.each([
  ['a task', (group, open) => group.go(open)],
  ['a wrapped call', (group, open) => group.wrap(open)()],
  ['a function', (group, open) => () => group.wrap(open)()],
])('the value of %s is returned or discarded, at whichever step the caller leaves', (_, make) =>
  cancelAtEveryStep({ explore, go }, () => {
    const group = new TaskGroup()
    const discarded = []
    const open = () => delay(1).then(() => delay(1).then(() => 'client'))
    return {
      body: () => abortable(make(group, open), { onDiscard: (value) => discarded.push(value) }),
      async check({ cancelled, value }) {
        await group.close()
        await delay(1)
        expect([value, discarded]).toEqual(cancelled ? [undefined, ['client']] : ['client', []])
      },
    }
  }),
)

test('a shared value is discarded once, and only if no caller gets it', async () => {
  const onDiscard = vi.fn()
  const [wanted, unwanted] = [deferred(), deferred()]
  for (const { promise } of [wanted, unwanted, unwanted]) await cancelled(promise, { onDiscard })
  const stays = abortable(wanted.promise)
  wanted.resolve('wanted')
  unwanted.resolve('unwanted')
  await turn()
  expect([await stays, onDiscard.mock.calls]).toEqual(['wanted', [['unwanted']]])
})

test("onDiscard can wait, sees its own caller's stores, and its failure is a warning", async () => {
  const warnings = watchWarnings()
  const request = new AsyncLocalStorage()
  const { promise, resolve } = deferred()
  let seen
  const onDiscard = async () => {
    await delay(1)
    seen = request.getStore()
    throw boom
  }
  const leave = (options) => failure(withTimeout(1, () => abortable(promise, options)))
  await request.run('other', leave)
  await request.run('mine', leave, { onDiscard })
  resolve('client')
  await expect.poll(() => warnings).toEqual([boom])
  expect(seen).toBe('mine')
  await expect(abortable(promise, { onDiscard: 1 })).rejects.toThrow('onDiscard must be a function')
})

test('a promise that has settled can be awaited again', async () => {
  const [good, bad] = [Promise.resolve('value'), Promise.reject(boom)]
  for (const _ of [1, 2]) {
    expect(await Promise.all([abortable(good), failure(abortable(bad))])).toEqual(['value', boom])
  }
})

test('a query that one caller has started is still discarded for a cancelled one', async () => {
  const { promise, resolve } = deferred()
  const query = LAZY['a plain object'](() => promise)
  const onDiscard = vi.fn()
  await go(() => abortable(query)).stop()
  await cancelled(query, { onDiscard })
  resolve('client')
  await turn()
  expect(onDiscard.mock.calls).toEqual([['client']])
})
