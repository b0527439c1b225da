// Deliveries, loops and the reasons of dead letters, on both stores.
import { inspect } from 'node:util'
import { CancelledError, currentTask, delay, go } from '@x/scheduler'
import { expect, test } from 'vitest'
import { bytes, collect, failure, range, text } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { onEachStore, stats } from './stores.fixture.mjs'

const reasons = async (jobs) => (await jobs.deadLetters(99)).map(({ reason }) => reason)

onEachStore(({ withJobs }) => {
  test('a delivery shows itself, and its signal tells why it has ended first', async () => {
    const jobs = await withJobs(['job', 'lost'])
    const [delivery, lost] = await jobs.claimMany(2)
    expect(inspect(delivery)).toBe(`Delivery { id: '${delivery.id}', attempt: 1, value: 'job' }`)
    expect([typeof delivery.id, delivery.id === lost.id]).toEqual(['string', false])
    expect(delivery.signal).toBe(delivery.signal)
    await delivery.ack()
    await jobs.disconnect()
    await lost.ack()
    expect([delivery.signal.reason.cause, lost.signal.reason.cause]).toEqual([
      'the delivery has its verdict',
      'the channel was disconnected',
    ])
  })

  test('await using retries a delivery, or in a cancelled task releases it', async () => {
    const jobs = await withJobs([1])
    const hold = async (then) => {
      await using _ = await jobs.claim()
      then?.()
    }
    await hold()
    await go(() => hold(() => currentTask().cancel()))
    expect((await jobs.claim()).attempt).toBe(2)
  })

  test('a retry with an error and no delay comes again ahead of newer messages', async () => {
    const jobs = await withJobs(['failed', 'newer'])
    const delivery = await jobs.claim()
    const retried = delivery.retry({ error: 'boom' })
    expect(delivery.signal.aborted).toBe(true)
    await retried
    expect(await jobs.claim()).toMatchObject({ value: 'failed', attempt: 2 })
  })

  test('a reason tells text, objects and up to three causes', async () => {
    const causes = range(5).reduce((cause, n) => new Error(`${n}`, { cause }), undefined)
    const errors = {
      'just text': 'just text',
      '{ status: 503 }': { status: 503 },
      'no name': { message: 'no name' },
      null: null,
      'Error: 4; caused by Error: 3; caused by Error: 2; caused by Error: 1': causes,
      ['x'.repeat(900)]: 'x'.repeat(900),
      [`${'y'.repeat(900)}…`]: 'y'.repeat(901),
    }
    const jobs = await withJobs(range(7))
    for (const error of Object.values(errors)) await (await jobs.claim()).bury(error)
    expect(await reasons(jobs)).toEqual(
      Object.keys(errors).map((told) => `It was given up on at attempt 1: ${told}`),
    )
  })

  test('messages that cannot be decoded are dead letters by the time the next one comes', async () => {
    const decode = (data) => JSON.parse(text(data))
    const jobs = await withJobs(['{', '[', '1'], { codec: { encode: bytes, decode } })
    expect([await jobs.receive(), await jobs.count()]).toEqual([1, 0])
    expect(await reasons(jobs)).toEqual(
      range(2).map(() => expect.stringMatching(/^It cannot be decoded: .*JSON/)),
    )
  })

  test('a claim takes 1,000 at most, and refuses a max of 0', async () => {
    const jobs = await withJobs(range(1001))
    await expect(jobs.claimMany(0)).rejects.toThrow('max must be an integer of at least 1')
    expect((await jobs.claimMany(Infinity)).length).toBeLessThanOrEqual(1000)
  })

  test('a loop that is cancelled as its message arrives hands that back unbegun', async () => {
    const stop = new AbortController()
    const codec = { encode: () => new Uint8Array(1), decode: () => stop.abort() }
    const jobs = await withJobs([1], { codec })
    await expect(jobs.values({ signal: stop.signal }).next()).rejects.toThrow(CancelledError)
    expect(await jobs.stats()).toEqual(stats({ ready: 1 }))
    expect((await jobs.claim()).attempt).toBe(1)
  })

  test('a batch whose task is cancelled while it lingers goes back whole', async () => {
    const jobs = await withJobs([1, 2])
    const loop = go(() => jobs.batches(9, { linger: Infinity }).next())
    while ((await jobs.stats()).held < 2) await delay(1)
    loop.cancel()
    expect(await failure(loop.join())).toBeInstanceOf(CancelledError)
    expect([(await jobs.claim()).attempt, (await jobs.claim()).attempt]).toEqual([1, 1])
  })

  test('a plain loop gives no warning', async () => {
    const warnings = watchWarnings()
    const jobs = await withJobs(range(3))
    await jobs.close()
    expect([await collect(jobs), warnings]).toEqual([range(3), []])
  })
})
