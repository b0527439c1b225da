// Sends that are large, that wait for room, or that fail.
import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { drain, logsOf, open, store } from './channel.fixture.mjs'
import { messagesOf, only, watchDisk, watchTimers } from './watched-disk.fixture.mjs'

const DAY = 86_400_000

/** Sends until it has to wait for room, and gives the number that was stored. */
async function fill(disk, jobs, options) {
  const stop = new AbortController()
  const sending = failure(jobs.sendMany(range(999), { ...options, signal: stop.signal }))
  await disk.quiet()
  stop.abort()
  return 999 - (await sending).unsent.length
}

test('senders that come within one turn of the event loop share a sync', async () => {
  const disk = watchDisk()
  const jobs = await open(disk.dir)
  const sendAfter = async (awaits) => {
    for (const _ of range(awaits)) await null
    await jobs.send(awaits)
  }
  const calls = await disk.callsOf(() => Promise.all([0, 20, 40].map(sendAfter)))
  expect(only(calls, /^sync log/)).toHaveLength(1)
})

describe('a large send', () => {
  const large = range(6).map((n) => new Uint8Array(400_000).fill(n))

  test('goes a megabyte at a time, and can be cancelled in between', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { codec: undefined })
    const stop = new AbortController()
    disk.before('write log', () => stop.abort())
    const { unsent } = await failure(jobs.sendMany(large, { signal: stop.signal }))
    expect([unsent.length, await jobs.count()]).toEqual([3, 3])
  })

  test('holds up the next only until its write begins', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { codec: undefined })
    const release = disk.hold('write log')
    const stop = new AbortController()
    const sends = [jobs.sendMany(large.slice(0, 3)), jobs.send(large[3], { signal: stop.signal })]
    await disk.quiet()
    // The channel has taken it by now, and so sees it through.
    stop.abort()
    release()
    await Promise.all(sends)
    expect(await jobs.count()).toBe(4)
  })

  test('comes back in an array of its own, and a small one is aligned', async () => {
    const jobs = await open(watchDisk().dir, { codec: undefined })
    await jobs.sendMany([new Uint8Array(Buffer.poolSize), new Uint8Array(3), new Uint8Array(8)])
    const [own, ...small] = await drain(jobs)
    expect([own.buffer.byteLength, ...small.map((one) => one.byteOffset % 8)]).toEqual([
      Buffer.poolSize,
      0,
      0,
    ])
  })
})

describe('room', () => {
  test.each([
    ['ready', 0, 206],
    ['delayed', DAY, 103],
  ])('for %s messages is the same after a restart', async (_, delay, capacity) => {
    const disk = watchDisk()
    watchWarnings()
    const jobs = await open(disk.dir, { maxBytes: 8000 })
    expect(await fill(disk, jobs, { delay })).toBe(capacity)
    await jobs.disconnect()
    expect(await fill(disk, await open(disk.dir, { maxBytes: 8000 }), { delay })).toBe(0)
  })

  test('is not lost to sends that fail', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { maxBytes: 8000 })
    disk.failOnce('write log')
    await failure(jobs.sendMany(range(100)))
    expect(await fill(disk, jobs)).toBe(206)
  })

  test('is waited for with the value encoded once, though the codec reuses its array', async () => {
    const disk = watchDisk()
    const [array, encoded] = [new Uint8Array(20), []]
    const encode = (n) => encoded.push(n) && array.fill(n)
    const jobs = await open(disk.dir, { maxBytes: 200, codec: { encode, decode: ([n]) => n } })
    const sending = jobs.sendMany(range(3))
    const got = []
    for (const _ of range(3)) {
      await disk.quiet()
      array.fill(99)
      got.push(await jobs.receive())
    }
    await sending
    expect([got, encoded]).toEqual([range(3), range(3)])
  })

  test('that delayed messages have filled gives one warning', async () => {
    const [disk, warnings] = [watchDisk(), watchWarnings()]
    const jobs = await open(disk.dir, { maxBytes: 2000 })
    for (const _ of range(2)) await fill(disk, jobs, { delay: DAY })
    expect(warnings).toMatchObject([{ code: 'X_FULL_OF_DELAYED' }])
  })

  test('the newest file is kept when it is acknowledged, unless room is short', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { maxBytes: 3300 })
    const filesAfter = async (count) => {
      for (let left = count; left > 0; ) left -= (await jobs.receiveMany(left)).length
      await disk.quiet()
      return logsOf(disk.dir).length
    }
    await jobs.sendMany(range(10))
    expect(await filesAfter(10)).toBe(1)
    // It goes once it is no longer the newest.
    await jobs.send(0)
    expect(await filesAfter(0)).toBe(1)
    expect(await filesAfter(1 + (await fill(disk, jobs)))).toBe(0)
    await jobs.send(0)
    expect(await filesAfter(1)).toBe(1)
    disk.failOnce('write log', 'ENOSPC')
    await failure(jobs.send(0))
    expect(await filesAfter(0)).toBe(0)
  })

  test('a file that cannot be deleted is reported once, and tried again by a timer', async () => {
    const [disk, timers] = [watchDisk(), watchTimers()]
    const jobs = await open(await store(disk.dir, range(15)), { maxBytes: 3300 })
    const [spent] = logsOf(disk.dir)
    await disk.quiet()
    disk.fail('unlink log')
    for (const _ of range(12)) await jobs.receive()
    await disk.quiet()
    expect(messagesOf(jobs.errors)).toEqual([`Cannot delete ${spent}: EIO`])
    // It keeps the process alive only for a sender, and only as long as that waits.
    const isAwaited = async () => (await timers()).map((timer) => timer.hasRef())
    expect(await isAwaited()).not.toContain(true)
    const stop = new AbortController()
    const sending = failure(jobs.sendMany(range(99), { signal: stop.signal }))
    await expect.poll(isAwaited, { timeout: 20_000, interval: 5 }).toEqual([true])
    const [first] = await timers()
    await expect.poll(async () => (await timers())[0] ?? first, { timeout: 20_000 }).not.toBe(first)
    await expect.poll(isAwaited, { timeout: 20_000, interval: 5 }).toEqual([true])
    stop.abort()
    await sending
    await expect.poll(isAwaited, { timeout: 20_000 }).toEqual([false])
    await jobs.disconnect()
    expect(await timers()).toEqual([])
  })
})

describe('a send that fails', () => {
  test('takes those behind it along, so that none overtakes it', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    const release = disk.hold('write log')
    disk.failOnce('write log')
    const first = failure(jobs.send(1))
    await disk.quiet()
    const second = failure(jobs.send(2))
    await disk.quiet()
    release()
    // This one comes after the failure, and is a fresh start.
    await first.then(() => jobs.send(3))
    expect(await second).toMatchObject({ unsent: [2], cause: { code: 'EIO' } })
    expect(await drain(jobs)).toEqual([3])
  })

  test('hands back only the values that did not reach a file', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { maxBytes: 3300 })
    disk.failOnce('write log', 'EIO', 1)
    expect((await failure(jobs.sendMany(range(13)))).unsent).toEqual([10, 11, 12])
    expect(await drain(jobs)).toEqual(range(10))
  })

  test('as it begins a file leaves none', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    disk.failOnce('fstat log')
    await failure(jobs.send(0))
    expect(logsOf(disk.dir)).toEqual([])
  })

  test('because each new file vanishes does not go on for ever', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    disk.before('write log', (path) => fs.rmSync(path))
    expect((await failure(jobs.send(0))).message).toContain('deleted as soon as it was made')
  })

  test('is cut off and synced at once, so that no crash brings it back', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync: false })
    await jobs.send(0)
    disk.failOnce('stat log')
    const calls = await disk.callsOf(() => failure(jobs.send(-1)))
    expect(only(calls, /^(truncate|sync)/)).toEqual(['truncate log', 'sync log'])
    expect(await drain(await open(disk.afterKill()))).toEqual([0])
    expect(only(await disk.callsOf(() => jobs.send(1)), /^truncate/)).toEqual([])
  })

  test.each([
    ['the next send', (jobs) => jobs.send(1), 2],
    ['a send that begins a file', (jobs) => jobs.send('1'.padEnd(340)), 1],
    ['a disconnect', (jobs) => jobs.disconnect(), 1],
  ])('and cannot be cut off at once is cut off by %s', async (_, next, records) => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { maxBytes: 3300 })
    await jobs.send(0)
    disk.failOnce('stat log')
    disk.failOnce('truncate log')
    await failure(jobs.sendMany([-1, -2, -3]))
    await next(jobs)
    expect(fs.statSync(logsOf(disk.dir)[0]).size).toBe(8 + records * 36)
  })
})

describe('after a failed sync', () => {
  test.each(['sync log', 'sync folder'])(
    '(%s) nothing is written or synced again',
    async (call) => {
      const disk = watchDisk()
      const jobs = await open(disk.dir, { sync: false, maxBytes: 3300 })
      await jobs.send(0)
      disk.failOnce(call)
      const calls = [() => jobs.sync(), () => jobs.send(1), () => jobs.send('2'.padEnd(340))]
      await failure(jobs.sync())
      const made = await disk.callsOf(async () => {
        for (const one of calls) await expect(one()).rejects.toThrow('a sync failed (EIO)')
      })
      expect(made).toEqual([])
      expect(await jobs.receive()).toBe(0)
      await jobs.disconnect()
    },
  )

  test('the error tells of that sync, and not of the write before it', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    disk.failOnce('write log', 'ENOSPC')
    disk.failOnce('sync log')
    expect((await failure(jobs.send(0))).message).toContain('a sync failed (EIO)')
  })

  test.each([true, false])('a failed close is one only with sync: false (%s)', async (sync) => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync, maxBytes: 3300 })
    disk.failOnce('close log')
    const error = await jobs.sendMany(range(11)).catch(({ message }) => message)
    expect(error).toEqual(sync ? undefined : expect.stringContaining('a sync failed (EIO)'))
  })
})
