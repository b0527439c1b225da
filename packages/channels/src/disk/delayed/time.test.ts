// When delayed messages come: their order, and clocks that are virtual, fake or set.
import { go, run, withTimeout } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { afterEach, expect, test, vi } from 'vitest'
import { collect, failure, range, script, tempDir } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { drain, open } from '../channel.fixture.mjs'

const HOUR = 3_600_000

afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
})

test.each([1, 2, 3])('delays pass in virtual time, in order (seed %i)', async (seed) => {
  const dir = tempDir()
  const scheduler = new TestScheduler({ seed })
  const hours = range(200).map(() => 1 + Math.floor(scheduler.random() * 9))
  const body = async () => {
    const first = await open(dir, { maxBytes: 30_000 })
    await Promise.all(hours.map((hour, n) => first.send(n, { delay: hour * HOUR })))
    await first.disconnect()
    const jobs = await open(dir, { maxBytes: 30_000 })
    await jobs.close()
    const arrivals = []
    for await (const n of jobs) arrivals.push([n, scheduler.now() / HOUR])
    expect(jobs.errors).toEqual([])
    return arrivals
  }
  const expected = [...hours.entries()].sort((a, b) => a[1] - b[1])
  expect(await run(body, { scheduler })).toEqual(expected)
})

test('work backs off in virtual time, and the clock does not jump past a retry', async () => {
  const scheduler = new TestScheduler()
  const seen = []
  const handler = (n, { attempt }) => {
    seen.push([n, Math.ceil(scheduler.now() / HOUR)])
    if (n === 1 && attempt === 1) throw new Error('Not yet')
  }
  const body = async () => {
    const jobs = await open(tempDir())
    await jobs.send(1, { delay: HOUR })
    await jobs.send(2, { delay: 24 * HOUR })
    await jobs.close()
    await jobs.work(handler, { concurrency: 3, delay: HOUR / 2, onError() {} })
  }
  await run(body, { scheduler })
  expect(seen.join(' ')).toBe('1,1 1,2 2,24')
})

test('a sender that waits for room lets virtual time pass', async () => {
  watchWarnings()
  const body = async () => {
    const jobs = await open(tempDir(), { maxBytes: 2000 })
    go(() => jobs.sendMany(range(20), { delay: HOUR }))
    go(() => jobs.sendMany(range(40), { delay: 2 * HOUR }).then(() => jobs.close()))
    return await collect(jobs)
  }
  expect(await run(body, { scheduler: new TestScheduler() })).toEqual([...range(20), ...range(40)])
})

test('fake timers bring a message when they are advanced', async () => {
  vi.useFakeTimers()
  const jobs = await open(tempDir())
  await jobs.send(1, { delay: HOUR })
  const received = jobs.receive()
  await vi.advanceTimersByTimeAsync(HOUR - 1)
  expect(await jobs.stats()).toMatchObject({ delayed: 1 })
  await vi.advanceTimersToNextTimerAsync()
  expect(await received).toBe(1)
})

test('a clock that is set back makes a message wait, and one set forward brings it', async () => {
  const start = Date.now()
  const now = vi.spyOn(Date, 'now').mockReturnValue(start)
  const jobs = await open(tempDir())
  await jobs.send(1, { delay: 5 })
  now.mockReturnValue(start - HOUR)
  expect((await failure(withTimeout(30, () => jobs.receive()))).code).toBe('ERR_TIMEOUT')
  const received = jobs.receive()
  await jobs.stats()
  now.mockReturnValue(start + 5)
  expect(await received).toBe(1)
})

test('due and ready messages take turns', async () => {
  const now = vi.spyOn(Date, 'now').mockReturnValue(0)
  const jobs = await open(tempDir())
  await jobs.sendMany([1, 3, 5, 7, 8])
  await jobs.sendMany([0, 2, 4, 6], { delay: 1 })
  now.mockReturnValue(1)
  expect(await drain(jobs)).toEqual(range(9))
})

test('a delay holds the process open only while a receiver waits', async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import { diskChannel, jsonCodec } from '@x/channels/disk'
    const jobs = await diskChannel({ dir: ${JSON.stringify(tempDir())}, codec: jsonCodec() })
    await jobs.send('later', { delay: ${HOUR} })
    await jobs.send('soon', { delay: 50 })
    console.log(await jobs.receive())`,
  )
  expect(stdout).toBe('soon\n')
})
