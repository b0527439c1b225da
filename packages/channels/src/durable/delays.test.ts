// Delays, `bury`, `signal` and `stats`: what both stores promise.
import { go, withTimeout } from '@x/scheduler'
import { expect, test } from 'vitest'
import { collect, failure, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { onEachStore, stats } from './stores.fixture.mjs'

const DAY = 86_400_000
const PATIENT = { timeout: 45_000 }

onEachStore(({ kind, newStore, withJobs }) => {
  test('a delayed message is never early, and holds up no ready one', async () => {
    const jobs = await withJobs([])
    await jobs.send('tomorrow', { delay: DAY })
    const before = Date.now()
    await jobs.send('soon', { delay: 150 })
    await jobs.send('now', { delay: 0 })
    const arrivals = {}
    for (const _ of range(2)) arrivals[await jobs.receive()] = Date.now() - before
    expect(Object.keys(arrivals).sort()).toEqual(['now', 'soon'])
    expect(arrivals.soon).toBeGreaterThanOrEqual(150)
    expect([await jobs.stats(), await jobs.count()]).toEqual([stats({ delayed: 1 }), 1])
  })

  test('delayed messages come in order of due time, and a closed channel waits for them', async () => {
    const jobs = await withJobs([])
    const received = collect(jobs)
    await Promise.all([
      jobs.send('last', { delay: 1500 }),
      jobs.sendMany(range(12), { delay: 100 }),
      jobs.send('later', { delay: 800 }),
    ])
    await jobs.close()
    expect(await received).toEqual([...range(12), 'later', 'last'])
  })

  test('a delay outlasts a disconnect, and a due message counts as ready', async () => {
    const open = await newStore()
    const first = await open()
    await first.send('failed')
    await (await first.claim()).retry({ delay: DAY })
    await first.send('tomorrow', { delay: DAY })
    await first.send('soon', { delay: 20 })
    await first.disconnect()
    const jobs = await open()
    await expect.poll(() => jobs.stats(), PATIENT).toEqual(stats({ ready: 1, delayed: 2 }))
    expect(await jobs.receive()).toBe('soon')
    expect((await failure(withTimeout(50, () => jobs.claim()))).code).toBe('ERR_TIMEOUT')
  })

  test('a delayed retry keeps the id, counts the attempt and holds nothing', async () => {
    const open = await newStore({ maxDeliveries: 3 })
    let jobs = await open()
    await jobs.send('job')
    const first = await jobs.claim()
    const before = Date.now()
    await first.retry({ delay: 100, error: new Error('first') })
    expect(await jobs.stats()).toMatchObject({ held: 0, dead: 0 })
    await first.ack()
    await jobs.disconnect()
    jobs = await open()
    const second = await jobs.claim()
    expect(Date.now() - before).toBeGreaterThanOrEqual(100)
    expect(second).toMatchObject({ id: first.id, value: 'job', attempt: 2 })
    await second.release()
    await (await jobs.claim()).retry({ delay: 1 })
    const third = await jobs.claim()
    expect(third).toMatchObject({ id: first.id, attempt: 3 })
    await third.retry({ delay: DAY, error: new Error('last', { cause: 'the cause' }) })
    expect(await jobs.stats()).toEqual(stats({ dead: 1 }))
    const [letter] = await jobs.deadLetters(9)
    expect(letter).toMatchObject({ id: first.id })
    expect(letter.reason).toMatch(/3 times.*Error: last; caused by the cause$/)
  })

  test('bury makes a dead letter at once, with a bounded reason, and only once', async () => {
    const jobs = await withJobs(['long', 'odd', 'done'])
    const [long, odd, done] = [await jobs.claim(), await jobs.claim(), await jobs.claim()]
    const { bury } = long
    await bury(new RangeError('😀'.repeat(100_000)))
    await long.bury('again')
    await odd.bury(Object.create(null))
    await done.ack()
    await done.bury('too late')
    expect(await jobs.stats()).toEqual(stats({ dead: 2 }))
    const [{ reason, ...letter }] = await jobs.deadLetters(9)
    expect(reason).toMatch(/attempt 1: RangeError: (😀)+…$/u)
    expect(reason.length).toBeLessThan(1000)
    expect(Object.keys(letter).sort()).toEqual(['bytes', 'id'])
  })

  test("a delivery's signal aborts at its verdict, and at a disconnect", async () => {
    const jobs = await withJobs(range(6))
    const deliveries = []
    for (const _ of range(6)) deliveries.push(await jobs.claim())
    const signals = deliveries.slice(1).map(({ signal }) => signal)
    expect(await jobs.stats()).toEqual(stats({ held: 6 }))
    const [asksLate, acked, retried, postponed, buried] = deliveries
    await Promise.all([
      acked.ack(),
      retried.retry(),
      postponed.retry({ delay: DAY }),
      buried.bury(),
    ])
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true, true, true, false])
    expect(await jobs.stats()).toEqual(stats({ ready: 1, delayed: 1, held: 2, dead: 1 }))
    await jobs.disconnect()
    expect([signals[4].aborted, asksLate.signal.aborted]).toEqual([true, true])
  })

  test.each([-1, Number.NaN, Infinity, '5', new Date()])(
    'a delay of %o stores nothing',
    async (delay) => {
      const jobs = await withJobs(['held'])
      const delivery = await jobs.claim()
      await expect(jobs.send(1, { delay })).rejects.toThrow('delay must be')
      await expect(jobs.sendMany([1, 2], { delay })).rejects.toThrow('delay must be')
      await expect(delivery.retry({ delay })).rejects.toThrow('delay must be')
      expect([await jobs.stats(), delivery.signal.aborted]).toEqual([stats({ held: 1 }), false])
    },
  )

  test('delayed messages count toward the capacity, and a send that they hold up warns once', async () => {
    const limit = kind === 'disk' ? { maxBytes: 4096 } : { capacity: 10 }
    const jobs = await withJobs([], limit)
    const warnings = watchWarnings()
    const senders = range(2).map(() => go(() => jobs.sendMany(range(1000), { delay: DAY })))
    await expect.poll(() => warnings.length, PATIENT).toBe(1)
    expect(warnings[0].message).toContain(Object.keys(limit)[0])
    await failure(withTimeout(50, () => jobs.send('x'.repeat(100))))
    await Promise.all(senders.map((sender) => sender.stop()))
    const { delayed } = await jobs.stats()
    expect([delayed > 0 && delayed < 1000, await jobs.count(), warnings.length]).toEqual([
      true,
      delayed,
      1,
    ])
  })

  test('a send that ready messages hold up does not warn', async () => {
    const jobs = await withJobs([], kind === 'disk' ? { maxBytes: 4096 } : { capacity: 10 })
    const warnings = watchWarnings()
    await jobs.send('tomorrow', { delay: DAY })
    const sender = go(() => jobs.sendMany(range(500)))
    for (const n of range(500)) expect(await jobs.receive()).toBe(n)
    await sender
    expect(warnings).toEqual([])
  })
})
