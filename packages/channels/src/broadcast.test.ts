import { inspect } from 'node:util'
import { broadcast } from '@x/channels'
import { go, taskTree } from '@x/scheduler'
import { expect, test } from 'vitest'
import { collect, failure } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const boom = new Error('boom')

test('bad arguments are refused, and good ones give no warning', async () => {
  const warnings = watchWarnings()
  expect(() => broadcast(0)).toThrow('capacity must be an integer of at least 1, got 0')
  await expect(broadcast().sendMany('ab')).rejects.toThrow('The values must be an array')
  for (const slow of [undefined, 'wait', 'disconnect', 'dropOldest']) broadcast(1, { slow })
  expect(warnings).toEqual([])
})

test('using closes it and its subscriptions', async () => {
  let mine
  {
    using events = broadcast()
    mine = events.subscribe()
    events.trySend(1)
  }
  expect([mine.closed, await collect(mine)]).toEqual([true, [1]])
})

test('once it is closed, sends get their values back, and new subscribers the first error', async () => {
  const events = broadcast()
  events.close(boom)
  events.close(new Error('too late'))
  const refusal = (unsent) => ({ code: 'ERR_CHANNEL_CLOSED', unsent, cause: boom })
  expect(() => events.trySend(1)).toThrow(expect.objectContaining(refusal([1])))
  expect(await failure(events.sendMany([]))).toMatchObject(refusal([]))
  expect(await failure(events.send(2))).toMatchObject(refusal([2]))
  expect(await failure(events.sendMany([3, 4]))).toMatchObject(refusal([3, 4]))
  expect(await failure(events.subscribe().receive())).toBe(boom)
})

test('a close refuses the sends that wait, also if a subscriber never reads', async () => {
  const events = broadcast(1)
  const mine = events.subscribe()
  const sends = [events.sendMany([1, 2]), events.send(3)].map(failure)
  events.close()
  expect((await Promise.all(sends)).map(({ unsent }) => unsent)).toEqual([[2], [3]])
  expect(await collect(mine)).toEqual([1])
})

test('senders that wait go on in order, whichever call makes the room', async () => {
  const events = broadcast(1)
  const mine = events.subscribe()
  const sends = [events.sendMany([1, 2]), events.send(3), events.sendMany([4])]
  const got = [mine.tryReceive().value, ...mine.tryReceiveMany(9), await mine.receive()]
  await Promise.all(sends)
  expect([got, mine.tryReceiveMany(9)]).toEqual([[1, 2, 3], [4]])
})

test('a cancelled sendMany hands back what no subscriber got', async () => {
  const [events, stop] = [broadcast(2), new AbortController()]
  const mine = events.subscribe()
  const sent = failure(events.sendMany([1, 2, 3, 4], { signal: stop.signal }))
  stop.abort()
  expect([(await sent).unsent, mine.tryReceiveMany(9), mine.length]).toEqual([[3, 4], [1, 2], 0])
})

test('it forgets a subscriber that has left', () => {
  const events = broadcast()
  const [stays, leaves] = [events.subscribe(), events.subscribe()]
  leaves.close()
  expect([events.trySend(1), stays.length, leaves.length]).toEqual([true, 1, 0])
  expect(inspect(events)).toContain('subscribers: 1')
})

test('the task tree tells its waits by its name', async () => {
  const [full, empty] = [broadcast(1, { name: 'prices' }), broadcast(1, { name: 'news' })]
  full.subscribe()
  await using _sender = go(() => full.sendMany([1, 2]))
  await using _receiver = go(() => empty.subscribe().receive())
  expect(taskTree().flatMap((task) => task.waitingFor)).toEqual([
    'the slowest subscriber of broadcast "prices"',
    'a value from channel "news"',
  ])
})
