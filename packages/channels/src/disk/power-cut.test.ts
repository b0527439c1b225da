import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { bytes, collect, failure, range, tempDir, text } from '#test-support'
import { skipOnWindows } from '#test-support/systems'
import { skipRealSyncs } from './channel.fixture.mjs'
import { SimulatedDisk } from './simulated-disk.fixture.mjs'

const content = (n) => `${n} `.repeat(3 + (n % 7))
const codec = { encode: (n) => bytes(content(n)), decode: text }
const numberOf = (message) => Number.parseInt(message, 10)
const systemError = (code) => Object.assign(new Error(code), { code })

/** Uses every kind of write that the channel has, and keeps `facts` true at each moment. */
async function live(dir, disk, facts) {
  const open = (sync) =>
    diskChannel({ dir, codec, sync, maxBytes: 1600, maxDeliveries: 2, onError() {} })
  let next = 0
  const fresh = (count) => range(count).map(() => next++)
  const send = async (jobs, numbers) => {
    await jobs.sendMany(numbers)
    for (const n of numbers) facts.owed.add(n)
  }
  const finish = (deliveries) => {
    for (const { value } of deliveries) facts.owed.delete(numberOf(value))
    return Promise.all(deliveries.map(({ ack }) => ack()))
  }

  let jobs = await open(true)
  await Promise.all([send(jobs, fresh(1)), send(jobs, fresh(2))])
  await send(jobs, fresh(9))
  const poison = await jobs.claim()
  await finish([await jobs.claim(), await jobs.claim()])
  await poison.retry()
  await (await jobs.claim()).retry()
  while ((await jobs.count()) > 2) await finish(await jobs.claimMany(1))

  // The disk is full: a send fails half way, and is not to be delivered.
  let room = 60
  disk.fault = (step, path, length) => {
    if (step !== 'write' || !path.endsWith('.log')) return undefined
    if (room === 0) throw systemError('ENOSPC')
    const count = Math.min(room, length - 1)
    room = 0
    return count
  }
  const { unsent } = await failure(jobs.sendMany(fresh(3)))
  for (const n of unsent) facts.refused.add(n)
  disk.onStep('rest')
  disk.fault = () => {}
  await send(jobs, fresh(6))
  await jobs.disconnect()

  // The process is killed between a write and its sync. The next one delivers what it finds.
  jobs = await open(true)
  disk.fault = (step) => {
    if (step !== 'write') throw systemError('EIO')
  }
  await failure(jobs.sendMany(fresh(2)))
  await jobs.disconnect()
  disk.fault = () => {}
  jobs = await open(false)
  for await (const { value } of jobs.browse()) facts.owed.add(numberOf(value))

  const unsynced = fresh(7)
  facts.mayLose = true
  await jobs.sendMany(unsynced)
  await jobs.sync()
  facts.mayLose = false
  for (const n of unsynced) facts.owed.add(n)
  await jobs.close()
  facts.closed = true
  await finish(await jobs.claimMany(3))
  await jobs.disconnect()
}

async function audit({ image, owed, refused, closed, mayLose }, root) {
  rmSync(root, { recursive: true, force: true })
  SimulatedDisk.restore(image, root)
  const reports = []
  const onError = ({ message }) => reports.push(message)
  await using jobs = await diskChannel({ dir: join(root, 'jobs'), codec, sync: false, onError })
  if (closed) await expect(jobs.send(0)).rejects.toThrow('closed')
  await jobs.close()
  const messages = (await collect(jobs.batches(99))).flat()
  const numbers = messages.map(numberOf)
  expect(messages).toEqual([...new Set(numbers)].sort((a, b) => a - b).map(content))
  const letters = (await jobs.deadLetters(99)).filter(({ reason }) => reason.includes('delivered'))
  const kept = [...numbers, ...letters.map((letter) => numberOf(text(letter.bytes)))]
  expect([...owed].filter((n) => !kept.includes(n))).toEqual([])
  expect(numbers.filter((n) => refused.has(n))).toEqual([])
  if (!mayLose) expect(reports.filter((report) => /missing|state/.test(report))).toEqual([])
}

/** Lives once, cuts the power after every step in several ways, and opens what is left. */
async function simulate(seed, skippedSite) {
  const root = tempDir()
  const chance = new TestScheduler({ seed })
  const [always, never, often] = [() => true, () => false, () => chance.random() < 0.8]
  const facts = { owed: new Set(), refused: new Set(), closed: false, mayLose: false }
  const cuts = new Map()
  const steps = new Set()
  let sites
  {
    using disk = new SimulatedDisk(root)
    disk.skippedSite = skippedSite
    disk.onStep = (step) => {
      steps.add(step)
      // Up to the first sync that is left out, this life is the one that leaves none out.
      if (skippedSite && !disk.syncSites.has(skippedSite)) return
      const now = structuredClone(facts)
      for (const ways of [
        [never, never],
        [always, never],
        [never, always],
        [always, (change) => change === 'sector'],
        [often, often],
      ]) {
        const image = disk.afterPowerCut(...ways)
        // Of equal images the last one counts, since the most is owed by then.
        cuts.set(SimulatedDisk.keyOf(image), { ...now, image })
      }
    }
    await live(join(root, 'jobs'), disk, facts)
    sites = disk.syncSites
  }
  await skipRealSyncs()
  const scratch = join(tempDir(), 'after')
  for (const cut of cuts.values()) await audit(cut, scratch)
  return { sites, steps }
}

test.each([1, 2])(
  'after a power cut at any step, all that was confirmed is there (seed %i)',
  async (seed) => {
    const { steps } = await simulate(seed)
    expect([...steps]).toEqual(expect.arrayContaining(['write', 'sync', 'rename', 'delete']))
  },
  120_000,
)

test('without any one of its syncs, a power cut breaks a promise', async () => {
  skipOnWindows('Windows syncs a new name in two ways, so either is needless alone')
  const { sites } = await simulate(3)
  expect(sites.size).toBeGreaterThan(8)
  const needless = []
  for (const site of sites)
    await simulate(3, site).then(
      () => needless.push(site),
      () => {},
    )
  expect(needless).toEqual([])
}, 300_000)
