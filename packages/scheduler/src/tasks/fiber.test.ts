import { delay, Fiber, generator, run, TimeoutError, withTimeout } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { collect } from '#test-support'

const boom = new Error('boom')

test('a generator emits from any depth, across awaits, and only on demand', () =>
  explore(
    async () => {
      let emitted = 0
      const walk = async (tree, emit) => {
        await delay(1)
        if (Array.isArray(tree)) for (const child of tree) await walk(child, emit)
        else await emit(++emitted && tree)
      }
      const leaves = generator((emit) => walk([1, [2, [3]], 4], emit))
      await delay(100)
      expect([emitted, leaves.state]).toEqual([0, 'hold'])
      expect(await leaves.call()).toEqual({ done: false, value: 1 })
      await delay(100)
      expect([emitted, await collect(leaves), leaves.state]).toEqual([1, [2, 3, 4], 'term'])
      leaves.reset()
      expect(await collect(leaves)).toEqual([1, 2, 3, 4])
    },
    { seeds: 10 },
  ))

test("leaving the loop, or cancelling it, runs the producer's finally", async () => {
  let cleaned = 0
  const numbers = () =>
    generator(async (emit) => {
      try {
        await emit(1)
        await delay(Infinity)
      } finally {
        cleaned++
      }
    })
  for await (const _ of numbers()) break
  expect(cleaned).toBe(1)
  await expect(withTimeout(1, () => collect(numbers()))).rejects.toThrow(TimeoutError)
  expect(cleaned).toBe(2)
})

test('errors reach the caller, and yieldAndThrow leaves the fiber alive', async () => {
  const seen = []
  const fiber = new Fiber(async (self) => {
    seen.push(self.state, Fiber.current === self)
    await Fiber.current.yieldAndThrow(boom)
    throw new RangeError('last')
  })
  await expect(fiber.call()).rejects.toBe(boom)
  expect([seen, fiber.state, Fiber.current]).toEqual([['exec', true], 'hold', undefined])
  expect(() => fiber.reset()).toThrow('close it first')
  await expect(fiber.call()).rejects.toThrow('last')
  expect(await fiber.call()).toEqual({ done: true, value: undefined })
  fiber.reset((self) => self.yield('new'))
  expect(await collect(fiber)).toEqual(['new'])
})

test('a cancelled call loses no value, and a paused fiber does not hold up its caller', () =>
  explore(
    async () => {
      await using slow = generator((emit) => delay(10).then(() => emit('late')))
      await expect(withTimeout(1, () => slow.call())).rejects.toThrow(TimeoutError)
      await delay(20)
      expect((await run(() => slow.call())).value).toBe('late')
    },
    { seeds: 10 },
  ))

test('an emit that is not awaited is an error, not a lost value', async () => {
  const careless = generator((emit) => Promise.all([emit(1), emit(2)]))
  await expect(collect(careless)).rejects.toThrow('await each yield')
})
