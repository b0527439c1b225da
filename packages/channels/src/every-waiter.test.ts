import { broadcast, channel, mailbox, merge, PeerEndedError } from '@x/channels'
import { openThreadChannel, threadChannel } from '@x/channels/threads'
import { all, delay, generator, go, run, yieldNow } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { collect, failure, range } from '#test-support'

const few = { seeds: 10 }

test("the end of a mailbox's owner reaches every loop and waiting receive, and later loops", () =>
  explore(async () => {
    const me = mailbox()
    const { task } = me.spawn(async (self) => {
      const [loop, receive] = [() => collect(self), () => failure(self.receive())]
      return [...(await all([loop, receive, loop, receive])), await loop()]
    })
    await delay(1)
    me.close()
    const ended = new PeerEndedError(me.address)
    expect(await task).toEqual([[], ended, [], ended, []])
  }, few))

test.each([
  ['a channel', channel, (source) => source],
  ['batches', channel, (source) => source.batches(2, { linger: 5 })],
  ['a subscription', broadcast, (source) => source.subscribe()],
  ['a merge of channels', channel, (source) => merge([source])],
  ['a merge of other sources', channel, (source) => merge([source.batches(2)])],
  ['a thread channel', threadChannel, (source) => openThreadChannel(source.handle)],
])('a close ends all the loops over %s', (_, open, view) =>
  run(async () => {
    const source = open()
    const items = view(source)
    const loops = range(3).map(() => go(() => collect(items)))
    await yieldNow()
    source.close()
    expect(await Promise.all(loops)).toEqual([[], [], []])
  }),
)

test('loops that share a merge get every value once, and its end', () =>
  explore(async () => {
    async function* numbers(from) {
      for (const n of range(4)) yield await delay(n).then(() => from + n)
    }
    const values = merge([numbers(0), numbers(4)])
    const got = []
    const loop = (ms) => async () => {
      for await (const n of values) await delay(ms, void got.push(n))
    }
    await all([loop(0), loop(1), loop(20)])
    expect(got.sort()).toEqual(range(8))
  }, few))

test('reads of a merge that wait together need no further read to reach its end', () =>
  explore(async () => {
    const values = merge([generator((emit) => emit('only'))])
    const steps = await Promise.all(range(3).map(() => values.next()))
    expect(steps.map(({ value }) => value)).toEqual(['only', undefined, undefined])
  }, few))
