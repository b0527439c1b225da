import { channel, onDefault, onTimeout, select } from '@x/channels'
import { threadChannel } from '@x/channels/threads'
import { CancelledError, DeadlockError, go, run, taskTree } from '@x/scheduler'
import { explore, TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { failure, range } from '#test-support'

const same = (value) => value
const boom = new Error('boom')

test('bad cases are refused with their cause', async () => {
  await expect(select(onDefault(same))).rejects.toThrow('The cases must be an array, got object')
  expect(() => onTimeout(-1, same)).toThrow('The timeout must be')
  expect(() => onTimeout(1)).toThrow('The handler of a case must be a function, got undefined')
  expect(() => onDefault('idle')).toThrow('The handler of a case must be a function, got string')
})

test('a select that is cancelled already commits no case that is ready', async () => {
  const one = channel(2)
  one.trySend(1)
  const cases = [one.onReceive(same), one.onSend(2, same)]
  await expect(select(cases, { signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
  expect(one.tryReceiveMany(9)).toEqual([1])
})

test('the task tree names all that a select waits for', async () => {
  const [jobs, results] = [channel(0, { name: 'jobs' }), channel(0, { name: 'results' })]
  const cases = [jobs.onReceive(same), results.onSend(1, same), onTimeout(60_000, same)]
  await using _ = go(() => select(cases, { biased: true }))
  expect(taskTree().flatMap((task) => task.waitingFor)).toEqual([
    'a value from channel "jobs" or room in channel "results" or a timeout of 60000 ms',
  ])
})

test('a test scheduler sees a deadlock in a select, unless another thread may end it', async () => {
  const virtual = (cases) => run(() => select(cases), { scheduler: new TestScheduler() })
  await expect(virtual([channel().onReceive(same)])).rejects.toThrow(DeadlockError)
  const shared = threadChannel()
  const selected = virtual([shared.onReceive(same), channel().onReceive(same)])
  for (const _ of range(20)) await new Promise(setImmediate)
  shared.trySend(Uint8Array.of(7))
  expect(await selected).toEqual(Uint8Array.of(7))
})

test('each of three ready cases is picked about as often', () =>
  explore(
    async () => {
      const counts = [0, 0, 0]
      const cases = range(3).map((n) => channel(Infinity).onSend(0, () => counts[n]++))
      for (const _ of range(300)) await select(cases)
      expect(counts.filter((count) => count > 70 && count < 130)).toHaveLength(3)
    },
    { seed: 1 },
  ))

test.each([
  ['local', () => channel(0)],
  ['thread', () => threadChannel({ size: 16 })],
])('a %s send case that waits commits at a receive, and tells of a close', async (_, open) => {
  const one = open()
  one.trySend(Uint8Array.of(0))
  const offer = (n) => select([one.onSend(Uint8Array.of(n), () => 'sent', same)])
  const first = offer(1)
  await one.receive()
  expect(await first).toBe('sent')
  const second = offer(2)
  one.close(boom)
  expect(await second).toMatchObject({ value: Uint8Array.of(2), cause: boom })
})

test.each([
  ['local', channel],
  ['thread', threadChannel],
])('a %s receive case gets the error of a close, or rejects with it', async (_, open) => {
  const one = open()
  const waiting = [select([one.onReceive(same, same)]), failure(select([one.onReceive(same)]))]
  one.close(boom)
  expect(await Promise.all(waiting)).toEqual([boom, boom])
  expect(await select([one.onReceive(same, same)])).toBe(boom)
})
