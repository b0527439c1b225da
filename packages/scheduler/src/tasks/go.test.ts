import { getEventListeners } from 'node:events'
import { cpSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import {
  CancelledError,
  currentSignal,
  currentTask,
  delay,
  formatTaskTree,
  go,
  Mutex,
  run,
  runScheduler,
  scope,
  shield,
  suspend,
  TimeoutError,
  taskTree,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { failure, liveHeap, script, tempDir } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const here = import.meta.dirname
const forever = () => delay(Infinity)
const boom = new Error('boom')
const fails = () => {
  throw boom
}

describe('structure', () => {
  test('go starts at once, and run ends with its last descendant', async () => {
    const log = []
    const value = await run(() => {
      go(() => {
        log.push('child')
        go(() => delay(2).then(() => log.push('grandchild')))
      })
      log.push('parent')
      return 7
    })
    expect([value, log]).toEqual([7, ['child', 'parent', 'grandchild']])
  })

  test('a task goes through its states, and any number may join it', async () => {
    const task = go(() => delay(1).then(() => 1), { name: 'one' })
    expect([task.name, task.state]).toEqual(['one', 'waiting'])
    expect(await Promise.all([task, task.join()])).toEqual([1, 1])
    expect([task.state, await task]).toEqual(['completed', 1])
  })

  test('a callback whose task has ended starts a root, which runScheduler waits for', async () => {
    let late
    let done = false
    await run(() => {
      late = sleep(1).then(() => {
        expect(currentTask()).toBeUndefined()
        go(() => delay(2).then(() => (done = true)))
      })
    })
    await late
    await runScheduler()
    expect(done).toBe(true)
    await expect(run(() => scope((self = currentTask()) => self.join()))).rejects.toThrow(
      'from within itself',
    )
    await expect(go(runScheduler).join()).rejects.toMatchObject({ code: 'ERR_DEADLOCK' })
  })

  test('a chain of 50,000 nested tasks is listed, cancelled and ended without recursion', async () => {
    let reached
    const bottom = new Promise((resolve) => (reached = resolve))
    const descend = async (depth) => {
      await null
      if (depth > 0) return void go(() => descend(depth - 1))
      reached()
      await forever()
    }
    const top = go(() => descend(50_000))
    await bottom
    expect(formatTaskTree().split('\n')).toHaveLength(50_001)
    await top.stop()
    expect(top.state).toBe('cancelled')
  })

  test('bad arguments name the cause, and leave no task behind', async () => {
    await run(async () => {
      expect(() => go(Promise.resolve())).toThrow('A task must be a function, got [Promise]')
      expect(() => go(() => {}, { signal: new AbortController() })).toThrow(
        'signal must be an AbortSignal',
      )
      watchWarnings()
      await expect(delay(1, currentSignal())).rejects.toThrow('Pass a signal as { signal }')
      await expect(delay(-1)).rejects.toThrow(RangeError)
      await expect(delay('5')).rejects.toThrow(TypeError)
      await expect(withTimeout(Number.NaN, forever)).rejects.toThrow('got NaN')
    })
    expect(taskTree()).toEqual([])
  })
})

describe('failure', () => {
  test.each([
    ['a throw', fails],
    ['a rejection', async () => fails()],
    ['a late rejection', () => delay(1).then(fails)],
  ])('%s goes to the joiner, and the parent lives on', async (_, fn) => {
    await run(async () => {
      try {
        await go(fn)
        expect.unreachable()
      } catch (error) {
        expect(error).toBe(boom)
      }
      await delay(1)
    })
  })

  test('with no joiner it cancels the siblings, and waits for them', async () => {
    let cleaned = false
    const result = run(async () => {
      go(() => forever().finally(() => shield(() => delay(2).then(() => (cleaned = true)))))
      go(fails)
      await forever()
    })
    expect([await failure(result), cleaned]).toEqual([boom, true])
  })

  test('several failures become an AggregateError, and undefined is one too', async () => {
    const second = new Error('in clean-up')
    const error = await failure(
      scope(() => {
        go(() => forever().catch(() => Promise.reject(second)))
        go(fails)
      }),
    )
    expect(error.errors).toEqual([boom, second])
    await expect(scope(() => void go(() => Promise.reject()))).rejects.toBeUndefined()
  })

  test('a supervisor sees each failure, and can restart the task within its scope', async () => {
    const seen = []
    const onError = (error, task) => {
      seen.push([error, task.name])
      go(() => delay(2).then(() => seen.push('restarted')))
    }
    await scope(() => void go(fails), { onError })
    expect(seen).toEqual([[boom, 'fails'], 'restarted'])
    const other = new Error('handler')
    const rethrow = () => {
      throw other
    }
    await expect(scope(() => void go(fails), { onError: rethrow })).rejects.toBe(other)
  })

  test('a root failure with no joiner is an unhandled rejection', async () => {
    const { code, stderr } = await script(
      here,
      `import { go } from '@x/scheduler'; go(() => { throw new Error('lost?') })`,
    )
    expect([code, stderr]).toEqual([1, expect.stringContaining('Error: lost?')])
  })
})

describe('cancellation', () => {
  test('is sticky, carries its reason, and does not fail the parent', async () => {
    await run(async () => {
      const errors = []
      const task = go(async () => {
        errors.push(await failure(forever()), await failure(yieldNow()))
        await new Mutex().lock()
      })
      task.cancel('enough')
      errors.push(await failure(task.join()))
      expect(task.state).toBe('cancelled')
      for (const error of errors) {
        expect(error).toBeInstanceOf(CancelledError)
        expect(error).toMatchObject({ name: 'AbortError', cause: 'enough' })
      }
    })
  })

  test('awaiting a task is a wait of the awaiting task', async () => {
    const other = go(forever)
    const task = go(async () => await other)
    await yieldNow()
    await task.stop()
    expect([task.state, other.state]).toEqual(['cancelled', 'waiting'])
    await other.stop()
  })

  test('an outside signal cancels, with one listener that does not outlive the waits', async () => {
    const controller = new AbortController()
    const { signal } = controller
    await delay(1, { signal })
    expect(getEventListeners(signal, 'abort')).toHaveLength(0)
    const waits = [
      run(forever, { signal }),
      ...Array.from({ length: 50 }, () => delay(1e6, { signal })),
    ]
    expect(getEventListeners(signal, 'abort')).toHaveLength(1)
    controller.abort(boom)
    for (const wait of waits) await expect(wait).rejects.toMatchObject({ cause: boom })
    expect(getEventListeners(signal, 'abort')).toHaveLength(0)
    await expect(run(() => expect.unreachable(), { signal })).rejects.toThrow(CancelledError)
  })

  test("currentSignal cancels Node's own waits", async () => {
    const wait = withTimeout(1, () => sleep(1e6, null, { signal: currentSignal() }))
    await expect(wait).rejects.toThrow(TimeoutError)
  })

  test('a scope whose children were cut short does not report success', async () => {
    await expect(withTimeout(1, () => void go(forever))).rejects.toMatchObject({ timeout: 1 })
  })

  test('work that finishes despite the timeout keeps its result', async () => {
    const work = () => withTimeout(5, () => shield(() => delay(10).then(() => 'kept')))
    expect(await run(work, { scheduler: new TestScheduler() })).toBe('kept')
  })

  test('an outer timeout is no timeout of the inner scope, and one inside a shield works', async () => {
    let inner
    let shielded
    const outer = withTimeout(1, async () => {
      inner = await failure(withTimeout(1e6, forever))
      shielded = await failure(shield(() => withTimeout(2, forever)))
      throw inner
    })
    await expect(outer).rejects.toMatchObject({ timeout: 1 })
    expect([inner.name, shielded.timeout]).toEqual(['AbortError', 2])
  })

  test('await using stops a background task', async () => {
    const value = await run(async () => {
      await using _ticker = go(forever)
      return 'done'
    })
    expect(value).toBe('done')
  })

  test('100,000 delayed tasks are all cancelled, and their finally blocks run', async () => {
    let cleaned = 0
    const parent = go(() => {
      for (let i = 0; i < 100_000; i++) go(() => delay(1e6).finally(() => cleaned++))
    })
    await parent.stop()
    expect(cleaned).toBe(100_000)
  })

  test('no timer outlives its wait, and a very long delay does not fire early', async () => {
    const { code, stdout } = await script(
      here,
      `import { delay, withTimeout } from '@x/scheduler'
      await withTimeout(1e9, () => 1)
      await withTimeout(20, () => delay(2 ** 32)).catch((error) => console.log(error.code))`,
    )
    expect([code, stdout]).toEqual([0, 'ERR_TIMEOUT\n'])
  })
})

describe('running', () => {
  test('an always-ready loop lets timers fire', async () => {
    const mutex = new Mutex()
    const spin = async () => {
      for (;;) await mutex.withLock(() => {})
    }
    await expect(withTimeout(5, spin)).rejects.toThrow(TimeoutError)
    await expect(withTimeout(5, () => Promise.all([go(spin), go(spin)]))).rejects.toThrow(
      TimeoutError,
    )
  })

  test('delay(0) gives the event loop a turn', async () => {
    let turned = false
    setImmediate(() => (turned = true))
    await delay(0)
    expect(turned).toBe(true)
  })

  test.each([
    ['a million short tasks', 1_000_000, () => go(async () => {})],
    ['a loop of withTimeout', 100_000, () => withTimeout(1e6, () => 1)],
  ])('%s in one scope leave memory flat', async (_, count, step) => {
    await run(async () => {
      const before = liveHeap()
      for (let i = 0; i < count; i++) await step()
      expect(liveHeap() - before).toBeLessThan(2e6)
    })
  })

  test('the task tree says what each task waits for', async () => {
    const scheduler = new TestScheduler()
    await run(
      async () => {
        const mutex = new Mutex({ name: 'db' })
        await mutex.lock()
        await using _a = go(() => mutex.lock(), { name: 'writer' })
        await delay(30)
        await using _b = go(() => void go(() => delay(99), { name: 'nap' }), { name: 'parent' })
        await delay(5)
        expect(formatTaskTree().split('\n')).toEqual([
          'main (35 ms): running',
          '  writer (35 ms): waiting for mutex "db"',
          '  parent (5 ms): waiting for its children',
          '    nap (5 ms): waiting for a delay of 99 ms',
        ])
      },
      { scheduler },
    )
  })

  test('suspend cleans up once, however the wait ends', async () => {
    const waiters = []
    let cleaned = 0
    const wait = () =>
      suspend('a test', (waiter) => {
        waiters.push(waiter)
        return () => cleaned++
      })
    const [resumed, cancelled] = [wait(), go(wait)]
    waiters[0].resume(1)
    waiters[0].fail(boom)
    await cancelled.stop()
    expect([await resumed, cleaned, waiters[1].pending]).toEqual([1, 2, false])
    await expect(suspend('a test', fails)).rejects.toBe(boom)
  })

  test('two installed copies share the current task', async () => {
    const copy = join(tempDir(), 'copy')
    const manifest = createRequire(import.meta.url).resolve('@x/scheduler/package.json')
    cpSync(join(manifest, '../dist'), join(copy, 'dist'), { recursive: true })
    cpSync(manifest, join(copy, 'package.json'))
    const { stdout } = await script(
      here,
      `import * as a from '@x/scheduler'
      import * as b from ${JSON.stringify(pathToFileURL(join(copy, 'dist/index.js')))}
      const task = a.go(() => b.go(() => b.delay(1e9), { name: b.currentTask().name }), { name: 'x' })
      task.cancel()
      await task.join().catch((error) => console.log(a.go === b.go, error instanceof b.CancelledError))`,
    )
    expect(stdout).toBe('false true\n')
  })

  test('no async hook is on before the first task', async () => {
    const { stdout } = await script(
      here,
      `import { executionAsyncId } from 'node:async_hooks'
      import { delay, Mutex } from '@x/scheduler'
      await delay(1); await new Mutex().lock(); await null
      console.log(executionAsyncId())`,
    )
    expect(stdout).toBe('0\n')
  })
})
