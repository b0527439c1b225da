// What holds for every wait, shown on `suspend` and on joining a task.
import { getEventListeners } from 'node:events'
import { setImmediate as turn } from 'node:timers/promises'
import { inspect } from 'node:util'
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { failure } from '#test-support'

const virtually = (fn) => x.run(fn, { scheduler: new TestScheduler() })
const forever = () => x.delay(Infinity)
const ORDERS = ['abc', 'acb', 'bac', 'bca', 'cab', 'cba']

/** Begins a wait, and gives its waiter and its promise. */
function open(what, options) {
  let waiter
  const promise = x.suspend(what, (given) => void (waiter = given), options)
  return { waiter, promise }
}

async function isCollected(ref) {
  await turn()
  globalThis.gc()
  return ref.deref() === undefined
}

describe('several waits of one task', () => {
  test.each(ORDERS)('leave the task tree one by one, in the order %s', (order) =>
    x.run(() => {
      const waits = new Map([...'abc'].map((name) => [name, open(name)]))
      for (const name of order) {
        expect(x.taskTree().at(-1).waitingFor).toEqual([...waits.keys()])
        waits.get(name).waiter.resume()
        waits.delete(name)
      }
      expect(x.taskTree().at(-1).waitingFor).toEqual([])
    }),
  )

  test('are all cancelled with it, but for a shielded one', () =>
    x.run(() => {
      const waits = [open('a'), open('b', { shielded: true }), open('c')]
      // Nobody awaits these promises, and yet their cancellation is no unhandled rejection.
      x.currentTask().cancel()
      expect(waits.map(({ waiter }) => waiter.pending)).toEqual([false, true, false])
      return turn()
    }))
})

describe('a wait', () => {
  test('ends once, and a late resume leaves the other waits of its task alone', () =>
    x.run(async () => {
      let cleaned = 0
      let waiter
      const first = x.suspend('first', (given) => {
        waiter = given
        return () => cleaned++
      })
      open('second')
      waiter.resume(1)
      waiter.resume(2)
      expect([await first, cleaned]).toEqual([1, 1])
      expect(x.taskTree().at(-1).waitingFor).toEqual(['second'])
    }))

  test('that is over at once still cleans up', async () => {
    let cleaned = 0
    const value = await x.suspend('nothing', (waiter) => {
      waiter.resume(7)
      return () => cleaned++
    })
    expect([value, cleaned]).toEqual([7, 1])
  })

  test('keeps the options with which it began, though the caller reuses the object', () =>
    x.run(() => {
      const { signal } = new AbortController()
      const options = { signal, shielded: false }
      const { waiter } = open('a reply', options)
      Object.assign(options, { signal: undefined, shielded: true })
      x.currentTask().cancel()
      expect([waiter.pending, getEventListeners(signal, 'abort')]).toEqual([false, []])
    }))

  test('that ends in time calls off its timer, and cleans up', async () => {
    const log = []
    const scheduler = { ...x.eventLoopScheduler, setTimer: () => () => log.push('timer') }
    const register = (waiter) => {
      queueMicrotask(() => waiter.resume())
      return () => log.push('own')
    }
    await x.run(() => x.suspend('a reply', register, { timeout: 30 }), { scheduler })
    expect(log).toEqual(['timer', 'own'])
  })

  test('whose signal has aborted already registers nothing', async () => {
    const signal = AbortSignal.abort('late')
    const error = await failure(x.suspend('a reply', () => expect.unreachable(), { signal }))
    expect([error.name, error.cause]).toEqual(['AbortError', 'late'])
  })

  test('can use a signal that earlier waits have used and left', async () => {
    const controller = new AbortController()
    const { signal } = controller
    open('first', { signal }).waiter.resume()
    const { waiter } = open('second', { signal })
    controller.abort()
    expect(waiter.pending).toBe(false)
  })

  test('shows what it is for when it is printed', () => {
    const { waiter } = open('a reply')
    expect(inspect(waiter)).toBe("Waiter { what: 'a reply', pending: true }")
  })

  test('that has ended does not keep the waits beside it alive', () =>
    x.run(async () => {
      const kept = open('kept').waiter
      const other = new WeakRef(open('other').waiter)
      kept.resume()
      other.deref().resume()
      expect([await isCollected(other), kept.pending]).toEqual([true, false])
    }))
})

test('a delay of 0 waits for a turn, and sets no timer', () => {
  const scheduler = { ...x.eventLoopScheduler, setTimer: () => expect.unreachable() }
  return x.run(() => x.delay(0), { scheduler })
})

test('isCancelled and throwIfCancelled look at the signal and at the task', async () => {
  const [live, aborted] = [new AbortController().signal, AbortSignal.abort('late')]
  expect([x.isCancelled({ signal: live }), x.isCancelled({ signal: aborted })]).toEqual([
    false,
    true,
  ])
  expect(() => x.throwIfCancelled({ signal: aborted })).toThrow('Cancelled: late')
  await x.run(() => {
    x.throwIfCancelled({ signal: live })
    x.currentTask().cancel('enough')
    expect(() => x.throwIfCancelled()).toThrow('Cancelled: enough')
  })
})

describe('the joiners of a task', () => {
  test.each(['', 'a', 'b', 'c', 'ba', 'bc', 'cb'])(
    'get its value oldest first, after "%s" have left',
    (leavers) =>
      virtually(async () => {
        const target = x.go(() => x.delay(5))
        const served = []
        const join = (name) => x.go(() => target.join().then(() => served.push(name)))
        const joiners = { a: join('a'), b: join('b'), c: join('c') }
        for (const name of leavers) joiners[name].cancel()
        await join('d')
        expect(served).toEqual([...'abcd'].filter((name) => !leavers.includes(name)))
      }),
  )

  test('do not swallow its failure once they have all left', async () => {
    const main = async () => {
      const target = x.go(() => x.delay(5).then(() => Promise.reject('boom')))
      const joiners = [1, 2, 3].map(() => x.go(() => target.join()))
      for (const index of [1, 0, 2]) joiners[index].cancel()
      await forever()
    }
    expect(await failure(virtually(main))).toBe('boom')
  })
})

describe('a WaitList', () => {
  test.each(ORDERS)('keeps its order while entries leave in the order %s', (order) => {
    for (let count = 0; count <= 3; count++) {
      const list = new x.WaitList()
      const leave = Object.fromEntries([...'abc'].map((name) => [name, list.add(name)]))
      const gone = order.slice(0, count)
      for (const name of gone + gone) leave[name]()
      list.add('d')
      const left = [...'abcd'].filter((name) => !gone.includes(name))
      expect([list.length, list.peek(), list.drain()]).toEqual([left.length, left[0], left])
      expect([list.length, list.peek(), list.shift()]).toEqual([0, undefined, undefined])
    }
  })

  test('finds the oldest entry that matches, and keeps it', () => {
    const list = new x.WaitList()
    for (const n of [1, 2, 4]) list.add(n)
    expect([list.find((n) => n % 2 === 0), list.find((n) => n > 4)]).toEqual([2, undefined])
    expect(inspect(list)).toBe('WaitList { length: 3 }')
  })

  test('does not keep later entries alive through one that has left', async () => {
    const list = new x.WaitList()
    const leave = list.add('first')
    const later = new WeakRef({})
    list.add(later.deref())
    list.drain()
    expect(await isCollected(later)).toBe(true)
    leave()
  })
})
