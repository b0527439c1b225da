// When `forEach` and its kin acknowledge, and which adapters say that they cannot know.
import { delay, forEach, go, Latch, map, mapStream, yieldNow } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { failure, range, script, tempDir } from '#test-support'
import { onEachStore, stats } from './stores.fixture.mjs'

/** What is left in the channel, as `value:attempt`. A message that is still held would hang this. */
async function left(jobs) {
  const found = []
  for (let count = await jobs.count(); count > 0; count--) {
    const { value, attempt } = await jobs.claim()
    found.push(`${value}:${attempt}`)
  }
  return found.sort()
}

/** Work that finishes the even items and hangs on the odd. `full` opens when `count` hang. */
function hangingOnOdd(count) {
  const full = new Latch()
  let hanging = 0
  const work = async (n) => {
    if (n % 2 === 0) return n
    if (++hanging === count) full.open()
    await delay(Infinity)
  }
  return { work, full }
}

onEachStore(({ withJobs: withValues }) => {
  const withJobs = (count) => withValues(range(count))

  test.each([
    ['forEach', (jobs, work, options) => forEach(jobs, work, options)],
    ['map of values', (jobs, work, options) => map(jobs.values(), work, options)],
    ['forEach of batches', (jobs, work, o) => forEach(jobs.batches(1), ([n]) => work(n), o)],
  ])('%s acknowledges what has returned, and releases what is cancelled', async (_, start) => {
    const jobs = await withJobs(8)
    const { work, full } = hangingOnOdd(3)
    const task = go(() => start(jobs, work, { concurrency: 3 }))
    await full.wait()
    await task.stop()
    expect(await left(jobs)).toEqual(['1:1', '3:1', '5:1', '6:1', '7:1'])
  })

  test('a throw uses an attempt of its own message alone', async () => {
    const jobs = await withJobs(4)
    const work = (n) => (n === 2 ? Promise.reject('boom') : delay(Infinity))
    expect(await failure(forEach(jobs, work, { concurrency: 3 }))).toBe('boom')
    expect(await left(jobs)).toEqual(['0:1', '1:1', '2:2', '3:1'])
  })

  test('work that finishes in spite of a cancellation is acknowledged', async () => {
    const jobs = await withJobs(2)
    const task = go(() => forEach(jobs, () => task.cancel(), { concurrency: 1 }))
    await failure(task.join())
    expect(await left(jobs)).toEqual(['1:1'])
  })

  test('map ends with a closed channel, and has acknowledged all', async () => {
    const jobs = await withJobs(20)
    await jobs.close()
    const work = (...args) => delay(args[0] % 3).then(() => args)
    expect(await map(jobs, work, { concurrency: 5 })).toEqual(range(20).map((n) => [n, n]))
    expect(await jobs.count()).toBe(0)
  })

  test.each([
    ['break', '1:2'],
    ['a cancellation', '1:1'],
  ])('mapStream acknowledges what its reader has moved past, up to %s', async (end, current) => {
    const jobs = await withJobs(5)
    const readAhead = new Latch()
    const work = (n) => {
      if (n === 4) readAhead.open()
      return n
    }
    const task = go(async () => {
      for await (const n of mapStream(jobs, work, { concurrency: 3 })) {
        if (n === 0) continue
        await readAhead.wait()
        if (end !== 'break') task.cancel()
        break
      }
    })
    await task.catch(() => {})
    expect(await left(jobs)).toEqual([current, '2:1', '3:1', '4:1'])
  })

  test('mapStream hands back the results behind a failure, and ends with a closed channel', async () => {
    const jobs = await withJobs(3)
    await jobs.close()
    const last = new Latch()
    const work = async (n) => {
      if (n === 2) last.open()
      if (n === 1) await last.wait().then(() => Promise.reject('boom'))
      return n
    }
    const seen = []
    const read = async (results) => {
      for await (const n of results) seen.push(n)
    }
    expect(await failure(read(mapStream(jobs, work)))).toBe('boom')
    await read(mapStream(jobs, (n) => n))
    expect([seen, await jobs.count()]).toEqual([[0, 1, 2], 0])
  })

  test('a mapStream whose owner is cancelled between reads hands back what was not read', async () => {
    const jobs = await withJobs(3)
    const readAhead = new Latch()
    const task = go(async () => {
      await mapStream(jobs, (n) => n === 2 && readAhead.open()).next()
      await delay(Infinity)
    })
    await readAhead.wait()
    await task.stop()
    expect(await jobs.stats()).toEqual(stats({ ready: 2, held: 1 }))
  })

  test('in whatever order the workers run, a failure leaves nothing held', async () => {
    const jobs = await withValues(range(400), { maxDeliveries: Infinity })
    const work = async (_, index) => {
      for (let turns = index; turns > 0; turns--) await yieldNow()
      if (index === 4) throw new Error('boom')
    }
    await explore(() => failure(forEach(jobs, work, { concurrency: 3 })), { seeds: 40 })
    expect(await jobs.stats()).toMatchObject({ held: 0 })
  })
})

describe('a reader that cannot know when the work is done', () => {
  async function warningsOf(code) {
    const { stdout, stderr } = await script(
      import.meta.dirname,
      `import { Readable, Writable } from 'node:stream'
      import { pipeline } from 'node:stream/promises'
      import { channelFrom, merge, toReadableStream } from '@x/channels'
      import { diskChannel, jsonCodec } from '@x/channels/disk'
      import { forEach, mapStream } from '@x/scheduler'
      const jobs = await diskChannel({ dir: ${JSON.stringify(tempDir())}, codec: jsonCodec() })
      await jobs.sendMany([1, 2, 3])
      await jobs.close()
      const drain = async (items) => { for await (const _ of items); }
      async function* through(items) { yield* items }
      await ${code}
      console.log(await jobs.count())
      await jobs.disconnect()`,
    )
    expect(stdout).toBe('0\n')
    return stderr.split('\n').filter((line) => line.includes('Warning'))
  }

  test.each([
    ['channelFrom', 'drain(channelFrom(jobs))'],
    ['channelFrom', 'drain(channelFrom(through(jobs.batches(2))))'],
    ['toReadableStream', 'drain(toReadableStream(jobs))'],
    ['forEach', 'forEach(through(jobs), () => {})'],
    ['mapStream', 'drain(mapStream(through(jobs), () => {}, { concurrency: 1 }))'],
    ['A stream', 'drain(Readable.from(jobs))'],
    ['A stream', 'drain(ReadableStream.from(jobs.values()))'],
    [
      'A stream',
      'pipeline(jobs, new Writable({ objectMode: true, write: (_, __, done) => done() }))',
    ],
    [
      'Code that shares',
      '((shared) => Promise.all([drain(shared), drain(shared)]))(jobs.values())',
    ],
  ])('%s warns once: %s', async (reader, code) => {
    const warnings = await warningsOf(code)
    expect(warnings).toEqual([expect.stringContaining(`[X_EARLY_ACK] Warning: ${reader}`)])
    expect(warnings[0]).toContain('Give the channel itself to forEach')
  })

  test.each([
    'drain(through(jobs))',
    'drain(merge([jobs]))',
    'forEach(jobs, () => {})',
    'forEach(through(jobs), () => {}, { concurrency: 1 })',
    'forEach(through([1, 2]), () => drain(jobs))',
  ])('is not %s', async (code) => expect(await warningsOf(code)).toEqual([]))
})
