import { broadcast, SubscriberTooSlowError } from '@x/channels'
import { delay, go } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { collect, failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings.ts'

test('disconnect gives a subscriber what it holds, and then the error', async () => {
  const events = broadcast(2, { slow: 'disconnect', name: 'prices' })
  const mine = events.subscribe()
  await events.sendMany([1, 2])
  expect(mine.closed).toBe(false)
  expect([events.trySend(3), mine.closed, await mine.receiveMany(9)]).toEqual([true, true, [1, 2]])
  const error = await failure(collect(mine))
  expect(error).toBeInstanceOf(SubscriberTooSlowError)
  expect([error.code, events.closed]).toEqual(['ERR_SUBSCRIBER_TOO_SLOW', false])
  expect(error.message).toMatch(/broadcast "prices".*capacity \(2\)/)
})

test('dropOldest keeps the newest values, and counts the others', async () => {
  const events = broadcast(2, { slow: 'dropOldest' })
  const mine = events.subscribe()
  await events.sendMany([1, 2])
  expect(mine.dropped).toBe(0)
  await events.sendMany([3, 4, 5])
  events.close()
  expect([await collect(mine), mine.dropped]).toEqual([[4, 5], 3])
})

test.each(['disconnect', 'dropOldest'])('with %s, a stuck subscriber holds up nobody', (slow) =>
  explore(
    async (clock) => {
      const events = broadcast(1, { slow })
      const [stuck, quick] = [events.subscribe(), events.subscribe()]
      const got = go(() => collect(quick))
      for (const value of range(5)) await delay(1).then(() => events.send(value))
      events.close()
      expect([await got, quick.dropped, stuck.length, clock.now()]).toEqual([range(5), 0, 1, 5])
    },
    { seeds: 10 },
  ),
)

test.each(['disconnect', 'dropOldest'])(
  'with %s, a cancelled send costs nobody anything',
  async (slow) => {
    const events = broadcast(1, { slow })
    const mine = events.subscribe()
    await events.send(1)
    await failure(events.send(2, { signal: AbortSignal.abort() }))
    expect([mine.closed, mine.dropped, await mine.receive()]).toEqual([false, 0, 1])
  },
)

test('an unknown value of slow warns, and the senders wait', () => {
  const warnings = watchWarnings()
  const events = broadcast(1, { slow: 'drop' })
  events.subscribe()
  expect([events.trySend(1), events.trySend(2)]).toEqual([true, false])
  expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining("slow: 'drop'")])
})
