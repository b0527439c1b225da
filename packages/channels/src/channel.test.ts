import { PassThrough } from 'node:stream'
import {
  ChannelClosedError,
  channel,
  channelFrom,
  onDefault,
  onTimeout,
  select,
  toReadableStream,
  toWritableStream,
} from '@x/channels'
import {
  CancelledError,
  currentScheduler,
  delay,
  go,
  run,
  scope,
  TimeoutError,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { collect, failure, liveHeap, range } from '#test-support'

const same = (value) => value

describe('channel', () => {
  test("Photon's two producers, consumer and closer", () =>
    explore(
      async () => {
        const [jobs, finished] = [channel(2), channel(1)]
        const produce = (name, count, pause) => async () => {
          for (let i = 1; i <= count; i++) await delay(pause).then(() => jobs.send(`${name} #${i}`))
          await finished.send(name)
        }
        go(produce('first', 3, 2))
        go(produce('second', 2, 3))
        go(() =>
          finished
            .receive()
            .then(() => finished.receive())
            .then(() => jobs.close()),
        )
        const printed = []
        for await (const job of jobs) await delay(1000).then(() => printed.push(job))
        expect(printed.slice(0, 3)).toEqual(['first #1', 'second #1', 'first #2'])
        expect(printed.slice(3).sort()).toEqual(['first #3', 'second #2'])
      },
      { seeds: 10 },
    ))

  test('try calls, peek and state', () => {
    const values = channel(3)
    expect([channel().capacity, values.tryReceive(), values.peek()]).toEqual([
      1,
      undefined,
      undefined,
    ])
    expect([values.trySend(undefined), values.trySendMany([1, 2, 3]), values.trySend(4)]).toEqual([
      true,
      2,
      false,
    ])
    expect([values.length, values.peek(), values.tryReceive()]).toEqual([
      3,
      { value: undefined },
      { value: undefined },
    ])
    values.close()
    expect([values.closed, values.tryReceiveMany(9)]).toEqual([true, [1, 2]])
    expect(() => values.tryReceive()).toThrow(ChannelClosedError)
    expect(() => channel(-1)).toThrow('capacity must be an integer of at least 0, got -1')
  })

  test('a rendezvous completes a send only when it is received, and serves both sides in order', async () => {
    const meeting = channel(0)
    const sent = []
    for (const i of range(3)) meeting.send(i).then(() => sent.push(i))
    await yieldNow()
    expect([sent, meeting.peek(), await meeting.receiveMany(9)]).toEqual([
      [0, 1, 2],
      { value: 0 },
      [0, 1, 2],
    ])
    const received = range(3).map(() => meeting.receive())
    await meeting.sendMany(['a', 'b', 'c'])
    expect(await Promise.all(received)).toEqual(['a', 'b', 'c'])
  })

  test('a promise is unwrapped by receive alone', async () => {
    const [values, promise] = [channel(9), Promise.resolve(1)]
    const waiting = [values.receiveMany(1), values.values().next(), values.receive()]
    await values.sendMany([promise, promise, promise])
    const [[fromBatch], step, unwrapped] = await Promise.all(waiting)
    expect([fromBatch === promise, step.value === promise, unwrapped]).toEqual([true, true, 1])
  })

  test('an always-ready pair of tasks lets timers fire', async () => {
    const ball = channel(0)
    const rally = async () => {
      go(() => collect(ball))
      for (;;) await ball.send(0)
    }
    await expect(withTimeout(5, rally)).rejects.toThrow(TimeoutError)
  })
})

describe('select', () => {
  test('is random among ready cases, replays under a seed, and can be biased', async () => {
    const picks = async (options) => {
      const [a, b] = [channel(40), channel(40)]
      a.trySendMany(Array(40).fill('a'))
      b.trySendMany(Array(40).fill('b'))
      let all = ''
      for (let i = 0; i < 40; i++)
        all += await select([a.onReceive(same), onDefault(same), b.onReceive(same)], options)
      return all
    }
    const runs = []
    for (const seed of [1, 1, 2]) await explore(async () => runs.push(await picks()), { seed })
    expect([runs[0] === runs[1], runs[0] === runs[2], new Set(runs[0]).size]).toEqual([
      true,
      false,
      2,
    ])
    expect(await picks({ biased: true })).toBe('a'.repeat(40))
  })

  test('has timeout and default cases, and cases can be switched off', () =>
    explore(
      async (clock) => {
        const idle = channel()
        expect(await select([idle.onReceive(same), false, onTimeout(50, () => clock.now())])).toBe(
          50,
        )
        expect(await select([onDefault(() => 'none'), idle.onReceive(same), undefined])).toBe(
          'none',
        )
        await expect(select([null])).rejects.toThrow('every case is switched off')
        await expect(select([idle.receive])).rejects.toThrow('Each case must come from')
      },
      { seeds: 3 },
    ))

  test('reports closure distinctly, before and during the wait', async () => {
    const meeting = channel(0)
    const waiting = select([meeting.onReceive(same, () => 'closed')])
    meeting.close()
    expect(await waiting).toBe('closed')
    await expect(select([meeting.onReceive(same)])).rejects.toThrow(ChannelClosedError)
    expect(await select([meeting.onSend('back', same, (error) => error.value)])).toBe('back')
  })

  test('two selects meet on a rendezvous, and one never meets itself', async () => {
    const meeting = channel(0)
    const both = (name) => [meeting.onSend(name, () => 'sent'), meeting.onReceive(same)]
    expect(await select([...both('me'), onTimeout(1, () => 'alone')])).toBe('alone')
    expect(await Promise.all([select(both('a')), select(both('b'), { biased: true })])).toEqual([
      'b',
      'sent',
    ])
    expect([meeting.peek(), meeting.trySend(1)]).toEqual([undefined, false])
  })

  test('a million selects against an idle channel leave memory flat', () =>
    run(async () => {
      const [idle, busy] = [channel(), channel(0)]
      const before = liveHeap()
      for (let i = 0; i < 1_000_000; i++) {
        const selected = select([idle.onReceive(same), busy.onReceive(same)])
        busy.trySend(i)
        await selected
      }
      expect([liveHeap() - before < 2e6, idle.trySend(1), idle.length]).toEqual([true, true, 1])
    }))
})

test.each([0, 1, 3])(
  'model, capacity %i: what is accepted arrives once and in order, and nothing else',
  async (capacity) => {
    const totals = { arrived: 0, refused: 0 }
    await explore(
      async () => {
        const pick = (count) => Math.floor(currentScheduler().random() * count)
        const channels = [channel(capacity), channel(capacity)]
        const accepted = new Set()
        const arrived = [[], []]
        const send = async (id) => {
          for (let n = 0; n < 30; n += 3) {
            const [to, batch] = [channels[pick(2)], [0, 1, 2].map((i) => id * 100 + n + i)]
            const ways = [
              () => to.send(batch[0]).then(() => 1),
              async () => to.trySendMany(batch),
              () =>
                to.sendMany(batch).then(
                  () => 3,
                  (error) => 3 - error.unsent.length,
                ),
              () =>
                select([
                  ...channels.map((one) => one.onSend(batch[0], () => 1)),
                  onTimeout(1, () => 0),
                ]),
            ]
            const count = await ways[pick(4)]()
            for (const value of batch.slice(0, count)) accepted.add(value)
            await delay(pick(2))
          }
        }
        const receive = async (log) => {
          for (;;) {
            const from = pick(2)
            const note = (index) => (values) =>
              log.push(...[values].flat().map((value) => [index, value]))
            const ways = [
              () =>
                withTimeout(1, () => channels[from].receive().then(note(from))).catch(
                  expectTimeout,
                ),
              () =>
                withTimeout(2, () => channels[from].receiveMany(3).then(note(from))).catch(
                  expectTimeout,
                ),
              () => select(channels.map((one, index) => one.onReceive(note(index)))),
            ]
            await ways[pick(3)]()
          }
        }
        const expectTimeout = (error) =>
          error instanceof TimeoutError ? undefined : Promise.reject(error)
        const onError = (error) => expect(error).toBeInstanceOf(ChannelClosedError)
        await scope(
          async () => {
            const tasks = [
              ...range(3).map((id) => go(() => send(id))),
              ...arrived.map((log) => go(() => receive(log))),
            ]
            for (let i = 0; i < 2; i++) await delay(pick(4)).then(() => tasks[pick(5)].cancel())
            for (const one of channels) await delay(pick(4)).then(() => one.close())
          },
          { onError },
        )

        const rest = (await Promise.all(channels.map(collect))).flat()
        const all = [...arrived.flat().map(([, value]) => value), ...rest]
        expect(all.sort()).toEqual([...accepted].sort())
        for (const log of arrived) {
          const last = new Map()
          for (const [index, value] of log) {
            const stream = `${index} ${Math.floor(value / 100)}`
            expect(value).toBeGreaterThan(last.get(stream) ?? -1)
            last.set(stream, value)
          }
        }
        totals.arrived += all.length
        totals.refused += 90 - all.length
      },
      { seeds: 150 },
    )
    expect(Math.min(totals.arrived, totals.refused)).toBeGreaterThan(1000)
  },
)

describe('streams', () => {
  test('channelFrom reads no further ahead than its capacity, and close ends the source', async () => {
    let [made, ended] = [0, false]
    async function* numbers() {
      try {
        for (;;) yield made++
      } finally {
        ended = true
      }
    }
    await run(async () => {
      using values = channelFrom(numbers(), 2)
      expect(await values.receive()).toBe(0)
      await yieldNow()
      expect(made).toBe(4)
    })
    await yieldNow()
    expect(ended).toBe(true)
  })

  test("a source's error arrives after its values, and cancellation ends a silent stream", async () => {
    const values = channelFrom(
      (function* () {
        yield 1
        throw new Error('broken')
      })(),
    )
    expect([await values.receive(), (await failure(values.receive())).message]).toEqual([
      1,
      'broken',
    ])
    const silent = new PassThrough()
    let quiet
    await go(() => void (quiet = channelFrom(silent))).stop()
    expect([silent.destroyed, await failure(quiet.receive())]).toEqual([
      true,
      expect.any(CancelledError),
    ])
  })

  test("a source's delays are virtual, and its clean-up is awaited and its error kept", () =>
    explore(
      async () => {
        const broken = new Error('in clean-up')
        async function* ticks() {
          await using _ = { [Symbol.asyncDispose]: () => Promise.reject(broken) }
          for (;;) yield await delay(3_600_000)
        }
        const first = scope(async () => {
          using values = channelFrom(ticks(), 0)
          await values.receive()
          await delay(7_200_001)
        })
        expect(await failure(first)).toBe(broken)
      },
      { seeds: 3 },
    ))

  test('values pass through web streams both ways', async () => {
    const out = channel(0)
    const piped = toReadableStream(channelFrom(ReadableStream.from(range(50)))).pipeTo(
      toWritableStream(out),
    )
    expect(await collect(out)).toEqual(range(50))
    await piped
  })

  test('a cancelled readable takes nothing, and an aborted writable passes its reason on', async () => {
    const values = channel(0)
    const reader = toReadableStream(values).getReader()
    const read = reader.read()
    await yieldNow()
    await reader.cancel()
    expect([(await read).done, values.trySend(1), values.closed]).toEqual([true, false, false])
    const writer = toWritableStream(values).getWriter()
    const write = failure(writer.write('stuck'))
    await yieldNow()
    await Promise.all([writer.abort('why'), write])
    await expect(values.receive()).rejects.toBe('why')
  })
})
