import { delay, go, outsideTask, RecursiveMutex, run, scope, withTimeout } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const virtually = (body) => explore(() => body(new RecursiveMutex()), { seeds: 5 })

/** The balance after ten deposits at once, each made under `guard`. */
async function deposits(guard) {
  let balance = 0
  const deposit = async () => {
    const seen = balance
    await delay(1)
    balance = seen + 1
  }
  await Promise.all(range(10).map(() => guard(deposit)))
  return balance
}

test('calls side by side exclude each other, in one task and at any depth', () =>
  virtually(async (mutex) => {
    const guarded = (fn) => mutex.withLock(fn)
    const byHand = (fn) => mutex.lock().then((held) => fn().finally(() => held[Symbol.dispose]()))
    expect(await deposits(guarded)).toBe(10)
    expect(await deposits((fn) => run(() => guarded(fn)))).toBe(10)
    expect(await deposits((fn) => run(() => byHand(fn)))).toBe(10)
    expect(await deposits((fn) => withTimeout(1e6, () => guarded(fn)))).toBe(10)
    expect(await deposits((fn) => guarded(() => byHand(fn)))).toBe(10)
    expect(await guarded(() => deposits(guarded))).toBe(10)
    expect(await byHand(() => deposits(guarded))).toBe(10)
    expect(mutex.locked).toBe(false)
  }))

test('a callback re-enters through scopes, but the tasks that it starts wait their turn', () =>
  virtually(async (mutex) => {
    const log = []
    const later = await mutex.withLock(async () => {
      const tasks = [go(() => mutex.withLock(() => log.push('child')))]
      await run(() => scope(() => mutex.withLock(() => log.push(mutex.depth))))
      expect(outsideTask(() => mutex.tryLock())).toBe(false)
      await delay(5)
      log.push('end')
      return tasks
    })
    await Promise.all(later)
    expect(log).toEqual([2, 'end', 'child'])
  }))

test('a callback that outlives its call does not re-enter', () =>
  virtually(async (mutex) => {
    let late
    await mutex.withLock(() => {
      late = delay(1).then(() => mutex.tryLock())
    })
    expect(await mutex.withLock(() => late)).toBe(false)
  }))

test('it re-enters and unlocks after its task has ended', async () => {
  const mutex = new RecursiveMutex()
  const again = () => withTimeout(1e6, () => mutex.withLock(() => mutex.depth))
  const ways = [
    (gate) => mutex.withLock(() => gate.then(again)),
    (gate) =>
      mutex
        .lock()
        .then(() =>
          gate.then(() => mutex.withLock(() => mutex.depth)).finally(() => mutex.unlock()),
        ),
  ]
  for (const way of ways) {
    let open
    const [pending] = await run(() => [way(new Promise((resolve) => (open = resolve)))])
    open()
    expect([await pending, mutex.locked]).toEqual([2, false])
  }
})

test('a holder never waits for itself, whoever queued in between', () =>
  virtually(async (mutex) => {
    go(() => mutex.withLock(() => delay(5)))
    const first = mutex.lock()
    const other = go(() => mutex.withLock(() => 'other'))
    await Promise.all([first, mutex.lock(), mutex.withLock(() => {})])
    expect([mutex.depth, other.state]).toEqual([2, 'waiting'])
    mutex.unlock()
    mutex.unlock()
    expect(await other).toBe('other')
  }))

test('what lock takes in a callback or a run stays with the task', () =>
  virtually(async (mutex) => {
    await mutex.withLock(() => mutex.lock())
    expect(mutex.depth).toBe(1)
    mutex.unlock()
    await run(() => mutex.lock())
    mutex.unlock()
    expect(mutex.locked).toBe(false)
  }))

test('deep nesting and long queues take linear time', async () => {
  const mutex = new RecursiveMutex()
  const descend = (left) => mutex.withLock(() => (left > 0 ? descend(left - 1) : mutex.depth))
  expect(await run(() => descend(20_000))).toBe(20_001)
  expect(
    await run(() => Promise.all(range(50_000).map((i) => mutex.withLock(() => i)))),
  ).toHaveLength(50_000)
})

test('a callback that outlives its call can lock it afresh', () =>
  virtually(async (mutex) => {
    let late
    await mutex.withLock(() => {
      late = delay(1).then(() => mutex.withLock(() => mutex.depth))
    })
    expect([await late, mutex.locked]).toEqual([1, false])
  }))

test('an unlock within withLock counts, so the call then gives up an outer hold or fails', () =>
  virtually(async (mutex) => {
    const unlock = () => mutex.unlock()
    await expect(mutex.withLock(unlock)).rejects.toThrow('it is not held')
    await mutex.lock()
    await mutex.withLock(unlock)
    expect(mutex.locked).toBe(false)
  }))

test('a task that waits in lock enters when the hold of its run or callback passes to it', () =>
  virtually(async (mutex) => {
    for (const within of [run, (fn) => mutex.withLock(fn)]) {
      const inner = within(() => mutex.lock().then(() => delay(5)))
      await delay(1)
      const waiting = mutex.lock()
      await inner
      expect(mutex.depth).toBe(2)
      await waiting
      mutex.unlock()
      mutex.unlock()
      expect(mutex.locked).toBe(false)
    }
  }))

test('a hold that a callback leaves adds to those that its task has', () =>
  virtually(async (mutex) => {
    await mutex.lock()
    const other = go(() => mutex.withLock(() => 'other'))
    await mutex.withLock(() => mutex.lock())
    mutex.unlock()
    await delay(1)
    expect([mutex.depth, other.state]).toEqual([1, 'waiting'])
    mutex.unlock()
    expect(await other).toBe('other')
  }))

test('a waiter that is cancelled never enters, whether or not it could have re-entered', () =>
  virtually(async (mutex) => {
    const never = () => expect.unreachable()
    const giveUp = () => withTimeout(1, () => mutex.withLock(never)).catch(({ code }) => code)
    await mutex.lock()
    const codes = await Promise.all([mutex.withLock(() => delay(5)), giveUp(), go(giveUp)])
    mutex.unlock()
    expect([codes, mutex.locked]).toEqual([[undefined, 'ERR_TIMEOUT', 'ERR_TIMEOUT'], false])
  }))

test('outside any task too, a callback re-enters through scopes, and other code does not', async () => {
  const mutex = new RecursiveMutex()
  const depths = () => Promise.all([scope(() => mutex.depth), outsideTask(() => mutex.depth)])
  expect(await mutex.withLock(depths)).toEqual([1, 0])
})

test('what a callback locks after its call has ended belongs to the task', () =>
  virtually(async (mutex) => {
    const [late] = await mutex.withLock(() => [delay(1).then(() => mutex.lock())])
    await late
    expect(mutex.depth).toBe(1)
  }))

test('an unknown option is named with its call, also if that need not wait', () =>
  run(async () => {
    const warnings = watchWarnings()
    const mutex = new RecursiveMutex()
    using _held = await mutex.lock({ timeout: 5 })
    await mutex.withLock(String, { timeout: 5 })
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining('RecursiveMutex.lock has no option "timeout"'),
      expect.stringContaining('RecursiveMutex.withLock has no option "timeout"'),
    ])
  }))
