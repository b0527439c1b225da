// Every iterator that the packages export, under cancellation.
import { PassThrough, Readable } from 'node:stream'
import { broadcast, channel, channelFrom, mailbox, merge, toReadableStream } from '@x/channels'
import { diskChannel, jsonCodec } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { threadChannel } from '@x/channels/threads'
import { connect, listen, pipe } from '@x/conduit'
import { NotifyingQueue } from '@x/containers'
import { codecs, lines, Reader, rows, split } from '@x/reader'
import {
  CancelledError,
  currentTask,
  delay,
  forEach,
  generator,
  go,
  mapStream,
  run,
  TimeoutError,
  withTimeout,
  yieldNow,
} from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, onTestFinished, test } from 'vitest'
import { bytes, collect, failure, hasTool, tempDir, text } from '#test-support'
import { startRedis } from '#test-support/redis.ts'
import { watchWarnings } from '#test-support/warnings.ts'

const boom = new Error('boom')
const codec = jsonCodec()
const virtual = (body) => run(body, { scheduler: new TestScheduler() })
const iterate = (iterable) =>
  iterable.next && iterable.return ? iterable : iterable[Symbol.asyncIterator]()

async function* through(source) {
  yield* source
}

const channels = {
  channel: () => channel(4),
  'thread channel': () => threadChannel({ codec }),
  async 'disk channel'() {
    const jobs = await diskChannel({ dir: tempDir(), codec })
    onTestFinished(() => jobs.disconnect())
    return jobs
  },
}
if (hasTool('redis-server')) {
  channels['Redis channel'] = async () => {
    const jobs = await redisChannel({ url: (await startRedis()).url, name: 'jobs', codec })
    onTestFinished(() => jobs.disconnect())
    return jobs
  }
}

/** Each of these opens an iterable that is silent until `put` gives it a digit. */
const overChannel =
  (wrap, open = channels.channel) =>
  async () => {
    const source = await open()
    return { items: wrap(source), put: (digit) => source.send(digit) }
  }
const overPipe = (wrap, encode) => () => {
  const [near, far] = pipe()
  return { items: wrap(near), put: (digit) => far.writeAll(encode(digit)) }
}
const overStream = (wrap, encode) => () => {
  const stream = new PassThrough()
  return { items: wrap(stream), put: (digit) => stream.destroyed || stream.write(encode(digit)) }
}
const line = (digit) => bytes(`${digit}\n`)
const readers = {
  lines: [lines, line],
  'lines.batches': [(input) => lines(input).batches(), line],
  split: [(input) => split(input, '\n'), line],
  rows: [rows, line],
  'rows.batches': [(input) => rows(input).batches(), line],
  records: [(input) => new Reader(input).records(codecs.u8), (digit) => Uint8Array.of(digit)],
  'records.batches': [
    (input) => new Reader(input).records(codecs.u8).batches(),
    (digit) => Uint8Array.of(digit),
  ],
}

const goOn = [
  ...Object.entries(channels).flatMap(([name, open]) => [
    [name, overChannel((source) => source.values(), open)],
    [`${name}, batches`, overChannel((source) => source.batches(1), open)],
    [`${name}, lingering batches`, overChannel((source) => source.batches(1, { linger: 5 }), open)],
  ]),
  ['mapStream', overChannel((source) => mapStream(source, (digit) => digit))],
  ['merge of channels', overChannel((source) => merge([source, channel()]))],
  [
    'channelFrom',
    async () => {
      const source = channel(4)
      const items = channelFrom(through(source))
      return { items, put: (digit) => source.send(digit), end: () => items.close() }
    },
  ],
  [
    'subscription',
    () => {
      const events = broadcast(4)
      return { items: events.subscribe(), put: (digit) => events.send(digit) }
    },
  ],
  [
    'mailbox',
    () => {
      const items = mailbox()
      return { items, put: items.address.send }
    },
  ],
  ['chunks', () => ({ ...overPipe((near) => near.chunks(), String)(), show: text })],
  [
    'listener',
    async () => {
      const items = await listen({ host: '127.0.0.1', port: 0 })
      onTestFinished(() => items.close())
      async function put(digit) {
        await using client = await connect(items.address)
        await client.writeAll(`${digit}`)
      }
      async function show(socket) {
        await using _ = socket
        return text(Buffer.concat(await collect(socket)))
      }
      return { items, put, show }
    },
  ],
  ...Object.entries(readers).map(([name, how]) => [`${name} of a conduit`, overPipe(...how)]),
]

/** These have to close their source, since they cannot tell one read from a loop that is over. */
const stop = [
  [
    'a loop over mapStream',
    overChannel((source) => mapStream(source, (digit) => digit)[Symbol.asyncIterator]()),
  ],
  ['merge of a generator', overChannel((source) => merge([through(source)]))],
  ['fiber', overChannel((source) => generator(async (emit) => emit(await source.receive())))],
  ...Object.entries(readers).map(([name, how]) => [`${name} of a stream`, overStream(...how)]),
]

/** These know nothing of tasks, so a time limit does not end their reads. */
const foreign = [
  ['toReadableStream', overChannel((source) => toReadableStream(source))],
  [
    'NotifyingQueue',
    () => {
      const items = new NotifyingQueue(256, { codec })
      return { items, put: (digit) => items.push(digit) }
    },
  ],
]

async function expectDigits({ put, show = String }, values, first) {
  for (const digit of [1, 2]) {
    await put(digit)
    const step = await (digit === 1 && first ? first : values.next())
    expect([step.done, await show(step.value)]).toEqual([false, `${digit}`])
  }
}

describe('after a time limit on one read', () => {
  test.each(goOn)('%s goes on', (_, open) =>
    run(async () => {
      const opened = await open()
      const values = iterate(opened.items)
      await expect(withTimeout(1, () => values.next())).rejects.toThrow(TimeoutError)
      await expectDigits(opened, values)
      await values.return()
      opened.end?.()
    }),
  )

  test.each(stop)('%s throws, and never says done', (_, open) =>
    run(async () => {
      const { items, put } = await open()
      const values = iterate(items)
      await expect(withTimeout(1, () => values.next())).rejects.toThrow(TimeoutError)
      await put(1)
      await expect(values.next()).rejects.toThrow('Cannot read on')
      await expect(values.next()).rejects.toThrow('Cannot read on')
    }),
  )

  test.each(foreign)('%s keeps the read, and loses nothing', async (_, open) => {
    const opened = await open()
    const values = iterate(opened.items)
    await expectDigits(
      opened,
      values,
      withTimeout(0, () => values.next()),
    )
  })

  test('mapStream does not hold up a task that gives up', () =>
    virtual(async () => {
      const results = mapStream([1], () => delay(Infinity))
      await expect(withTimeout(5, () => results.next())).rejects.toThrow(TimeoutError)
    }))

  test('a loop over mapStream has stopped its work', () =>
    virtual(async () => {
      const log = []
      const results = mapStream([1], () => delay(Infinity).finally(() => log.push('stopped')))
      await expect(withTimeout(5, () => collect(results))).rejects.toThrow(TimeoutError)
      expect(log).toEqual(['stopped'])
    }))

  test('browse goes on', async () => {
    const jobs = await channels['disk channel']()
    await jobs.sendMany([1, 2])
    const stored = jobs.browse()
    await go(() => {
      currentTask().cancel()
      return failure(stored.next())
    })
    expect((await collect(stored)).map(({ value }) => value)).toEqual([1, 2])
  })
})

test.each([
  ['mapStream', (signal) => mapStream([1], (n) => n, { signal })],
  ['merge', (signal) => merge([Readable.from([1])], { signal })],
  ['chunks', (signal) => pipe()[0].chunks({ signal })],
  ['NotifyingQueue', (signal) => new NotifyingQueue(256, { codec }).values({ signal })],
])('%s throws at every read once its signal has aborted', async (_, open) => {
  const values = open(AbortSignal.abort())
  for (const _ of [1, 2]) expect((await failure(values.next())).name).toBe('AbortError')
})

test.each([
  ['mapStream', (hang) => mapStream([1, 2], hang, { concurrency: 1 })],
  ['merge', (hang) => merge([mapStream([1, 2], hang, { concurrency: 1 })])],
])('%s does not say done after a time limit within its work', (_, open) =>
  virtual(async () => {
    const values = open(() => withTimeout(5, () => delay(Infinity)))
    await expect(values.next()).rejects.toThrow(TimeoutError)
    await expect(values.next()).rejects.toThrow('Cannot read on')
  }),
)

const leavable = [...goOn, ...stop, foreign[1]].filter(
  ([name]) => !/^(lines|split|rows|records)/.test(name),
)

test.each(leavable)('leaving %s ends the reads that wait', (_, open) =>
  run(async () => {
    const { items, end } = await open()
    const values = iterate(items)
    const waiting = [values.next(), values.next(), values.next()]
    await yieldNow()
    await values.return()
    expect((await Promise.all(waiting)).map(({ done }) => done)).toEqual([true, true, true])
    end?.()
  }),
)

test.each([...goOn, ...stop].filter((entry) => !leavable.includes(entry)))(
  'leaving %s ends the read that waits',
  (_, open) =>
    run(async () => {
      const values = iterate((await open()).items)
      const waiting = values.next().then(
        ({ done }) => done,
        (error) => error instanceof CancelledError,
      )
      await yieldNow()
      await values.return()
      expect(await waiting).toBe(true)
    }),
)

/** These leave their source open, so what comes later can be read from it again. */
const reopenable = [
  ...Object.entries(channels).flatMap(([name, open]) => [
    [name, overChannel((source) => () => source.values(), open)],
    [`${name}, batches`, overChannel((source) => () => source.batches(1), open)],
  ]),
  ['chunks', () => ({ ...overPipe((near) => () => near.chunks(), String)(), show: text })],
  ...Object.entries(readers).map(([name, [wrap, encode]]) => [
    name,
    overPipe((near) => () => wrap(near), encode),
  ]),
  [
    'NotifyingQueue',
    () => {
      const queue = new NotifyingQueue(256, { codec })
      return { items: () => queue.values(), put: (digit) => queue.push(digit) }
    },
  ],
]

test.each(reopenable)('leaving %s while it waits takes nothing', (_, open) =>
  run(async () => {
    const opened = await open()
    const left = iterate(opened.items())
    const waiting = left.next().catch(() => {})
    await yieldNow()
    await left.return()
    await waiting
    const values = iterate(opened.items())
    await expectDigits(opened, values)
    await values.return()
  }),
)

test('forEach over a NotifyingQueue ends when a job throws, and takes no later value', () =>
  run(async () => {
    const queue = new NotifyingQueue(256, { codec })
    queue.push('bad')
    const fail = () => yieldNow().then(() => Promise.reject(boom))
    expect(await failure(forEach(queue, fail, { concurrency: 2 }))).toBe(boom)
    queue.push('later')
    await yieldNow()
    expect([queue.waiting, queue.pop()]).toEqual([0, 'later'])
  }))

describe('a failure that comes while the loop is busy', () => {
  async function load(id) {
    await delay(id)
    if (id === 2) throw boom
    return id
  }
  async function* loading(...ids) {
    for (const id of ids) yield await load(id)
  }
  const readAhead = [
    ['mapStream', () => mapStream([1, 2], load)],
    ['merge', () => merge([loading(1), loading(2)])],
    ['channelFrom', () => channelFrom(loading(1, 2))],
  ]
  const fiber = ['fiber', () => generator((emit) => emit(1).finally(() => Promise.reject(boom)))]
  const slowly = async (items) => {
    for await (const _ of items) await delay(100)
  }

  test.each([...readAhead, fiber])(
    'in %s is a warning if the loop is cancelled',
    async (_, open) => {
      const warnings = watchWarnings()
      await virtual(() => failure(withTimeout(50, () => slowly(open()))))
      expect(warnings).toEqual([boom])
    },
  )

  test.each(readAhead)('in %s is a warning if a caller of next is cancelled', async (_, open) => {
    const warnings = watchWarnings()
    const readOne = () =>
      iterate(open())
        .next()
        .then(() => delay(100))
    await virtual(() => failure(withTimeout(50, readOne)))
    expect(warnings).toEqual([boom])
  })

  test.each(readAhead)(
    'in %s is a warning if only the loop is cancelled, and not the owner',
    async (_, open) => {
      const warnings = watchWarnings()
      await virtual(async () => {
        const items = open()
        const read = async () => {
          using _ = items[Symbol.dispose] ? items : undefined
          await slowly(items)
        }
        await failure(withTimeout(50, read))
      })
      expect(warnings).toEqual([boom])
    },
  )

  test.each(readAhead)('in %s is no warning if the loop gets it', async (_, open) => {
    const warnings = watchWarnings()
    const read = async () => {
      expect(await failure(slowly(open()))).toBe(boom)
      await delay(Infinity)
    }
    await expect(virtual(() => withTimeout(1000, read))).rejects.toThrow(TimeoutError)
    expect(warnings).toEqual([])
  })
})
