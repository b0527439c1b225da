import {
  delay,
  go,
  map,
  outsideTask,
  pool,
  run,
  shield,
  TaskGroup,
  timeLeft,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { failure } from '#test-support'

const once = { seeds: 1 }

test('timeLeft gives the nearest limit, through tasks and scopes', () =>
  explore(async () => {
    expect(timeLeft()).toBe(Infinity)
    await delay(0.5)
    await withTimeout(100, async () => {
      await delay(30)
      expect(await map([1], () => go(timeLeft))).toEqual([70])
      expect(await withTimeout(20, timeLeft)).toBe(20)
      expect(await withTimeout(500, timeLeft)).toBe(70)
    })
  }, once))

test('timeLeft leaves out the limits that cannot end the code', () =>
  explore(
    () =>
      withTimeout(100, async () => {
        expect([outsideTask(timeLeft), await shield(timeLeft)]).toEqual([Infinity, Infinity])
        expect(await shield(() => withTimeout(500, timeLeft))).toBe(500)
      }),
    once,
  ))

test("timeLeft knows a closing group's grace, and a pool's openTimeout while it opens", () =>
  explore(async () => {
    const group = new TaskGroup()
    const request = group.go(() => delay(10).then(timeLeft))
    await group.close({ grace: 100 })
    expect(await request).toBe(90)
    const open = () => ({ left: timeLeft(), later: go(() => delay(1).then(timeLeft)) })
    await using resources = pool({ size: 1, open, openTimeout: 50 })
    const seen = await resources.withLease(async ({ left, later }) => [left, await later])
    expect(seen).toEqual([50, Infinity])
  }, once))

test('timeLeft is 0 in code that outlives a timeout, and Infinity after a scope that completed', async () => {
  const later = []
  const askLater = () => later.push(new Promise(setImmediate).then(timeLeft))
  await failure(withTimeout(1, () => delay(Infinity).finally(askLater)))
  await withTimeout(1e6, askLater)
  expect(await Promise.all(later)).toEqual([0, Infinity])
})

test('on the real clock, timeLeft counts down from the limit', async () => {
  const [before, after] = await withTimeout(1e6, async () => [
    timeLeft(),
    await delay(5).then(timeLeft),
  ])
  expect(before <= 1e6 && after < before && after > 0).toBe(true)
})

test("a timeout's message says its length once", async () => {
  const wait = () => withTimeout(3, () => delay(Infinity))
  expect((await failure(wait())).message).toBe(
    'Timed out after 3 ms, waiting for a delay of Infinity ms',
  )
  expect((await failure(run(wait))).message).toContain(
    'after 3 ms in a time limit of task "main", ',
  )
})
