// Dead letters whose files cannot be written, and damage that becomes a letter.
import fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { collect, failure, range, text } from '#test-support'
import { drain, logsOf, open, store } from './channel.fixture.mjs'
import { flipByte, messagesOf, only, watchDisk, watchTimers } from './watched-disk.fixture.mjs'

const lettersOf = async (jobs) => (await jobs.deadLetters(99)).map(({ bytes }) => +text(bytes))
const buryNext = async (jobs) => (await jobs.claim()).bury()

/** Lets a receiver find nothing, which makes it try the letters that are put off. */
async function lookForWork(disk, jobs) {
  const stop = new AbortController()
  const claiming = failure(jobs.claim({ signal: stop.signal }))
  await disk.quiet()
  stop.abort()
  expect((await claiming).name).toBe('AbortError')
}

describe('a letter that is put off', () => {
  /** Of the messages 0 to 3, the first and third have a file, and the second is put off. */
  async function withOnePutOff() {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(4)))
    const deliveries = await jobs.claimMany(4)
    for (const n of [0, 2]) await deliveries[n].bury()
    const mend = disk.fail('open draft', 'EMFILE')
    await deliveries[1].bury()
    return { disk, jobs, mend, last: deliveries[3] }
  }

  test('is listed and counted in its place', async () => {
    const { jobs } = await withOnePutOff()
    expect(await lettersOf(jobs)).toEqual([0, 1, 2])
    expect(await jobs.stats()).toEqual({ ready: 0, delayed: 0, held: 1, dead: 3 })
  })

  test('can be resent, and is then gone for good', async () => {
    const { disk, jobs, mend } = await withOnePutOff()
    expect(await jobs.resendDeadLetters(['1'])).toBe(1)
    mend()
    const again = await open(disk.afterKill())
    expect([await drain(again), await lettersOf(again)]).toEqual([
      [3, 1],
      [0, 2],
    ])
  })

  test('and has its file all the same is listed once, and deleted with it', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(2)))
    disk.fail('sync dead')
    await buryNext(jobs)
    expect([disk.files('.letter').length, await lettersOf(jobs)]).toEqual([1, [0]])
    expect([await jobs.deleteDeadLetters(['0']), disk.files('.letter')]).toEqual([1, []])
  })

  test.each([
    ['the last message is acknowledged', ({ last }) => last.ack()],
    ['a receiver finds nothing', ({ disk, jobs }) => lookForWork(disk, jobs)],
    ['the channel is disconnected', ({ jobs }) => jobs.disconnect()],
  ])('gets its file when %s', async (_, event) => {
    const world = await withOnePutOff()
    world.mend()
    await event(world)
    await world.disk.quiet()
    expect(world.disk.files('.letter')).toHaveLength(3)
  })

  test('is tried again and again, with nobody asking', async () => {
    const { disk, mend } = await withOnePutOff()
    disk.failOnce('open draft', 'EMFILE')
    mend()
    await expect.poll(() => disk.files('.letter').length, { timeout: 20_000 }).toBe(3)
  })

  test('leaves no timer behind a disconnect', async () => {
    const timers = watchTimers()
    const { jobs } = await withOnePutOff()
    await jobs.disconnect()
    expect(await timers()).toEqual([])
  })

  test('fails a receiver that has nothing to deliver, unless the cause is a full disk', async () => {
    const { disk, jobs } = await withOnePutOff()
    const error = await failure(jobs.claim())
    expect(error.message).toBe(`Cannot store a dead letter in ${disk.dir}: EMFILE`)
  })

  test.each([0, 1])('ends the receivers of a closed channel (delay %i)', async (delay) => {
    for (const isPutOff of [false, true]) {
      const disk = watchDisk()
      const jobs = await open(disk.dir)
      await jobs.send(0, { delay })
      await jobs.close()
      const delivery = await jobs.claim()
      const receiving = collect(jobs)
      await disk.quiet()
      const mend = isPutOff && disk.fail('open draft', 'ENOSPC')
      await delivery.bury()
      expect(await disk.isWaiting(receiving)).toBe(false)
      expect([await receiving, await lettersOf(jobs)]).toEqual([[], [0]])
      if (mend) mend()
      await jobs.disconnect()
    }
  })

  test('for want of room is reported once for each spell', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    for (const spell of [1, 2]) {
      await jobs.send(spell)
      const mend = disk.fail('open draft', 'ENOSPC')
      await buryNext(jobs)
      for (const _ of range(2)) await lookForWork(disk, jobs)
      expect(jobs.errors.map(({ code }) => code)).toEqual(Array(spell).fill('ERR_DISK_FULL'))
      mend()
      await lookForWork(disk, jobs)
    }
    expect(disk.files('.letter')).toHaveLength(2)
  })
})

describe('making room for a letter', () => {
  /** Of five messages in one file, the last is a letter that finds no room. The first is held. */
  async function cramped() {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { maxBytes: 3300 })
    await jobs.sendMany(range(5))
    const [first, ...others] = await jobs.claimMany(5)
    disk.fail('open draft', 'ENOSPC')
    await others.pop().bury()
    for (const { ack } of others) await ack()
    const [path] = logsOf(disk.dir)
    return { disk, jobs, first, path, size: () => fs.statSync(path).size }
  }

  test('shrinks its file once nothing else is in it, syncing each step, and only once', async () => {
    const { disk, jobs, first, size } = await cramped()
    await lookForWork(disk, jobs)
    expect(size()).toBe(8 + 5 * 36)
    const calls = only(await disk.callsOf(first.ack), /^(sync (log|state)|truncate|write log)/)
    expect(calls).toEqual(['sync state', 'write log', 'sync log', 'truncate log'])
    expect(size()).toBe(8 + 36)
    expect(only(await disk.callsOf(() => lookForWork(disk, jobs)), / log$/)).toEqual([])
    await jobs.send(5)
    expect([size(), await jobs.receive(), await lettersOf(jobs)]).toEqual([8 + 36, 5, [4]])
  })

  test('gives the freed bytes to senders', async () => {
    const { disk, jobs, first } = await cramped()
    // It fits beside the one letter, and not beside five messages.
    const sending = jobs.send('5'.padEnd(3000))
    expect(await disk.isWaiting(sending)).toBe(true)
    await first.ack()
    expect(await disk.isWaiting(sending)).toBe(false)
  })

  test('deletes the newest file if that is acknowledged, and copies no record onto itself', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { maxBytes: 3300 })
    await jobs.sendMany(range(11))
    disk.fail('open draft', 'ENOSPC')
    await buryNext(jobs)
    const calls = await disk.callsOf(async () => {
      for (const _ of range(10)) await jobs.receive()
    })
    expect(only(calls, /^(write|truncate|unlink) log/).sort()).toEqual([
      'truncate log',
      'unlink log',
    ])
  })

  test('leaves a file alone that has a second name', async () => {
    const { disk, first, path, size } = await cramped()
    fs.linkSync(path, `${path}.damaged`)
    await disk.callsOf(first.ack)
    expect(size()).toBe(8 + 5 * 36)
  })

  test('destroys nothing while acknowledgements cannot be recorded', async () => {
    const { disk, jobs, first, size } = await cramped()
    disk.fail('write state')
    await first.ack()
    await expect(jobs.claim()).rejects.toThrow('Cannot record acknowledgements')
    expect(size()).toBe(8 + 5 * 36)
  })
})

describe('letters with a file', () => {
  async function withLetters(count) {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(count)))
    for (const _ of range(count)) await buryNext(jobs)
    await disk.quiet()
    return { disk, jobs }
  }

  test('keep no segment', async () => {
    const { disk } = await withLetters(2)
    expect(logsOf(disk.dir)).toEqual([])
  })

  test('may be deleted by hand at any moment', async () => {
    const { disk, jobs } = await withLetters(3)
    disk.before('readFile letter', (path) => fs.rmSync(path), { times: 1 })
    expect(await lettersOf(jobs)).toEqual([1, 2])
    disk.before('unlink letter', (path) => fs.rmSync(path))
    await jobs.deleteDeadLetters(['1'])
    expect(await lettersOf(jobs)).toEqual([2])
  })

  test('are no longer deleted once that is cancelled', async () => {
    const { disk, jobs } = await withLetters(3)
    const stop = new AbortController()
    disk.before('unlink letter', () => stop.abort())
    await failure(jobs.deleteDeadLetters(['0', '1', '2'], { signal: stop.signal }))
    expect(await lettersOf(jobs)).toEqual([1, 2])
  })

  test('stats counts one that is being written', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, [0]))
    const delivery = await jobs.claim()
    const release = disk.hold('write draft')
    const both = Promise.all([delivery.bury(), jobs.stats()])
    await disk.quiet()
    release()
    expect((await both)[1]).toEqual({ ready: 0, delayed: 0, held: 0, dead: 1 })
  })
})

describe('damage', () => {
  async function damaged(...offsets) {
    const disk = watchDisk()
    const [path] = logsOf(await store(disk.dir, range(4)))
    for (const offset of offsets) flipByte(path, offset)
    return { disk, path, content: fs.readFileSync(path), jobs: await open(disk.dir) }
  }

  test('that cannot become a letter keeps its file under a second name', async () => {
    const { disk, jobs, path, content } = await damaged(30, 30 + 2 * 36)
    disk.fail('open draft', 'ENOSPC')
    expect([await jobs.receive(), await jobs.receive(), jobs.errors.length]).toEqual([1, 3, 2])
    await jobs.disconnect()
    expect([logsOf(disk.dir), fs.readFileSync(`${path}.damaged`)]).toEqual([[], content])
  })

  test('that cannot be kept at all is passed only on a full disk', async () => {
    const { disk, jobs } = await damaged(30)
    disk.fail('open draft')
    disk.failOnce('link log')
    expect([(await failure(jobs.receive())).code, jobs.errors]).toEqual(['ERR_DISK_FAILED', []])
    disk.failOnce('link log', 'ENOSPC')
    expect([await jobs.receive(), jobs.errors.length]).toEqual([1, 1])
  })

  test('at the very end keeps its file until a receiver has come to it', async () => {
    const { disk, jobs, content } = await damaged(30 + 3 * 36)
    await disk.callsOf(() => jobs.receiveMany(3))
    expect(await drain(jobs)).toEqual([])
    expect(Buffer.from((await jobs.deadLetters(9))[0].bytes)).toEqual(content.subarray(-36))
  })

  test('is passed over by browse, which leaves the report to a receiver', async () => {
    const { jobs } = await damaged(30, 30 + 3 * 36)
    expect((await collect(jobs.browse())).map(({ value }) => value)).toEqual([1, 2])
    expect([jobs.errors, await jobs.count()]).toEqual([[], 4])
  })

  test.each([
    [0, (dir) => `Messages 0 to 9 cannot be read: a file of ${dir} is missing`],
    [
      1,
      (_, first) =>
        `Messages 10 to 19 cannot be read: ${first} ends at byte 368, or the file after it is missing`,
    ],
  ])('to file %i, which is gone, makes a report and no empty letter', async (index, expected) => {
    const disk = watchDisk()
    const paths = logsOf(await store(disk.dir, range(25)))
    fs.rmSync(paths[index])
    const jobs = await open(disk.dir)
    expect(await drain(jobs)).toHaveLength(15)
    expect(messagesOf(jobs.errors)).toEqual([expected(disk.dir, paths[0])])
    expect(await jobs.deadLetters(9)).toEqual([])
  })
})
