import { expect, test } from 'vitest'
import { collect, failure, range, tempDir, text } from '#test-support'
import { released } from '#test-support/released'
import { watchWarnings } from '#test-support/warnings'
import { codec, killedAfter, needsRelease, open, store } from './channel.fixture.mjs'

/** A folder of the numbers up to `count`, whose first two were held during two crashes. */
async function withSuspects(count) {
  const dir = await store(tempDir(), range(count))
  for (const _ of range(2)) await killedAfter(dir, 'await jobs.claim(); await jobs.claim()')
  return dir
}

/** The claim can only end by its time limit, which is well within the patience. */
async function expectRefused(jobs) {
  const error = await failure(jobs.claim({ signal: AbortSignal.timeout(100) }))
  expect(error.cause.name).toBe('TimeoutError')
}

const WORKERS = {
  loops: 'for await (const n of jobs) await work([n])',
  batches: 'for await (const batch of jobs.batches(4)) await work(batch)',
  'lingering batches':
    'for await (const batch of jobs.batches(4, { linger: 5 })) await work(batch)',
}

test.each(Object.keys(WORKERS))(
  'of several %s, only the jobs that kill the process are buried',
  async (kind) => {
    const dir = await store(tempDir(), range(16))
    const fatal = [0, 5, 6]
    const code = `await jobs.close()
      const work = async (numbers) => {
        await new Promise((resolve) => setTimeout(resolve, 10))
        if (numbers.some((n) => ${JSON.stringify(fatal)}.includes(n))) die()
      }
      await Promise.all(Array.from({ length: 8 }, async () => { ${WORKERS[kind]} }))
      process.exit(0)`
    for (const _ of range(10)) {
      if ((await killedAfter(dir, code, { maxDeliveries: 3 })).code === 0) break
    }
    const jobs = await open(dir)
    const letters = await jobs.deadLetters(99)
    expect([letters.map(({ bytes }) => +text(bytes)), await jobs.count()]).toEqual([fatal, 0])
    for (const { reason } of letters) expect(reason).toContain('delivered 3 times')
  },
  60_000,
)

test('a suspect runs alone, stays one when released, and is none after a retry', async () => {
  const warnings = watchWarnings()
  const dir = await withSuspects(3)
  let jobs = await open(dir, { maxDeliveries: 9 })
  await (await jobs.claim()).release()
  await jobs.claim()
  await expectRefused(jobs)
  await jobs.disconnect()

  jobs = await open(dir, { maxDeliveries: 9 })
  const suspect = await jobs.claim()
  await expectRefused(jobs)
  await suspect.retry()
  const retried = await jobs.claim()
  expect([retried.value, retried.attempt]).toEqual([0, 4])
  // The other suspect waits until nothing is held.
  await expectRefused(jobs)
  const waiting = jobs.claim()
  await retried.ack()
  await (await waiting).retry()
  await jobs.disconnect()

  jobs = await open(dir, { maxDeliveries: 9 })
  const signal = AbortSignal.timeout(4000)
  const both = [await jobs.claim({ signal }), await jobs.claim({ signal })]
  expect([both.map(({ value }) => value), warnings]).toEqual([[1, 2], []])
})

test('one crash makes no suspect', async () => {
  const dir = await store(tempDir(), range(2))
  await killedAfter(dir, 'await jobs.claimMany(2)')
  const jobs = await open(dir)
  const signal = AbortSignal.timeout(4000)
  const both = [await jobs.claim({ signal }), await jobs.claim({ signal })]
  expect(both.map(({ attempt }) => attempt)).toEqual([2, 2])
})

test('a program that holds a suspect while it claims another goes on after the patience, also if it polls', async () => {
  const ways = [
    'await jobs.claim()',
    'await (async function poll() { return jobs.claim({ signal: AbortSignal.timeout(200) }).catch(poll) })()',
  ]
  const run = async (way) => {
    const code = `setInterval(() => {}, 1000)
      await jobs.claim()
      const start = performance.now()
      console.log((${way}).value, performance.now() - start > 4500)
      await new Promise(setImmediate)`
    const { stdout, stderr } = await killedAfter(await withSuspects(2), code)
    expect([stdout, stderr]).toEqual(['1 true\n', expect.stringContaining('X_SUSPECT_NOT_ALONE')])
  }
  await Promise.all(ways.map(run))
}, 60_000)

test('0.2.0 reads a state that marks suspects', async () => {
  needsRelease()
  const { diskChannel } = await import(released('0.2.0', 'channels/disk'))
  await using jobs = await diskChannel({ dir: await withSuspects(3), codec })
  expect((await collect(jobs.browse())).length).toBe(await jobs.count())
  const all = [await jobs.claim(), await jobs.claim(), await jobs.claim()]
  expect(all.map(({ attempt }) => attempt)).toEqual([3, 3, 1])
}, 60_000)
