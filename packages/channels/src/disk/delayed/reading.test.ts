// Reading due messages, their marks, and what is made of a loss.
import fs from 'node:fs'
import { join } from 'node:path'
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { collect, failure, range } from '#test-support'
import { drain, open, store } from '../channel.fixture.mjs'
import { flipByte, messagesOf, only, watchDisk, watchTimers } from '../watched-disk.fixture.mjs'

const DAY = 86_400_000
const RECORD = 68
const pass = (ms) => vi.mocked(Date.now).mockReturnValue(Date.now() + ms)

beforeEach(() => void vi.spyOn(Date, 'now').mockReturnValue(Date.UTC(2030, 0)))
afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
})

/** Message n has the nth delay, and a millisecond has passed. */
async function stored(delays, options) {
  const disk = watchDisk()
  const jobs = await open(disk.dir, options)
  await Promise.all(delays.map((delay, n) => jobs.send(n, { delay })))
  await disk.quiet()
  pass(1)
  return { disk, jobs }
}

describe('a read of due messages', () => {
  test('takes neighbours in one go, and up to eight places at once', async () => {
    const { disk, jobs } = await stored(range(36).map((n) => (n % 3 === 2 ? DAY : 1)))
    const calls = await disk.callsOf(async () => expect(await jobs.claimMany(99)).toHaveLength(16))
    expect(only(calls, /^read/)).toHaveLength(8)
  })

  test('takes about 128 KiB at most', async () => {
    const jobs = await open(watchDisk().dir, { codec: undefined })
    await jobs.sendMany(Array(5).fill(new Uint8Array(50_000)), { delay: 1 })
    pass(1)
    expect(await jobs.claimMany(9)).toHaveLength(3)
  })

  test.each([
    ['read delayed', [0, 1], [7, 8]],
    ['read log', [7, 8], [0, 1]],
  ])('if "%s" keeps failing, the other kind still comes', async (call, stuck, others) => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, [7, 8]))
    await jobs.sendMany([0, 1], { delay: 1 })
    pass(1)
    const mend = disk.fail(call)
    const got = []
    for (const _ of range(4)) got.push(await jobs.receive().catch(({ code }) => code))
    expect(got.filter((one) => one !== 'ERR_DISK_FAILED')).toEqual(others)
    mend()
    expect(await jobs.stats()).toMatchObject({ ready: 2, delayed: 0 })
    expect(await drain(jobs)).toEqual(stuck)
  })

  test('that has failed leaves its messages as they were', async () => {
    const { disk, jobs } = await stored([1, 1, DAY])
    disk.failOnce('read delayed')
    await failure(jobs.receive())
    expect(await jobs.stats()).toMatchObject({ ready: 2, delayed: 1 })
    expect(await jobs.receiveMany(9)).toEqual([0, 1])
  })
})

describe('order', () => {
  test('a message that is due earlier overtakes the one that a receiver waits for', async () => {
    const { disk, jobs } = await stored(Array(5).fill(DAY), { maxBytes: 3300 })
    const waiting = jobs.receive()
    await disk.quiet()
    await jobs.send(5, { delay: 1 })
    pass(1)
    expect(await waiting).toBe(5)
  })

  test('those that are handed back come by due time', async () => {
    const { jobs } = await stored([3, 1, 2])
    pass(2)
    await Promise.all((await jobs.claimMany(3)).map(({ release }) => release()))
    expect(await drain(jobs)).toEqual([1, 2, 0])
  })

  test('a retried message keeps its id while its file fills up', async () => {
    const jobs = await open(await store(watchDisk().dir, [99]))
    await (await jobs.claim()).retry({ delay: 1 })
    await jobs.sendMany(range(40), { delay: 2 })
    await jobs.send(40)
    await (await jobs.claim()).retry({ delay: 3 })
    pass(3)
    const ids = []
    for (const _ of range(42)) ids.push((await jobs.claim()).id)
    expect(ids).toEqual(['0', ...range(40).map((n) => `${10 ** 15 + 1 + n}`), '1'])
  })

  test('a receiver that leaves takes its timers along, the real one and a fake one', async () => {
    const timers = watchTimers()
    const { disk, jobs } = await stored([DAY])
    const idle = await open(join(disk.dir, 'idle'))
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    for (const [channel, count] of [
      [idle, 0],
      [jobs, 1],
    ]) {
      const stop = new AbortController()
      const waiting = failure(channel.receive({ signal: stop.signal }))
      await disk.quiet()
      expect(vi.getTimerCount()).toBe(count)
      stop.abort()
      await waiting
      expect([vi.getTimerCount(), await timers()]).toEqual([0, []])
    }
  })
})

describe('marks', () => {
  test('outlast a kill, and a damaged one only makes its message come again', async () => {
    const { disk, jobs } = await stored([1, 1, 1, 1, 1, DAY, DAY, DAY])
    const deliveries = await jobs.claimMany(5)
    await Promise.all([2, 0, 3].map((n) => deliveries[n].ack()))
    flipByte(disk.files('.marks')[0], 2 * 4)
    const again = await open(disk.afterKill())
    const got = [await again.claim(), await again.claim(), await again.claim()]
    expect(got.map(({ value, attempt }) => `${value}:${attempt}`)).toEqual(['1:2', '2:1', '4:2'])
  })

  test('and a later record both end a retried record, which is counted off once', async () => {
    const { disk, jobs } = await stored([1, DAY, DAY])
    await (await jobs.claim()).retry({ delay: DAY })
    const again = await open(disk.afterKill())
    expect([await again.count(), (await again.stats()).delayed]).toEqual([3, 3])
  })

  test('that cannot be written are reported once for each spell, and written later', async () => {
    const { disk, jobs } = await stored([1, 1, 1, DAY, DAY, DAY, DAY])
    const mend = disk.fail('write marks')
    for (const _ of range(2)) await jobs.receive()
    expect(messagesOf(jobs.errors)).toEqual([`Cannot record acknowledgements in ${disk.dir}: EIO`])
    mend()
    const delivery = await jobs.claim()
    expect(await (await open(disk.afterKill())).count()).toBe(5)
    disk.failOnce('write marks')
    await delivery.ack()
    expect(jobs.errors).toHaveLength(2)
  })

  test('are written and synced only if they have changed, or a killed process wrote them', async () => {
    const { disk, jobs } = await stored([1, 1, DAY, DAY, DAY])
    const work = async (action) => only(await disk.callsOf(action), /^(write|sync) (marks|folder)/)
    await jobs.receive()
    expect(await work(() => jobs.sync())).toEqual(['sync marks', 'sync folder'])
    expect(await work(() => jobs.sync())).toEqual([])
    expect(await work(() => jobs.claim())).toEqual(['write marks'])
    const again = await open(disk.afterKill())
    expect(await work(() => again.sync())).toContain('sync marks')
  })

  test('whose messages have gone are deleted by the next open', async () => {
    const { disk, jobs } = await stored([1])
    disk.failOnce('unlink marks')
    await jobs.receive()
    await jobs.disconnect()
    expect(disk.files('.marks')).toHaveLength(1)
    await open(disk.dir)
    expect(disk.files('.marks')).toEqual([])
  })

  test('tell the next open that a file is done, though the state does not', async () => {
    const { disk, jobs } = await stored([1, 1])
    await disk.callsOf(() => jobs.receiveMany(2))
    disk.dir = disk.afterKill()
    await disk.callsOf(() => open(disk.dir))
    expect(disk.files('.delayed')).toEqual([])
  })
})

describe('a loss', () => {
  const ID = 10 ** 15

  test('of a file is one report for all that is not due yet', async () => {
    const { disk, jobs } = await stored([1, DAY, DAY, DAY, DAY, 1], { maxBytes: 3300 })
    const [path] = disk.files('.delayed')
    fs.rmSync(path)
    expect([await jobs.receive(), await jobs.count()]).toEqual([5, 0])
    expect(messagesOf(jobs.errors)).toEqual([
      `Message ${ID} cannot be read: ${path} is missing`,
      `Messages ${ID} to ${ID + 4} cannot be read: ${path} is missing`,
    ])
  })

  test('of a file whose messages are all due needs no further report', async () => {
    const { disk, jobs } = await stored([1])
    fs.rmSync(disk.files('.delayed')[0])
    expect([await drain(jobs), jobs.errors.length]).toEqual([[], 1])
  })

  test('is recorded at once, and ends every receiver of a closed channel', async () => {
    const { disk, jobs } = await stored([1, DAY, DAY])
    flipByte(disk.files('.delayed')[0], 60)
    const waiting = jobs.receive().catch(() => {})
    await disk.quiet()
    const again = await open(disk.afterKill())
    expect([jobs.errors.length, again.errors, await again.count()]).toEqual([1, [], 2])
    await jobs.disconnect()
    await waiting
  })

  test.each([
    ['first', 0],
    ['middle', 2],
    ['last', 4],
  ])('of the %s record of an older file is reported once, by the next open', async (_, n) => {
    const { disk, jobs } = await stored(Array(7).fill(DAY), { maxBytes: 3300 })
    await jobs.disconnect()
    const [path] = disk.files('.delayed')
    flipByte(path, 8 + n * RECORD + 60)
    let again = await open(disk.dir)
    expect(again.errors).toMatchObject([{ path, offset: 8 + n * RECORD }])
    expect((await again.deadLetters(9)).map(({ id, bytes }) => [+id, bytes.length])).toEqual([
      [ID + n, RECORD],
    ])
    await again.disconnect()
    again = await open(disk.dir)
    const left = range(7).filter((one) => one !== n)
    expect((await collect(again.browse())).map(({ value }) => value)).toEqual(left)
    pass(DAY)
    expect([await drain(again), again.errors]).toEqual([left, []])
  })

  test('of a record that is done is none', async () => {
    const { disk, jobs } = await stored([1, DAY, DAY])
    await jobs.receive()
    await jobs.disconnect()
    flipByte(disk.files('.delayed')[0], 60)
    const again = await open(disk.dir)
    expect([again.errors, await again.count()]).toEqual([[], 2])
  })

  test('of the ready messages at a power cut does not give a retried id to another', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync: false })
    const before = disk.afterKill()
    await jobs.send(0)
    await (await jobs.claim()).retry({ delay: DAY })
    await disk.quiet()
    for (const ending of ['.delayed', 'delayed-a', 'delayed-b']) {
      const [path] = disk.files(ending)
      fs.copyFileSync(path, path.replace(disk.dir, before))
    }
    const again = await open(before)
    await again.send(1)
    expect(await collect(again.browse())).toEqual([
      { id: '1', value: 1 },
      { id: '0', value: 0 },
    ])
  })
})
