// How a task begins, is stopped and ends.
import { getEventListeners } from 'node:events'
import { setImmediate as turn } from 'node:timers/promises'
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { failure } from '#test-support'

const virtually = (fn) => x.run(fn, { scheduler: new TestScheduler() })
const forever = () => x.delay(Infinity)
const nothing = () => {}
const boom = new Error('boom')

/** A scheduler that keeps each task of this name queued, and the calls that would begin them. */
function holding(name) {
  const begins = []
  const spawn = (task, begin) => (task.name === name ? begins.push(begin) : begin())
  return { begins, scheduler: { ...x.eventLoopScheduler, spawn } }
}

async function isCollected(ref) {
  await turn()
  globalThis.gc()
  return ref.deref() === undefined
}

describe('beginning', () => {
  test.each([
    ['A task must be a function', () => x.shield(7)],
    ['A task must be a function', () => x.scope(7)],
    ['onError must be a function', () => x.scope(nothing, { onError: 'log' })],
    ['signal must be an AbortSignal', () => x.scope(nothing, { signal: {} })],
  ])('a scope refuses bad arguments: %s', async (message, call) => {
    await expect(call()).rejects.toThrow(message)
    expect(x.taskTree()).toEqual([])
  })

  test('a task that is cancelled before its scheduler begins it never runs', async () => {
    const { begins, scheduler } = holding('late')
    let ran = false
    const main = async () => {
      const task = x.go(() => (ran = true), { name: 'late' })
      expect([task.state, x.taskTree()[0].children[0].waitingFor]).toEqual([
        'queued',
        ['a free worker'],
      ])
      await task.stop()
      begins[0]()
      expect([task.state, ran]).toEqual(['cancelled', false])
      x.go(nothing, { name: 'late', signal: AbortSignal.abort() })
      expect(begins).toHaveLength(1)
    }
    await x.run(main, { scheduler })
  })

  test("a pool's open that is cancelled before it begins gives its place back", async () => {
    const { begins, scheduler } = holding('open')
    const main = async () => {
      const resources = x.pool({ size: 1, open: () => 'opened', openTimeout: 1 })
      await expect(resources.acquire()).rejects.toThrow('openTimeout')
      const next = resources.withLease((value) => value)
      expect(begins).toHaveLength(2)
      begins[1]()
      expect(await next).toBe('opened')
    }
    await x.run(main, { scheduler })
  })

  test('a child of a cancelled task is cancelled from its start, and a shield is not', () =>
    x.run(async () => {
      x.currentTask().cancel()
      const seen = []
      x.go(() => seen.push(x.isCancelled(), x.currentSignal().aborted))
      await x.shield(() => seen.push(x.isCancelled(), x.currentSignal().aborted))
      expect(seen).toEqual([true, true, false, false])
    }))

  test('a task that has ended no longer listens to its signal', async () => {
    const { signal } = new AbortController()
    await x.go(nothing, { signal })
    expect(getEventListeners(signal, 'abort')).toEqual([])
  })
})

describe('stopping', () => {
  test('rejects if the clean-up fails, and not for a failure that is past', async () => {
    const task = x.go(() => forever().finally(() => Promise.reject(boom)))
    expect(await failure(task.stop())).toBe(boom)
    await task.stop()
    expect([task.state, await failure(task.join())]).toEqual(['failed', boom])
  })

  test('does nothing to a task that has completed', async () => {
    const task = x.go(() => 7)
    await task
    task.cancel()
    await task.stop()
    expect([task.cancelRequested, await task]).toEqual([false, 7])
  })

  test('from within is a cancelled wait, and joining an ancestor is a deadlock', async () => {
    await x.run(async () => {
      const self = x.currentTask()
      const join = () => x.scope(() => x.scope(() => self.join()))
      await expect(join()).rejects.toThrow(x.DeadlockError)
      await expect(self.stop()).rejects.toThrow(x.CancelledError)
    })
  })

  test('keeps the first reason', async () => {
    const task = x.go(forever)
    task.cancel('first')
    task.cancel('second')
    expect((await failure(task.join())).cause).toBe('first')
  })

  test('an await using whose body and disposal were both cancelled is no failure', async () => {
    const endsWith = async (inDisposal) => {
      const task = x.go(async () => {
        await using _ = { [Symbol.asyncDispose]: inDisposal }
        await forever()
      })
      await task.stop().catch(nothing)
      return task.state
    }
    expect(await endsWith(forever)).toBe('cancelled')
    expect(await endsWith(() => Promise.reject(boom))).toBe('failed')
  })

  test('a pool discards a resource whose work timed out, though a disposal failed on top', async () => {
    let opened = 0
    await using resources = x.pool({ size: 1, open: () => ++opened })
    const work = async () => {
      await using _ = { [Symbol.asyncDispose]: () => Promise.reject(boom) }
      throw new x.TimeoutError(5)
    }
    await failure(resources.withLease(work))
    expect(await resources.withLease((value) => value)).toBe(2)
  })

  test('joiners get the error of a wait that says more than the cancellation', async () => {
    const detailed = new x.CancelledError('enough', 'Cancelled with 3 bytes unsent')
    const task = x.go(() => forever().catch(() => Promise.reject(detailed)))
    task.cancel('enough')
    expect(await failure(task.join())).toBe(detailed)
  })

  test('a failure aborts the signal that the task gave out, and ends a wait that it left', async () => {
    let signal
    let left
    await failure(x.run(() => Promise.reject((signal = x.currentSignal()) && boom)))
    await failure(x.run(() => Promise.reject((left = failure(forever())) && boom)))
    expect([signal.reason.cause, (await left).cause]).toEqual([boom, boom])
  })
})

describe('ending', () => {
  test.each(['abc', 'acb', 'bac', 'bca', 'cab', 'cba'])(
    'children leave the tree one by one, in the order %s',
    (order) =>
      x.run(async () => {
        const tasks = new Map([...'abc'].map((name) => [name, x.go(forever, { name })]))
        for (const name of order) {
          await tasks.get(name).stop()
          tasks.delete(name)
          expect(x.taskTree()[0].children.map((child) => child.name)).toEqual([...tasks.keys()])
        }
      }),
  )

  test('a task that has ended keeps neither its parent nor its siblings alive', async () => {
    let kept
    let parent
    await x.run(() => {
      parent = new WeakRef(x.currentTask())
      kept = x.go(nothing)
      x.go(x.yieldNow)
    })
    expect([await isCollected(parent), kept.state]).toEqual([true, 'completed'])
  })

  test.each([
    ['task', x.go],
    ['scope', x.scope],
  ])('a cancelled %s lets go of the signals that it had', async (_, start) => {
    let task
    const refs = []
    const work = () => {
      task = x.currentTask()
      refs.push(new WeakRef(x.currentSignal()))
      return forever()
    }
    refs.push(new WeakRef(new AbortController().signal))
    start(work, { signal: refs[0].deref() }).catch(nothing)
    await task.stop()
    expect([await isCollected(refs[0]), await isCollected(refs[1])]).toEqual([true, true])
    expect(task.state).toBe('cancelled')
  })

  test('a task that fails with nothing left to stop was not asked to stop', async () => {
    const task = x.go(() => Promise.reject(boom))
    await failure(task.join())
    expect([task.state, task.cancelRequested]).toEqual(['failed', false])
  })

  test('a job that leaves a stream unread frees its worker, and the stream stops', () =>
    virtually(async () => {
      const jobs = new x.TaskPool({ workers: 1 })
      const leaves = async () => {
        const streams = [1, 2].map(() => x.mapStream([1], forever))
        for (const stream of streams) await failure(x.withTimeout(1, () => stream.next()))
        return 'left'
      }
      const both = [jobs.schedule(leaves), jobs.schedule(() => 'next')]
      expect(await Promise.all(both)).toEqual(['left', 'next'])
    }))

  test('a task within a job that waits for a job behind it is told of the deadlock', async () => {
    const jobs = new x.TaskPool({ workers: 1 })
    const outer = async () => {
      const inner = jobs.schedule(nothing)
      await x.scope(() =>
        x.go(() =>
          turn()
            .then(turn)
            .then(turn)
            .then(() => inner.join()),
        ),
      )
    }
    await expect(jobs.schedule(outer).join()).rejects.toThrow(x.DeadlockError)
  })
})

test('a scope within a job that ends with a job behind it is told of the deadlock', async () => {
  const jobs = new x.TaskPool({ workers: 1 })
  const leavesJob = async () => {
    jobs.schedule(nothing)
    await turn().then(turn).then(turn)
  }
  await expect(jobs.schedule(() => x.scope(leavesJob)).join()).rejects.toThrow(x.DeadlockError)
})

describe('runScheduler', () => {
  test('resolves at once with no root task, unless it is cancelled', async () => {
    await x.runScheduler()
    await expect(x.runScheduler({ signal: AbortSignal.abort() })).rejects.toThrow(x.CancelledError)
  })

  test('refuses to wait anywhere within a root task', async () => {
    const root = x.go(() => x.scope(() => x.scope(x.runScheduler)), { name: 'server' })
    await expect(root.join()).rejects.toThrow('inside root task "server"')
  })

  test('serves each of its callers who has not left', async () => {
    const root = x.go(forever)
    const controller = new AbortController()
    const waits = [undefined, controller.signal, undefined].map((signal) =>
      x.runScheduler({ signal }).catch(() => 'left'),
    )
    controller.abort()
    await root.stop()
    expect(await Promise.all(waits)).toEqual([undefined, 'left', undefined])
  })
})

test('a run takes its exit listener off again', async () => {
  const before = process.listenerCount('beforeExit')
  await x.run(() => x.run(() => expect(process.listenerCount('beforeExit')).toBe(before + 1)))
  expect(process.listenerCount('beforeExit')).toBe(before)
})
