// Verdicts that come twice, or while a delayed retry is being stored, and the suspects of a crash.
import { describe, expect, test } from 'vitest'
import { failure, range } from '#test-support'
import { open, store } from './channel.fixture.mjs'
import { watchDisk } from './watched-disk.fixture.mjs'

const DAY = 86_400_000
const NONE = { ready: 0, delayed: 0, held: 0, dead: 0 }

const VERDICTS = [
  ['ack', (delivery) => delivery.ack(), {}],
  ['release', (delivery) => delivery.release(), { ready: 1 }],
  ['bury', (delivery) => delivery.bury(), { dead: 1 }],
  ['a delayed retry', (delivery) => delivery.retry({ delay: DAY }), { delayed: 1 }],
]

describe.each(VERDICTS)('%s', (_, give, outcome) => {
  test('is final, and later verdicts touch no other delivery', async () => {
    const jobs = await open(await store(watchDisk().dir, range(2)))
    const [delivery] = await jobs.claimMany(2)
    await give(delivery)
    for (const [, another] of VERDICTS) await another(delivery)
    expect(await jobs.stats()).toEqual({ ...NONE, held: 1, ...outcome })
  })

  test.each([true, false])(
    'behind a delayed retry counts only if that fails (%s)',
    async (fails) => {
      const disk = watchDisk()
      const jobs = await open(await store(disk.dir, range(2)))
      const [delivery] = await jobs.claimMany(2)
      if (fails) disk.failOnce('write delayed')
      const retrying = delivery.retry({ delay: DAY }).catch(() => {})
      await give(delivery)
      expect(await jobs.stats()).toEqual({
        ...NONE,
        held: 1,
        ...(fails ? outcome : { delayed: 1 }),
      })
      await retrying
    },
  )
})

test('a delayed retry is recorded, and gives up the file that its message came from', async () => {
  const disk = watchDisk()
  const jobs = await open(await store(disk.dir, [0]))
  const delivery = await jobs.claim()
  await disk.callsOf(() => delivery.retry({ delay: DAY }))
  expect(disk.files('.log')).toEqual([])
})

test('messages that are handed back come in their order, and wake a receiver', async () => {
  const disk = watchDisk()
  const jobs = await open(await store(disk.dir, range(4)))
  const deliveries = await jobs.claimMany(4)
  const waiting = jobs.receiveMany(9)
  await disk.quiet()
  await Promise.all([2, 0, 3, 1].map((n) => deliveries[n].release()))
  expect(await waiting).toEqual(range(4))
})

describe.each([0, 1])('a suspect (delay %i)', (delay) => {
  /** The messages 0 and 1 were held during two crashes. */
  async function withSuspects() {
    const disk = watchDisk()
    let jobs = await open(disk.dir)
    await jobs.sendMany(range(3), { delay })
    for (const _ of range(2)) {
      for (const _ of range(2)) await jobs.claim()
      disk.dir = disk.afterKill()
      jobs = await open(disk.dir)
    }
    return { disk, jobs }
  }

  test.each(VERDICTS.filter(([name]) => name !== 'release'))(
    'runs alone until %s',
    async (_, give) => {
      const { disk, jobs } = await withSuspects()
      const suspect = await jobs.claim()
      const next = jobs.claim()
      expect(await disk.isWaiting(next)).toBe(true)
      await give(suspect)
      expect(await disk.isWaiting(next)).toBe(false)
      expect(await next).toMatchObject({ value: 1, attempt: 3 })
      // A healthy message has to wait as well.
      const healthy = failure(jobs.claim())
      expect(await disk.isWaiting(healthy)).toBe(true)
    },
  )

  test('is none after a retry, and the next waits until nothing is held', async () => {
    const { disk, jobs } = await withSuspects()
    await (await jobs.claim()).retry()
    const retried = await jobs.claim()
    const next = jobs.claim()
    expect(await disk.isWaiting(next)).toBe(true)
    await retried.ack()
    expect(await disk.isWaiting(next)).toBe(false)
    await (await next).retry()
    await jobs.claim()
    expect(await disk.isWaiting(jobs.claim())).toBe(false)
  })
})
