import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { failure } from '#test-support'

const virtually = (fn) => x.run(fn, { scheduler: new TestScheduler() })
const forever = () => x.delay(Infinity)
const never = (what) => x.suspend(what, () => {})
const slowToStop = () => forever().finally(() => x.shield(() => x.delay(100)))

test('work that a signal had cancelled before the limit ran out is no timeout', () =>
  virtually(async () => {
    const controller = new AbortController()
    const work = x.withTimeout(10, slowToStop, { signal: controller.signal })
    controller.abort('enough')
    const error = await failure(work)
    expect([error.name, error.cause]).toEqual(['AbortError', 'enough'])
  }))

test('a caller that is cancelled while its timed-out work cleans up gets its cancellation', () =>
  virtually(async () => {
    const caller = x.go(() => failure(x.withTimeout(10, slowToStop)))
    await x.delay(50)
    caller.cancel('enough')
    const error = await caller
    expect([error.name, error.cause]).toEqual(['AbortError', 'enough'])
  }))

test('a failure in the clean-up takes the place of the timeout', () =>
  virtually(async () => {
    const work = () => forever().finally(() => Promise.reject('boom'))
    expect(await failure(x.withTimeout(10, work))).toBe('boom')
  }))

test('a limit that is kept calls off its timer', async () => {
  let set = 0
  const scheduler = { ...x.eventLoopScheduler, setTimer: () => ++set && (() => set--) }
  await x.run(() => x.withTimeout(10, () => expect(set).toBe(1)), { scheduler })
  expect(set).toBe(0)
})

test('timeLeft is exact on a virtual clock, also between two milliseconds', () =>
  virtually(async () => {
    await x.delay(0.5)
    expect(await x.withTimeout(10, x.timeLeft)).toBe(10)
  }))

test.each([
  ['a', 'a'],
  ['aab', 'b and a'],
  ['abc', 'c and b and a'],
  ['abcde', 'e and d and c and more'],
])('a timeout over the waits %s says "%s"', (names, text) =>
  virtually(async () => {
    const work = () => [...names].map((name) => x.go(() => never(name)))
    const { message } = await failure(x.withTimeout(10, work))
    expect(message.split(', waiting for ')[1]).toBe(text)
  }),
)

test('a timeout tells of a job that has no worker yet', () =>
  virtually(async () => {
    const jobs = new x.TaskPool({ workers: 1 })
    await using _busy = jobs.schedule(forever)
    const { message } = await failure(x.withTimeout(10, () => jobs.schedule(() => {})))
    expect(message).toMatch(/waiting for a free worker$/)
  }))
