import { PassThrough } from 'node:stream'
import { broadcast, ChannelClosedError, channel, merge } from '@x/channels'
import { all, delay, go, run } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { cancelAtEveryStep, collect, failure, liveHeap, range } from '#test-support'

const few = { seeds: 10 }
const boom = new Error('boom')
const rest = (receiver) => (receiver.length > 0 ? receiver.tryReceiveMany(Infinity) : [])

function filled(values, capacity = values.length) {
  const one = channel(capacity)
  one.trySendMany(values)
  return one
}

async function* ticking(values, log = []) {
  try {
    for (const value of values) yield await delay(2).then(() => value)
  } finally {
    log.push('closed')
  }
}

test('merge gives every value, each source in its order, and ends when all have', () =>
  explore(async () => {
    const [a, b] = [filled([1, 2, 3]), channel(0)]
    a.close()
    go(() => b.sendMany([11, 12]).then(() => b.close()))
    const got = await collect(merge([a, b, ticking([21, 22]), ticking([31])]))
    const from = (tens) => got.filter((n) => Math.floor(n / 10) === tens)
    expect(range(4).map(from)).toEqual([[1, 2, 3], [11, 12], [21, 22], [31]])
    expect(await collect(merge([]))).toEqual([])
  }, few))

test('leaving merge takes nothing extra from a channel, and closes the other sources', () =>
  run(async () => {
    const [a, b, stream] = [filled([1, 2]), filled([3, 4]), new PassThrough()]
    const got = []
    for await (const value of merge([a, b, stream])) if (got.push(value) === 2) break
    expect([...got, ...rest(a), ...rest(b)].sort()).toEqual([1, 2, 3, 4])
    expect([a.closed, stream.destroyed]).toEqual([false, true])
    const values = merge([a])
    const pending = values.next()
    await values.return()
    a.trySend(5)
    expect([(await pending).done, rest(a)]).toEqual([true, [5]])
  }))

test('merge, cancelled at any step, loses no value of a channel', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const [a, b, got, log] = [channel(9), filled([3, 4]), [], []]
    const sender = go(async () => {
      for (const value of [1, 2]) await delay(1).then(() => a.send(value))
      for (const one of [a, b]) one.close()
    })
    return {
      async body() {
        for await (const value of merge([a, b, ticking(['x'], log)])) got.push(value)
      },
      async check() {
        expect(log).toEqual(['closed'])
        await sender
        expect([...got, ...rest(a), ...rest(b)].filter(Number).sort()).toEqual([1, 2, 3, 4])
      },
    }
  }))

test("a source's failure is thrown once the others have stopped, also at a loop that leaves", () =>
  explore(async () => {
    async function* breaks() {
      yield* ticking([1])
      throw boom
    }
    const [log, failed] = [[], channel()]
    expect(await failure(collect(merge([breaks(), ticking(range(99), log)])))).toBe(boom)
    const upstream = new ChannelClosedError('receive')
    failed.close(upstream)
    expect(await failure(collect(merge([failed, ticking(range(99), log)])))).toBe(upstream)
    expect(log).toEqual(['closed', 'closed'])
    const untidy = {
      [Symbol.asyncIterator]: () => ({
        next: async () => ({}),
        return: () => Promise.reject(boom),
      }),
    }
    const leave = async () => {
      for await (const _ of merge([untidy])) break
    }
    expect(await failure(leave())).toBe(boom)
  }, few))

test('merge keeps nothing for a source that stays silent', () =>
  run(async () => {
    async function* endless() {
      for (let i = 0; ; i++) yield i
    }
    const heaps = []
    for await (const n of merge([channel(), new PassThrough(), endless()])) {
      if (n % 30_000 === 2000 && heaps.push(liveHeap()) === 2) break
    }
    expect(heaps[1] - heaps[0]).toBeLessThan(1_000_000)
  }))

test('a broadcast reaches those who have subscribed, at the pace of the slowest', () =>
  explore(async (clock) => {
    const events = broadcast(2)
    await events.send('unheard')
    const [quick, slow] = [events.subscribe(), events.subscribe()]
    const send = async () => {
      await events.sendMany(range(5))
      events.close()
      return clock.now()
    }
    const slowly = async () => {
      const got = []
      await delay(10)
      for await (const value of slow) await delay(10, void got.push(value))
      return got
    }
    expect(await all([send, () => collect(quick), slowly])).toEqual([30, range(5), range(5)])
    expect(await collect(events.subscribe())).toEqual([])
  }, few))

test('a subscriber that leaves frees the senders, and a close hands their values back', async () => {
  const events = broadcast(1)
  const [stays, leaves] = [events.subscribe(), events.subscribe()]
  const sent = failure(events.sendMany([1, 2, 3]))
  expect([stays.tryReceiveMany(9), events.trySend(9)]).toEqual([[1], false])
  leaves[Symbol.dispose]()
  events.close(boom)
  expect([(await sent).unsent, await stays.receive(), await failure(stays.receive())]).toEqual([
    [3],
    2,
    boom,
  ])
  expect(await collect(leaves)).toEqual([1])
})

test('a broadcast that is cancelled at any step reached all subscribers or none', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const events = broadcast(1)
    const sent = []
    const listen = (ms) => {
      const mine = events.subscribe()
      return go(() => delay(ms).then(() => collect(mine)))
    }
    const listeners = [listen(1), listen(5)]
    return {
      async body() {
        for (const value of range(3)) await events.send(value).then(() => sent.push(value))
      },
      async check() {
        events.close()
        expect(await Promise.all(listeners)).toEqual([sent, sent])
      },
    }
  }))

test('a batch lingers until it is full, due or closed, counted from its first value', () =>
  explore(async (clock) => {
    const jobs = channel(1)
    go(async () => {
      for (const [i, ms] of [100, 10, 10, 10, 10, 100, 10].entries())
        await delay(ms).then(() => jobs.send(i))
      jobs.close(boom)
    })
    const got = []
    const read = async () => {
      for await (const batch of jobs.batches(3, { linger: 50 })) got.push([clock.now(), ...batch])
    }
    expect(await failure(read())).toBe(boom)
    expect(got).toEqual([
      [120, 0, 1, 2],
      [180, 3, 4],
      [250, 5, 6],
    ])
  }, few))

test('a lingering batch that is cancelled at any step delivers what it took', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const [jobs, got] = [channel(9), []]
    const sender = go(async () => {
      for (const value of range(5)) await delay(2).then(() => jobs.send(value))
      jobs.close()
    })
    return {
      async body() {
        for await (const batch of jobs.batches(3, { linger: 3 })) got.push(...batch)
      },
      check: () => sender.then(() => expect([...got, ...rest(jobs)]).toEqual(range(5))),
    }
  }))

test('leaving a lingering batch gives it to the read that is pending', async () => {
  const jobs = filled([1], 9)
  const batches = jobs.batches(9, { linger: Infinity })
  const pending = batches.next()
  await delay(0)
  await batches.return()
  jobs.trySend(2)
  expect([(await pending).value, rest(jobs)]).toEqual([[1], [2]])
})
