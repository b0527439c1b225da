import {
  Condition,
  delay,
  go,
  KeyedSemaphore,
  Latch,
  LockNotHeldError,
  Mutex,
  RecursiveMutex,
  RwLock,
  run,
  runScheduler,
  Semaphore,
  scope,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { range } from '#test-support'

describe.each([
  ['Mutex', () => new Mutex(), 1],
  ['RecursiveMutex', () => new RecursiveMutex(), 1],
  ['Semaphore', () => new Semaphore(2), 2],
])('%s', (_, create, permits) => {
  test('serves callers in order, outside any task too', async () => {
    const lock = create()
    const order = []
    await Promise.all(range(20).map((i) => lock.withLock(() => order.push(i) && yieldNow())))
    expect([order, lock.locked]).toEqual([range(20), false])
  })

  test('works with using and tryLock, and refuses an unlock without a hold', async () => {
    const lock = create()
    {
      using _held = await lock.lock()
      for (let i = 1; i < permits; i++) expect(lock.tryLock()).toBe(true)
      expect([lock.locked, lock.tryLock()]).toEqual([true, false])
    }
    for (let i = 1; i < permits; i++) lock.unlock()
    expect(() => lock.unlock()).toThrow(LockNotHeldError)
    await expect(lock.lock({ signal: AbortSignal.abort() })).rejects.toThrow('Cancelled')
    expect(() => lock.unlock()).toThrow(LockNotHeldError)
  })

  test.each(range(12))('keeps its limit and leaks nothing when cancelled at step %i', (step) =>
    explore(
      async () => {
        const lock = create()
        let inside = 0
        const work = () =>
          lock.withLock(async () => {
            expect(++inside).toBeLessThanOrEqual(permits)
            await yieldNow().finally(() => inside--)
          })
        await scope(async () => {
          const tasks = range(5).map(() => go(() => work().then(work)))
          for (let i = 0; i < step; i++) await yieldNow()
          tasks[1].cancel()
          tasks[3].cancel()
        })
        expect(range(permits).map(() => lock.tryLock())).not.toContain(false)
      },
      { seeds: 15 },
    ),
  )

  test('cancels 50,000 waiters at once', async () => {
    const lock = create()
    for (let i = 0; i < permits; i++) await lock.lock()
    await go(() => range(50_000).forEach(() => void go(() => lock.lock()))).stop()
    lock.unlock()
    expect(lock.locked).toBe(false)
  })
})

test("Photon's two counting tasks reach 200", async () => {
  const mutex = new Mutex()
  let counter = 0
  const count = async () => {
    for (let i = 0; i < 100; i++) {
      await mutex.lock()
      const seen = counter
      await delay(1)
      counter = seen + 1
      mutex.unlock()
    }
  }
  go(count)
  go(count)
  await runScheduler()
  expect(counter).toBe(200)
})

test('a recursive mutex belongs to a task and its scopes, not to its children', async () => {
  const mutex = new RecursiveMutex()
  await run(async () => {
    await withTimeout(1e6, () => mutex.lock())
    await mutex.lock()
    expect(mutex.depth).toBe(2)
    expect(await go(() => mutex.tryLock())).toBe(false)
    await expect(go(() => mutex.unlock()).join()).rejects.toThrow('another task holds it')
    mutex.unlock()
    mutex.unlock()
  })
  expect(await mutex.withLock(() => mutex.withLock(() => mutex.depth))).toBe(2)
})

describe('Condition', () => {
  test('signal wakes the oldest, broadcast the rest, and a timed wait says so', () =>
    explore(
      async (clock) => {
        const condition = new Condition()
        const woken = []
        for (const i of range(3)) {
          go(() => condition.mutex.withLock(async () => (await condition.wait()) && woken.push(i)))
        }
        await delay(1)
        condition.signal()
        await delay(1)
        expect(woken).toEqual([0])
        condition.broadcast()
        expect(await condition.mutex.withLock(() => condition.wait({ timeout: 50 }))).toBe(false)
        expect([woken.sort(), clock.now()]).toEqual([[0, 1, 2], 52])
        await expect(condition.wait()).rejects.toThrow(LockNotHeldError)
      },
      { seeds: 20 },
    ))

  test('a cancelled wait retakes its mutex to the same depth, and uses up no signal', () =>
    explore(
      async (clock) => {
        const mutex = new RecursiveMutex()
        const condition = new Condition(mutex)
        let after
        const wait = () => condition.wait().finally(() => (after ??= [mutex.depth, clock.now()]))
        const cancelled = go(() => mutex.withLock(() => mutex.withLock(wait)))
        const other = go(() => mutex.withLock(wait))
        await delay(1)
        await mutex.withLock(async () => {
          cancelled.cancel()
          await delay(9)
          condition.signal()
        })
        expect([await other, after]).toEqual([true, [2, 10]])
      },
      { seeds: 20 },
    ))
})

test.each([
  ['a bad timeout', { timeout: -1 }, 'timeout must be'],
  ['an aborted signal', { signal: AbortSignal.abort() }, 'Cancelled'],
])('a wait for a condition with %s never lets go of the mutex', async (_, options, message) => {
  const condition = new Condition()
  await condition.mutex.lock()
  let entered = false
  const other = condition.mutex.withLock(() => (entered = true))
  await expect(condition.wait(options)).rejects.toThrow(message)
  expect(entered).toBe(false)
  condition.mutex.unlock()
  await other
})

test.each([
  ['A condition needs a Mutex or a RecursiveMutex, got object', () => new Condition({ name: 'a' })],
  ['What to read must be a function', () => new RwLock().withRead()],
  ['What to write must be a function', () => new RwLock().withWrite(Promise.resolve())],
  ['permits must be an integer of at least 1', () => new Semaphore(0)],
  ['permits must be an integer of at least 1', () => new KeyedSemaphore()],
  ['The argument after the key must be a function', () => new KeyedSemaphore(1).withLock(String)],
])('a bad argument is refused with "%s"', (message, call) =>
  expect(async () => call()).rejects.toThrow(message),
)

test('a timeout names the lock that it waited for', () =>
  explore(
    async () => {
      const name = { name: 'state' }
      const [mutex, recursive, rw] = [new Mutex(name), new RecursiveMutex(name), new RwLock(name)]
      const condition = new Condition(undefined, name)
      go(() => mutex.withLock(() => recursive.withLock(() => rw.withWrite(() => delay(99)))))
      await delay(1)
      const waits = {
        mutex: () => mutex.lock(),
        'recursive mutex': () => recursive.lock(),
        'read-write lock': () => rw.withRead(String),
        latch: () => new Latch(name).wait(),
        condition: () => condition.mutex.withLock(() => condition.wait()),
      }
      for (const [kind, wait] of Object.entries(waits)) {
        await expect(withTimeout(1, wait)).rejects.toThrow(`waiting for ${kind} "state"`)
      }
    },
    { seeds: 1 },
  ))

test('a latch lets through those who waited and those who come later', async () => {
  const latch = new Latch()
  const early = go(() => latch.wait())
  expect([latch.isOpen, early.state]).toEqual([false, 'waiting'])
  latch.open()
  await Promise.all([early, latch.wait()])
  expect(latch.isOpen).toBe(true)
})
