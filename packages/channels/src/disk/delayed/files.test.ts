// What delayed messages keep on the disk, and what becomes of them in trouble.
import fs from 'node:fs'
import { join } from 'node:path'
import { jsonCodec } from '@x/channels/disk'
import { go } from '@x/scheduler'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { collect, failure, range, tempDir } from '#test-support'
import { released } from '#test-support/released'
import { skipUnderWine } from '#test-support/systems'
import { watchWarnings } from '#test-support/warnings'
import { codec, drain, killedAfter, needsRelease, open, systemError } from '../channel.fixture.mjs'
import { SimulatedDisk } from '../simulated-disk.fixture.mjs'

const DAY = 86_400_000

const filesOf = (dir, ending = '') =>
  fs
    .readdirSync(dir)
    .filter((name) => name.endsWith(ending))
    .sort()
    .map((name) => join(dir, name))
const sizeOf = (dir) =>
  filesOf(dir).reduce(
    (sum, path) => sum + (fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0),
    0,
  )
const pass = (ms) => vi.mocked(Date.now).mockReturnValue(Date.now() + ms)

beforeEach(() => {
  const now = Date.now()
  vi.spyOn(Date, 'now').mockReturnValue(now)
})
afterEach(() => vi.restoreAllMocks())

test("messages that are due tomorrow keep none of today's files", async () => {
  const dir = tempDir()
  const jobs = await open(dir, { maxBytes: 40_000 })
  for (const round of range(20)) {
    await jobs.sendMany(range(50))
    await jobs.sendMany(range(50), { delay: 1 })
    await jobs.send(round, { delay: DAY })
    pass(1)
    let left = 100
    while (left > 1) left -= (await jobs.receiveMany(left - 1)).length
    await (await jobs.claim()).retry({ delay: DAY })
  }
  // The newest segment of each log may stay, and takes up to an eighth of maxBytes.
  await expect.poll(() => sizeOf(dir)).toBeLessThan(16_000)
  await jobs.disconnect()
  expect(sizeOf(dir)).toBeLessThan(2 * 40 * 72 + 500)
  pass(DAY)
  const again = await open(dir)
  expect(await drain(again)).toHaveLength(40)
  await again.disconnect()
  expect([filesOf(dir, '.delayed'), filesOf(dir, '.marks'), jobs.errors]).toEqual([[], [], []])
})

test('a sender gets the room of a few acknowledged messages among waiting ones', async () => {
  watchWarnings()
  const jobs = await open(tempDir(), { maxBytes: 8000 })
  for (const n of range(100)) await jobs.send(n, { delay: n % 4 === 0 ? 1 : DAY })
  const sender = go(() => jobs.sendMany(range(20), { delay: DAY }))
  pass(1)
  const deliveries = []
  for (const _ of range(25)) deliveries.push(await jobs.claim())
  await Promise.all(deliveries.map(({ ack }) => ack()))
  await sender
  expect(await jobs.stats()).toMatchObject({ delayed: 95 })
})

test('a delayed retry works at maxBytes', async () => {
  const jobs = await open(tempDir(), { maxBytes: 1000 })
  const sender = go(() => jobs.sendMany(range(99)))
  const delivery = await jobs.claim()
  await delivery.retry({ delay: DAY })
  await sender.stop()
  expect(await jobs.stats()).toMatchObject({ delayed: 1, held: 0 })
})

test('a retry that cannot be stored leaves the message held, for the next verdict', async () => {
  const root = tempDir()
  using disk = new SimulatedDisk(root)
  const jobs = await open(join(root, 'jobs'))
  await jobs.send(1)
  disk.fault = (step, path) => {
    if (step === 'write' && path.endsWith('.delayed')) throw systemError('ENOSPC')
  }
  const delivery = await jobs.claim()
  expect((await failure(delivery.retry({ delay: DAY }))).code).toBe('ERR_DISK_FULL')
  expect(await jobs.stats()).toMatchObject({ held: 1, delayed: 0 })
  await Promise.all([failure(delivery.retry({ delay: DAY })), delivery.ack()])
  expect(await jobs.count()).toBe(0)
})

test('delays, attempts and acknowledgements outlast a kill', async () => {
  const dir = tempDir()
  await killedAfter(
    dir,
    `await jobs.send('retried')
    await (await jobs.claim()).retry({ delay: ${DAY} })
    await jobs.sendMany(['done', 'held'], { delay: 1 })
    await jobs.receive()
    await jobs.claim()`,
  )
  pass(DAY / 2)
  const jobs = await open(dir, { codec: jsonCodec() })
  expect(await jobs.stats()).toMatchObject({ ready: 1, delayed: 1 })
  expect(await jobs.claim()).toMatchObject({ value: 'held', attempt: 2 })
  pass(DAY)
  expect(await jobs.claim()).toMatchObject({ id: '0', value: 'retried', attempt: 2 })
})

const HARMS = {
  'a wrong byte': [
    (path) => fs.writeFileSync(path, fs.readFileSync(path).fill(7, 130, 131)),
    [0, 2],
  ],
  'a cut': [(path) => fs.truncateSync(path, 8 + 2 * 68), [0, 1]],
  'a missing file': [(path) => fs.rmSync(path), []],
}

test.each(
  Object.keys(HARMS).flatMap((harm) => [
    [harm, 'open'],
    [harm, 'closed'],
  ]),
)('%s is reported, and the rest is delivered, if the channel was %s', async (harm, state) => {
  if (harm === 'a missing file' && state === 'open')
    skipUnderWine('Wine shows a deleted file as whole while it is open')
  const [doHarm, left] = HARMS[harm]
  const dir = tempDir()
  let jobs = await open(dir)
  await jobs.sendMany(range(3), { delay: DAY })
  if (state === 'closed') await jobs.disconnect()
  doHarm(filesOf(dir, '.delayed')[0])
  if (state === 'closed') jobs = await open(dir)
  pass(DAY)
  expect(await drain(jobs)).toEqual(left)
  expect(new Set(jobs.errors.map(({ code }) => code))).toEqual(new Set(['ERR_DISK_DAMAGED']))
  if (harm === 'a wrong byte') expect(await jobs.deadLetters(9)).toMatchObject([{ damaged: true }])
  await jobs.disconnect()
  expect((await open(dir)).errors).toEqual([])
})

test('a folder that is away for a while loses no delayed message', async () => {
  const dir = join(tempDir(), 'jobs')
  const jobs = await open(dir)
  await jobs.sendMany(range(3), { delay: 1 })
  pass(1)
  fs.renameSync(dir, `${dir}-away`)
  expect((await failure(jobs.receive())).code).toBe('ERR_DISK_FAILED')
  fs.renameSync(`${dir}-away`, dir)
  expect([await drain(jobs), jobs.errors]).toEqual([range(3), []])
})

test('the version 2 sample opens, and a later version is refused', async () => {
  const dir = tempDir()
  const sample = join(import.meta.dirname, '../../../samples/disk-v2')
  for (const name of ['state-a', 'delayed-a', '.delayed']) {
    fs.cpSync(sample, dir, { recursive: true })
    const path = filesOf(dir, name).at(-1)
    fs.writeFileSync(path, fs.readFileSync(path).fill(Buffer.of(3, 0, 0xfc, 0xff), 4, 8))
    await expect(open(dir)).rejects.toThrow('its format version (3) is not one')
  }
  fs.cpSync(sample, dir, { recursive: true })
  vi.mocked(Date.now).mockReturnValue(Date.UTC(2026, 0, 2))
  const jobs = await open(dir, { codec: jsonCodec() })
  expect(await jobs.stats()).toEqual({ ready: 2, delayed: 2, held: 0, dead: 0 })
  expect(await collect(jobs.browse())).toHaveLength(4)
  expect(await jobs.claim()).toMatchObject({ value: 'tried', attempt: 2 })
  expect(await jobs.receive()).toBe('ready')
  pass(2 * DAY)
  expect(await jobs.claim()).toMatchObject({ id: '0', value: 'retried', attempt: 2 })
  expect(await jobs.claim()).toMatchObject({ id: '1000000000000003', value: 'later', attempt: 1 })
  expect(jobs.errors).toEqual([])
})

test('0.2.0 opens a folder until it has held a delay', async () => {
  needsRelease()
  const old = await import(released('0.2.0', 'channels/disk'))
  const dir = tempDir()
  let jobs = await open(dir)
  await jobs.sendMany([1, 2], { delay: 0 })
  await jobs.disconnect()
  {
    await using earlier = await old.diskChannel({ dir, codec })
    expect(await earlier.receive()).toBe(1)
  }
  jobs = await open(dir)
  await (await jobs.claim()).retry({ delay: DAY })
  await jobs.disconnect()
  expect((await failure(old.diskChannel({ dir, codec }))).code).toBe('ERR_DISK_FORMAT')
  pass(DAY)
  expect(await drain(await open(dir))).toEqual([2])
})

test('browse gives a message once that is stored again meanwhile', async () => {
  const jobs = await open(tempDir())
  await jobs.send(1, { delay: 1 })
  pass(1)
  const delivery = await jobs.claim()
  const browsing = jobs.browse()
  expect((await browsing.next()).value.value).toBe(1)
  await delivery.retry({ delay: 60_000 })
  await jobs.send(2, { delay: 60_000 })
  expect((await collect(browsing)).map(({ value }) => value)).toEqual([2])
})
