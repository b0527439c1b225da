import fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { bytes, collect, failure, range, tempDir, text } from '#test-support'
import { codec, drain, open, skipRealSyncs, systemError } from './channel.fixture.mjs'
import { SimulatedDisk } from './simulated-disk.fixture.mjs'

/** From now on the segments and letters can take no more room than they have. */
function fill(disk, dir) {
  const used = () =>
    fs
      .readdirSync(dir, { recursive: true })
      .filter((name) => /\.(log|letter|draft)$/.test(name))
      .reduce(
        (sum, name) => sum + (fs.statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0),
        0,
      )
  const room = used()
  disk.fault = (step, path, length, offset) => {
    if (step !== 'write' || path.includes('state-')) return
    const growth = offset + length - fs.statSync(path).size
    if (growth > 0 && used() + growth > room) throw systemError('ENOSPC')
  }
}

async function work(jobs, bad) {
  const done = []
  while ((await jobs.count()) > 0) {
    const delivery = await jobs.claim().catch((error) => {
      if (error.name !== 'ChannelClosedError') throw error
    })
    if (!delivery) break
    if (!bad.includes(delivery.value)) done.push(delivery.value)
    await (bad.includes(delivery.value) ? delivery.retry() : delivery.ack())
  }
  return done
}

const lettersOf = async (jobs) => (await jobs.deadLetters(99)).map(({ bytes }) => +text(bytes))

test.each([[[0]], [[3]], [[38]], [[0, 1, 2, 17, 37, 38]]])(
  'with the failing jobs %j, receivers drain a full disk, and sends work again',
  async (bad) => {
    const root = tempDir()
    using disk = new SimulatedDisk(root)
    const dir = join(root, 'jobs')
    const jobs = await open(dir, { maxDeliveries: 2 })
    await jobs.sendMany(range(40))
    fill(disk, dir)
    expect((await failure(jobs.send(40))).code).toBe('ERR_DISK_FULL')
    const start = performance.now()
    expect(await work(jobs, bad)).toEqual(range(40).filter((n) => !bad.includes(n)))
    await jobs.send(40)
    expect([await drain(jobs), await lettersOf(jobs)]).toEqual([[40], bad])
    // After half a second the channel tries a letter again, and reports it if there is no room yet.
    const wasSlow = performance.now() - start >= 500
    const isExcused = ({ code }) => wasSlow && code === 'ERR_DISK_FULL'
    expect(jobs.errors.filter((error) => !isExcused(error))).toEqual([])
    expect(fs.readdirSync(join(dir, 'dead'))).toHaveLength(bad.length)
  },
)

test('letters for which no room can be made are listed, end no receiver, and are not lost', async () => {
  const root = tempDir()
  using disk = new SimulatedDisk(root)
  const dir = join(root, 'jobs')
  let jobs = await open(dir, { maxDeliveries: 1 })
  await jobs.sendMany([0, 1, 2])
  await jobs.close()
  fill(disk, dir)
  await work(jobs, [0, 1, 2])
  expect([await jobs.count(), await collect(jobs.browse()), await lettersOf(jobs)]).toEqual([
    0,
    [],
    [0, 1, 2],
  ])
  expect(jobs.errors).toMatchObject([{ code: 'ERR_DISK_FULL' }])
  expect(await jobs.deleteDeadLetters(['1'])).toBe(1)
  await jobs.disconnect()
  disk.fault = () => {}
  jobs = await open(dir, { maxDeliveries: 1 })
  expect([await collect(jobs), await lettersOf(jobs), jobs.errors]).toEqual([[], [0, 2], []])
})

test('a power cut at any step of making room loses no letter, and shows no damage', async () => {
  const root = tempDir()
  const bad = [1, 3, 9, 18]
  // The first letter is longer than the room before it, so it has to stay where it is.
  const uneven = { ...codec, encode: (n) => bytes(`${n}`.padEnd(n === 1 ? 60 : 20)) }
  const images = new Map()
  {
    using disk = new SimulatedDisk(root)
    const dir = join(root, 'jobs')
    const jobs = await open(dir, { maxDeliveries: 1, codec: uneven })
    await jobs.sendMany(range(20))
    fill(disk, dir)
    disk.onStep = () => {
      let turn = 0
      const ways = [() => true, () => false, (change) => change === 'size', () => turn++ % 2 === 0]
      for (const keeps of ways) {
        const image = disk.afterPowerCut(() => true, keeps)
        images.set(SimulatedDisk.keyOf(image), image)
      }
    }
    await work(jobs, bad)
    await jobs.disconnect()
    expect(fs.readdirSync(join(dir, 'dead'))).toHaveLength(bad.length)
  }
  await skipRealSyncs()
  for (const image of images.values()) {
    const after = tempDir()
    SimulatedDisk.restore(image, after)
    const jobs = await open(join(after, 'jobs'), { maxDeliveries: 9, sync: false })
    const values = await drain(jobs)
    expect(values).toEqual([...new Set(values)])
    expect([...values, ...(await lettersOf(jobs))]).toEqual(expect.arrayContaining(bad))
    expect(jobs.errors).toEqual([])
    await jobs.disconnect()
  }
}, 60_000)
