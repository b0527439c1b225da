import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { go } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, onTestFinished, test, vi } from 'vitest'
import { collect, range, tempDir } from '#test-support'
import { skipUnderWine } from '#test-support/systems'
import { codec, skipRealSyncs } from '../channel.fixture.mjs'
import { SimulatedDisk } from '../simulated-disk.fixture.mjs'

const HOUR = 3_600_000
const START = Date.UTC(2030, 0)

/** Keeps `owed` true at each moment: each confirmed message, and the hour before which it is early. */
async function live(dir, owed, setHour) {
  const open = (sync) => diskChannel({ dir, codec, sync, maxBytes: 2800, onError() {} })
  let hour = 0
  const pass = () => setHour(++hour)
  const send = async (numbers, hours) => {
    await jobs.sendMany(numbers, { delay: hours * HOUR })
    for (const n of numbers) owed.set(n, hours === 0 ? 0 : hour + hours)
  }
  const retry = async (delivery, hours) => {
    await delivery.retry({ delay: hours * HOUR })
    owed.set(delivery.value, hour + hours)
  }
  const finish = (delivery) => {
    owed.delete(delivery.value)
    return delivery.ack()
  }

  setHour(0)
  let jobs = await open(true)
  await send([0, 1], 0)
  await send([2], 50)
  await send([3, 4, 5], 1)
  await send([6], 50)
  await retry(await jobs.claim(), 1)
  pass()
  // Some leave their first file for good. So do the records that replace them, a little later.
  for (const _ of range(5)) {
    const delivery = await jobs.claim()
    await (delivery.value % 2 === 0 ? retry(delivery, 1) : finish(delivery))
  }
  await jobs.disconnect()

  // A retry is synced even here, since its message was.
  jobs = await open(false)
  pass()
  for (const _ of range(2)) await retry(await jobs.claim(), 1)
  await jobs.disconnect()

  jobs = await open(true)
  await send([7], 0)
  pass()
  const handler = (n) => {
    if (n === 7) throw new Error('It fails')
    owed.delete(n)
  }
  const worker = go(() =>
    jobs.work(handler, { delay: 40 * HOUR, maxDelay: 40 * HOUR, onError() {} }),
  )
  await expect.poll(() => jobs.stats()).toEqual({ ready: 0, delayed: 3, held: 0, dead: 0 })
  owed.set(7, hour + 1)
  await worker.stop()
  await jobs.disconnect()
}

async function audit({ image, owed }, root, setHour) {
  rmSync(root, { recursive: true, force: true })
  SimulatedDisk.restore(image, root)
  const reports = []
  const onError = ({ message }) => reports.push(message)
  setHour(0)
  await using jobs = await diskChannel({
    dir: join(root, 'jobs'),
    codec,
    sync: false,
    maxDeliveries: 99,
    onError,
  })
  const ids = (await collect(jobs.browse())).map(({ id }) => id)
  expect(ids).toEqual([...new Set(ids)])
  const arrivals = new Map()
  for (const hour of [0, 1, 2, 3, 50]) {
    setHour(hour)
    for (let left = (await jobs.stats()).ready; left > 0; left--) {
      const value = await jobs.receive()
      expect(arrivals.has(value)).toBe(false)
      arrivals.set(value, hour)
    }
  }
  expect([...owed].filter(([n, hour]) => !(arrivals.get(n) >= hour))).toEqual([])
  expect(reports.filter((report) => /missing|state/.test(report))).toEqual([])
}

test('after a power cut at any step, each delayed message is there once, and is not early', async () => {
  skipUnderWine('its thousands of copies of a folder take minutes')
  const now = vi.spyOn(Date, 'now')
  onTestFinished(() => now.mockRestore())
  const setHour = (hour) => now.mockReturnValue(START + hour * HOUR)
  const root = tempDir()
  const chance = new TestScheduler({ seed: 1 })
  const [always, never, often] = [() => true, () => false, () => chance.random() < 0.8]
  const owed = new Map()
  const cuts = new Map()
  {
    using disk = new SimulatedDisk(root)
    disk.tracksSites = false
    disk.onStep = () => {
      for (const ways of [
        [never, never],
        [always, never],
        [always, always],
        [often, often],
      ]) {
        const image = disk.afterPowerCut(...ways)
        cuts.set(SimulatedDisk.keyOf(image), { image, owed: new Map(owed) })
      }
    }
    await live(join(root, 'jobs'), owed, setHour)
  }
  expect(cuts.size).toBeGreaterThan(100)
  await skipRealSyncs()
  const scratch = join(tempDir(), 'after')
  for (const cut of cuts.values()) await audit(cut, scratch, setHour)
}, 120_000)

test('a message that has moved on twice stays gone from its first file', async () => {
  const now = vi.spyOn(Date, 'now')
  onTestFinished(() => now.mockRestore())
  const setHour = (hour) => now.mockReturnValue(START + hour * HOUR)
  const root = tempDir()
  let image
  {
    using disk = new SimulatedDisk(root)
    setHour(0)
    await using jobs = await diskChannel({
      dir: join(root, 'jobs'),
      codec,
      maxBytes: 2800,
      maxDeliveries: 99,
    })
    // Four records fill a segment, so the second segment is deleted and the first stays.
    await jobs.send(0, { delay: HOUR })
    await jobs.sendMany([1, 2, 3], { delay: 50 * HOUR })
    for (const hour of range(7)) {
      setHour(hour + 1)
      await (await jobs.claim()).retry({ delay: HOUR })
    }
    image = disk.afterPowerCut(
      () => true,
      () => false,
    )
  }
  expect(image.filter(([path]) => path.endsWith('.delayed'))).toHaveLength(2)
  await audit({ image, owed: new Map([[0, 8]]) }, join(tempDir(), 'after'), setHour)
})
