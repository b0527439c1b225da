// How a fiber ends, and what it refuses.
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { collect, failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const virtually = (fn) => x.run(fn, { scheduler: new TestScheduler() })
const DONE = { done: true, value: undefined }
const boom = new Error('boom')
const counting = () => x.generator((emit) => emit(1).then(() => emit(2)))

test.each([
  ['The body of a fiber', () => new x.Fiber(7)],
  ['The body of a fiber', () => counting().reset(7)],
  ['The producer', () => x.generator(7)],
])('%s must be a function', (what, call) => {
  expect(call).toThrow(`${what} must be a function`)
})

test('front is the value of the last call, until the fiber is closed', async () => {
  const fiber = counting()
  await fiber.call()
  expect(fiber.front).toBe(1)
  await fiber.close()
  expect([fiber.front, fiber.state, await fiber.call()]).toEqual([undefined, 'term', DONE])
})

test('a fiber that is closed before its first call never runs', async () => {
  const fiber = new x.Fiber(() => expect.unreachable())
  await fiber.close()
  expect(await fiber.call()).toEqual(DONE)
})

test('a fiber is the current one within its scopes too, and stands in no task tree', async () => {
  await using fiber = new x.Fiber(() => x.scope(() => x.scope(() => x.Fiber.current.yield('deep'))))
  expect([(await fiber.call()).value, x.taskTree()]).toEqual(['deep', []])
})

test('a second call while one waits is refused, and the first gets the value', async () => {
  await using fiber = x.generator((emit) => x.yieldNow().then(() => emit(1)))
  const first = fiber.call()
  await expect(fiber.call()).rejects.toThrow('is being called')
  expect((await first).value).toBe(1)
})

test('close throws what the clean-up throws, once', async () => {
  const fiber = x.generator((emit) => emit(1).finally(() => Promise.reject(boom)))
  await fiber.call()
  expect(await failure(fiber.close())).toBe(boom)
  await fiber.close()
})

test('close throws a failure that no call has had', () =>
  virtually(async () => {
    const fiber = new x.Fiber(() => x.delay(10).then(() => Promise.reject(boom)))
    await failure(x.withTimeout(1, () => fiber.call()))
    await x.delay(20)
    expect(await failure(fiber.close())).toBe(boom)
  }))

test('a fiber that yields in its clean-up is told that it was closed', async () => {
  let error
  const fiber = x.generator((emit) => emit(1).catch(async () => (error = await failure(emit(2)))))
  await fiber.call()
  await fiber.close()
  expect(error).toBeInstanceOf(x.CancelledError)
})

test('a value that a cancelled call left is given once, and reset forgets a failure so left', () =>
  virtually(async () => {
    const fiber = x.generator(async (emit) => {
      await x.delay(10).then(() => emit(1))
      await x.delay(10).then(() => Promise.reject(boom))
    })
    const leave = () => failure(x.withTimeout(1, () => fiber.call())).then(() => x.delay(20))
    await leave()
    expect((await fiber.call()).value).toBe(1)
    await leave()
    fiber.reset((self) => self.yield('afresh'))
    expect(await collect(fiber)).toEqual(['afresh'])
  }))

test('a yield that times out takes back a value that nobody has had', () =>
  virtually(async () => {
    await using fiber = x.generator(async (emit) => {
      await x.delay(5)
      await failure(x.withTimeout(10, () => emit('stale')))
      await x.delay(100)
      await emit('fresh')
    })
    await failure(x.withTimeout(1, () => fiber.call()))
    await x.delay(50)
    expect((await fiber.call()).value).toBe('fresh')
  }))

test('a fiber that is closed in a yield does not count as running', async () => {
  let state
  const fiber = new x.Fiber((self) => self.yield().finally(() => (state = self.state)))
  await fiber.call()
  await fiber.close()
  expect(state).toBe('hold')
})

test('after a cancelled loop, a later one throws and does not pass for the end', () =>
  virtually(async () => {
    const fiber = x.generator((emit) => x.delay(10).then(() => emit(1)))
    await failure(x.withTimeout(1, () => collect(fiber)))
    expect((await failure(collect(fiber))).message).toContain('the fiber')
    fiber.reset()
    expect(await collect(fiber)).toEqual([1])
  }))

test('an error in a loop closes the fiber, and leaving an unread iterator does not', async () => {
  const fiber = new x.Fiber((self) => self.yieldAndThrow(boom))
  await fiber[Symbol.asyncIterator]().return()
  expect([await failure(collect(fiber)), fiber.state]).toEqual([boom, 'term'])
})

test('a failed clean-up is thrown at a break, and is a warning if the loop is cancelled', async () => {
  const warnings = watchWarnings()
  const loop = async (body) => {
    for await (const _ of x.generator((emit) => emit(1).finally(() => Promise.reject(boom)))) {
      await body()
      break
    }
  }
  expect([await failure(loop(() => {})), warnings.length]).toEqual([boom, 0])
  await virtually(() => failure(x.withTimeout(1, () => loop(() => x.delay(Infinity)))))
  expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining('boom')])
})
