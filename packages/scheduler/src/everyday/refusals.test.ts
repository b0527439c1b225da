// What the everyday helpers do with bad arguments, and for a caller who is cancelled already.
import {
  abortable,
  all,
  any,
  CancelledError,
  currentTask,
  lazy,
  RateLimiter,
  race,
  retry,
  run,
  TaskGroup,
} from '@x/scheduler'
import { expect, test, vi } from 'vitest'
import { failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

test.each([
  ['abortable takes a promise or a function, got 5', () => abortable(5)],
  ['abortable takes a promise or a function, got undefined', () => abortable()],
  ['all takes an array of functions, got [Set]', (fn) => all(new Set([fn]))],
  ['race takes an array of functions', (fn) => race(fn, fn)],
  ['any takes an array of functions, got undefined', () => any()],
  ['Cannot race no functions: it would never end', () => race([])],
  ['onDiscard must be a function', (fn) => race([fn], { onDiscard: true })],
  ['What to retry must be a function', () => retry(Promise.resolve())],
  ['such as { attempts: 3 }', (fn) => retry(fn, 3)],
  ['attempts must be an integer of at least 1', (fn) => retry(fn, { attempts: 0 })],
  ['when must be a function', (fn) => retry(fn, { when: true })],
  ['onRetry must be a function', (fn) => retry(fn, { onRetry: 'log' })],
  ['What to load must be a function', async () => lazy(Promise.resolve())],
  ['limit must be an integer', async () => new RateLimiter({ limit: 0, interval: 1 })],
  ['onError must be a function', async () => new TaskGroup({ onError: 'log' })],
  ['grace must be', () => new TaskGroup().close({ grace: -1 })],
])('a call is refused with "%s", and runs nothing', async (message, call) => {
  watchWarnings()
  const fn = vi.fn()
  await expect(call(fn)).rejects.toThrow(message)
  expect(fn).not.toHaveBeenCalled()
})

test.each([
  ['abortable', (fn) => abortable(fn)],
  ['all', (fn) => all([fn])],
  ['race', (fn) => race([fn])],
  ['any', (fn) => any([fn])],
  ['retry', (fn) => retry(fn)],
  ['lazy', (fn) => lazy(fn).get()],
])('%s starts nothing in a task that is cancelled already', async (_, call) => {
  const fn = vi.fn()
  const error = await run(() => currentTask().cancel() ?? failure(call(fn)))
  expect([error, fn.mock.calls]).toEqual([expect.any(CancelledError), []])
})

test('a cancelled caller gets neither a loaded value nor a free permit', async () => {
  const signal = AbortSignal.abort()
  const [value, limiter] = [lazy(() => 1), new RateLimiter({ limit: 1, interval: 1e6 })]
  await value.get()
  await expect(value.get({ signal })).rejects.toThrow(CancelledError)
  await expect(limiter.acquire({ signal })).rejects.toThrow(CancelledError)
  expect(limiter.tryAcquire()).toBe(true)
})

test('an unknown option of a lazy value is named with its call, also once it is loaded', async () => {
  const warnings = watchWarnings()
  const value = lazy(() => 1)
  await value.get()
  await value.get({ timeout: 5 })
  expect(warnings).toMatchObject([
    { message: expect.stringContaining('Lazy.get has no option "timeout"') },
  ])
})
