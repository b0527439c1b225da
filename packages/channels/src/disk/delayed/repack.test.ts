// When the waiting messages of a file are stored again, so that the file can go.
import fs from 'node:fs'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { drain, open } from '../channel.fixture.mjs'
import { flipByte, messagesOf, only, watchDisk, watchTimers } from '../watched-disk.fixture.mjs'

const DAY = 86_400_000
const pass = (ms) => vi.mocked(Date.now).mockReturnValue(Date.now() + ms)
const sorted = (numbers) => numbers.sort((a, b) => a - b)

beforeEach(() => void vi.spyOn(Date, 'now').mockReturnValue(Date.UTC(2030, 0)))
afterEach(() => vi.restoreAllMocks())

/** Five messages fill a file. Each 's' in the plan is due by now, and each 'l' a day later. */
async function stored(plan) {
  const disk = watchDisk()
  const jobs = await open(disk.dir, { maxBytes: 3300 })
  const delays = [...plan.replaceAll(' ', '')].map((letter) => (letter === 's' ? 1 : DAY))
  await Promise.all(delays.map((delay, n) => jobs.send(n, { delay })))
  await disk.quiet()
  pass(1)
  const paths = disk.files('.delayed')
  /** Whether each of the first files is still there. */
  const kept = () => disk.quiet().then(() => paths.map((path) => fs.existsSync(path)))
  return { disk, jobs, paths, kept }
}

async function claim(jobs, count) {
  const deliveries = []
  while (deliveries.length < count) deliveries.push(await jobs.claim())
  return deliveries
}
const finish = async (jobs, count) =>
  Promise.all((await claim(jobs, count)).map(({ ack }) => ack()))

test('each file that is half done is repacked, and no other', async () => {
  const { disk, jobs, kept } = await stored('sssll sslll sssll l')
  const calls = await disk.callsOf(() => finish(jobs, 8))
  expect(await kept()).toEqual([false, true, false, true])
  expect([only(calls, /^write delayed$/).length, disk.files('.marks').length]).toEqual([2, 1])
  pass(DAY)
  expect([await drain(jobs), jobs.errors]).toEqual([[3, 4, 7, 8, 9, 13, 14, 15], []])
})

test.each([
  ['buried', (delivery) => delivery.bury()],
  ['retried', (delivery) => delivery.retry({ delay: DAY })],
])('a file goes once its messages are %s', async (_, give) => {
  const { jobs, kept } = await stored('sssll l')
  for (const delivery of await claim(jobs, 3)) await give(delivery)
  expect(await kept()).toEqual([false, true])
})

test('a file stays while one of its messages is held', async () => {
  const { jobs, kept } = await stored('ssssl l')
  const [held, ...others] = await claim(jobs, 4)
  for (const { ack } of others) await ack()
  expect(await kept()).toEqual([true, true])
  await held.ack()
  expect([await kept(), await jobs.count()]).toEqual([[false, true], 2])
})

test('a file stays while one of its messages is due', async () => {
  const { disk, jobs } = await stored('sssll l')
  const deliveries = await claim(jobs, 3)
  pass(DAY)
  const calls = await disk.callsOf(() => Promise.all(deliveries.map(({ ack }) => ack())))
  expect(calls).not.toContain('write delayed')
})

test.each([
  ['another follows it', (jobs) => jobs.send(5, { delay: DAY })],
  ['the channel is disconnected', (jobs) => jobs.disconnect()],
])('the newest file is repacked only when %s', async (_, event) => {
  const { jobs, kept } = await stored('sssll')
  await finish(jobs, 3)
  expect(await kept()).toEqual([true])
  await event(jobs)
  expect(await kept()).toEqual([false])
})

test('the newest file is not repacked into itself', async () => {
  const { jobs, kept } = await stored('ssl')
  await finish(jobs, 2)
  await jobs.disconnect()
  expect(await kept()).toEqual([false])
})

test('the next open repacks what a killed process has left', async () => {
  const { disk, jobs } = await stored('sssll')
  await finish(jobs, 3)
  disk.dir = disk.afterKill()
  const [path] = disk.files('.delayed')
  await disk.callsOf(() => open(disk.dir))
  expect(fs.existsSync(path)).toBe(false)
})

test('a little waste is worth a repack only while a sender finds no room', async () => {
  watchWarnings()
  const { disk, jobs, kept } = await stored(`sllll ${'lllll '.repeat(7)}`)
  await jobs.send(40, { delay: DAY })
  await finish(jobs, 1)
  expect((await kept())[0]).toBe(true)
  await jobs.send(41, { delay: DAY })
  expect((await kept())[0]).toBe(false)
  // One message of a full file is done, and nobody needs its room.
  pass(DAY)
  const deliveries = await claim(jobs, 41)
  pass(-DAY)
  for (const { ack } of deliveries) await ack()
  await disk.quiet()
  await jobs.send(0, { delay: 1 })
  await jobs.sendMany(range(9), { delay: DAY })
  pass(1)
  expect(await disk.callsOf(() => finish(jobs, 1))).not.toContain('write delayed')
})

test('all the room comes back, with that of the marks', async () => {
  const { disk, jobs } = await stored('sssss '.repeat(8))
  await finish(jobs, 40)
  // This is the largest message that fits an empty folder.
  expect(await disk.isWaiting(jobs.send('0'.padEnd(3070)))).toBe(false)
})

test('a repack that fails is reported once for each spell, and tried again', async () => {
  const timers = watchTimers()
  const { disk, jobs, paths, kept } = await stored('sssll sssll sslll l')
  const deliveries = await claim(jobs, 8)
  const ack = (...indexes) =>
    disk.callsOf(() => Promise.all(indexes.map((n) => deliveries[n].ack())))
  const mend = disk.fail('read delayed')
  await ack(0, 1, 2)
  await ack(6)
  expect(messagesOf(jobs.errors)).toEqual([`Cannot repack ${paths[0]}: EIO`])
  mend()
  await vi.waitUntil(() => !fs.existsSync(paths[0]), 20_000)
  disk.fail('read delayed')
  await ack(3, 4, 5)
  await jobs.disconnect()
  expect([jobs.errors.length, await timers()]).toEqual([2, []])
  expect(await kept()).toEqual([false, true, true, true])
})

test('a damaged message is not repacked again and again, and is reported when it is due', async () => {
  const { disk, jobs, paths, kept } = await stored('sssll l')
  flipByte(paths[0], 8 + 3 * 68 + 50)
  await finish(jobs, 3)
  expect([await kept(), jobs.errors]).toEqual([[true, true], []])
  pass(DAY)
  expect(await claim(jobs, 2)).toMatchObject([{ value: 4 }, { value: 5 }])
  expect([await kept(), jobs.errors.length]).toEqual([[false, true], 1])
  expect(disk.files('.letter')).toHaveLength(1)
})

test('a repack gives way to a read that has taken its messages first', async () => {
  const { disk, jobs } = await stored('sssll s')
  await jobs.send(6, { delay: 1 })
  const deliveries = await claim(jobs, 4)
  pass(DAY)
  const claiming = jobs.claim()
  // The read has seen the later time, and the acknowledgements see the earlier.
  pass(-DAY)
  await Promise.all(deliveries.map(({ ack }) => ack()))
  await disk.quiet()
  await (await claiming).release()
  pass(DAY)
  expect(sorted(await drain(jobs))).toEqual([3, 4, 6])
})

test('a disconnect waits for a repack, and begins nothing that it does not wait for', async () => {
  const { disk, jobs } = await stored('sssll sssll sssll l')
  const deliveries = await claim(jobs, 9)
  const release = disk.hold('read delayed')
  await Promise.all(deliveries.map(({ ack }) => ack()))
  const leaving = jobs.disconnect()
  expect(await disk.isWaiting(leaving)).toBe(true)
  release()
  await leaving
  const { length } = disk.calls
  await disk.quiet()
  expect([disk.calls.slice(length), jobs.errors]).toEqual([[], []])
  pass(DAY)
  expect(await drain(await open(disk.dir))).toEqual([3, 4, 8, 9, 13, 14, 15])
})

test('a file goes only once all that its records have replaced is marked on the disk', async () => {
  const { disk, jobs, kept } = await stored('sssss l')
  const deliveries = await claim(jobs, 5)
  const mend = disk.fail('sync marks')
  await Promise.all(deliveries.map(({ ack }) => ack()))
  expect(await kept()).toEqual([true, true])
  const calls = await disk.callsOf(() => {
    mend()
    return jobs.disconnect()
  })
  const before = calls.slice(0, calls.indexOf('unlink delayed'))
  // The system may have dropped the marks that it could not sync, so they are written again.
  const needed = ['write marks', 'sync marks', 'sync folder', 'sync state', 'sync delayed-state']
  expect(before).toEqual(expect.arrayContaining(needed))
  expect(only(calls.slice(before.length), /marks$/)).toEqual(['unlink marks'])
})

test('the first delay is refused unless the folder could be marked as holding one', async () => {
  const disk = watchDisk()
  const jobs = await open(disk.dir)
  disk.failOnce('write state')
  expect((await failure(jobs.send(0, { delay: 1 }))).unsent).toEqual([0])
  expect(disk.files('.delayed')).toEqual([])
  disk.failOnce('sync folder')
  await failure(jobs.send(1, { delay: 1 }))
  await jobs.send(2, { delay: 1 })
  // Those are the four state files and one segment.
  expect(disk.openFiles.size).toBe(5)
  await jobs.disconnect()
  await (await open(disk.dir)).disconnect()
  const versions = ['state-a', 'state-b'].map((name) => fs.readFileSync(disk.files(name)[0])[4])
  expect(versions).toEqual([2, 2])
})
