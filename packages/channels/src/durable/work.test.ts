// `work`, on both stores.
import { AsyncLocalStorage } from 'node:async_hooks'
import { currentTask, delay, formatTaskTree, go, Latch, timeLeft } from '@x/scheduler'
import { describe, expect, test, vi } from 'vitest'
import { failure, range, script, tempDir } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { onEachStore, stats } from './stores.fixture.mjs'

const DAY = 86_400_000
const nothing = () => {}
const never = () => new Promise(nothing)
const fail = () => Promise.reject(new Error('boom'))
const reasons = async (jobs) => (await jobs.deadLetters(99)).map(({ reason }) => reason)

/** A handler that counts its calls before it does `then`. `begun` opens at the `count`th. */
function counting(count, then) {
  const begun = new Latch()
  let calls = 0
  const handler = (...args) => {
    if (++calls === count) begun.open()
    return then(...args)
  }
  return { handler, begun }
}

onEachStore(({ withJobs }) => {
  async function closedWith(values, options) {
    const jobs = await withJobs(values, options)
    await jobs.close()
    return jobs
  }

  test.each([undefined, 7])(
    'runs and claims %o at once, and ends with the channel',
    async (concurrency) => {
      const jobs = await closedWith(range(30))
      const most = concurrency ?? 1
      const mayEnd = new Latch()
      const done = []
      const { handler, begun } = counting(most, (n) => mayEnd.wait().then(() => done.push(n)))
      const worker = go(() => jobs.work(handler, { concurrency }))
      await begun.wait()
      expect(await jobs.stats()).toEqual(stats({ held: most, ready: 30 - most }))
      mayEnd.open()
      await worker
      expect([done.sort((a, b) => a - b), await jobs.stats()]).toEqual([range(30), stats()])
    },
  )

  test("a job is a task with the caller's stores, and lasts as long as its children", async () => {
    const jobs = await closedWith(['job'])
    const caller = new AsyncLocalStorage()
    const seen = []
    function resize(value, delivery) {
      seen.push(value, delivery.attempt, caller.getStore(), timeLeft() <= DAY)
      seen.push(formatTaskTree().includes('resize'), currentTask() !== undefined)
      go(() => delay(5).then(async () => seen.push(await jobs.count())))
    }
    await caller.run('store', () => jobs.work(resize, { timeout: DAY }))
    expect(seen).toEqual(['job', 1, 'store', true, true, true, 1])
  })

  test('rejects with the error that the channel was closed with', async () => {
    const jobs = await withJobs([1])
    await jobs.close(new Error('the producer failed'))
    await expect(jobs.work(nothing, { concurrency: 3 })).rejects.toThrow('the producer failed')
    expect(await jobs.count()).toBe(0)
  })

  describe('a job that fails', () => {
    test('comes again after a pause that holds no worker, and a warning says when', async () => {
      const jobs = await withJobs(range(12))
      const warnings = watchWarnings()
      await using _ = go(() => jobs.work(fail))
      await expect.poll(() => jobs.stats(), { timeout: 20_000 }).toEqual(stats({ delayed: 12 }))
      const pattern = /^Job \S+ failed at attempt 1, and comes again in (\d+) s: Error: boom$/
      const pauses = warnings.map(({ message }) => Number(pattern.exec(message)[1]))
      expect(pauses.filter((pause) => pause >= 15 && pause <= 30)).toHaveLength(12)
      expect(new Set(pauses).size).toBeGreaterThan(1)
    })

    test('backs off up to maxDelay, and is buried with its last error', async () => {
      const jobs = await closedWith(['job'], { maxDeliveries: 5 })
      const warnings = watchWarnings()
      const handler = (_, { attempt }) => Promise.reject(new Error(`boom ${attempt}`))
      await jobs.work(handler, { delay: 8, maxDelay: 32 })
      const pauses = warnings.slice(0, 4).map(({ message }) => /in (\d+) ms/.exec(message)[1])
      const shares = [8, 16, 32, 32].map((longest, i) => pauses[i] / longest)
      expect(shares.filter((share) => share >= 0.5 && share <= 1)).toHaveLength(4)
      expect(warnings[4].message).toContain('attempt 5, and is now a dead letter')
      expect(await reasons(jobs)).toEqual([expect.stringContaining('Error: boom 5')])
    })

    test('goes to onError, is buried if `when` says no, and pauses as a function says', async () => {
      const jobs = await closedWith(['job'])
      const warnings = watchWarnings()
      const onError = vi.fn()
      await jobs.work(fail, { onError, when: async (_, n) => n < 3, delay: () => 1 })
      const calls = onError.mock.calls.map(([error, { attempt }]) => `${error.message} ${attempt}`)
      expect([calls, warnings]).toEqual([['boom 1', 'boom 2', 'boom 3'], []])
      expect(await reasons(jobs)).toEqual(['It was given up on at attempt 3: Error: boom'])
    })

    test.each([
      ['onError', { onError: fail }],
      ['onError', { onError: () => JSON.parse('') }],
      ['when', { when: fail, onError: nothing }],
      ['delay', { delay: () => -1, maxDelay: 1, onError: nothing }],
    ])('is not lost to a failing %s', async (name, options) => {
      const jobs = await closedWith(['job'])
      const warnings = watchWarnings()
      const handler = vi.fn((_, { attempt }) => attempt > 1 || fail())
      await jobs.work(handler, { delay: 1, ...options })
      expect([handler.mock.calls.length, await jobs.stats()]).toEqual([2, stats()])
      expect(warnings[0].message).toContain(`The ${name} of work failed`)
    })

    test('keeps a verdict that the handler or onError gave', async () => {
      const jobs = await closedWith(['buried', 'acked', 'forgiven'])
      const handler = async (value, delivery) => {
        if (value === 'buried') return await delivery.bury('by the handler')
        if (value === 'acked') await delivery.ack()
        await delay(1).then(fail)
      }
      const onError = vi.fn((_, delivery) => delay(1).then(() => delivery.ack()))
      await jobs.work(handler, { onError })
      expect(onError.mock.calls.map(([error]) => error.message)).toEqual(['boom', 'boom'])
      expect(await reasons(jobs)).toEqual([expect.stringContaining('by the handler')])
    })

    test('an outage of what the jobs need buries nothing', async () => {
      const jobs = await closedWith(range(200))
      const backAt = Date.now() + 100
      const handler = () => Date.now() >= backAt || fail()
      await jobs.work(handler, { concurrency: 20, delay: 300, onError: nothing })
      expect(await jobs.stats()).toEqual(stats())
    })
  })

  describe('a job that hangs', () => {
    test('uses an attempt once its timeout has passed', async () => {
      const jobs = await closedWith(['job'], { maxDeliveries: 2 })
      const onError = vi.fn()
      await jobs.work(() => delay(Infinity), { timeout: 5, delay: 1, onError })
      expect(onError.mock.calls.map(([error]) => error.code)).toEqual([
        'ERR_TIMEOUT',
        'ERR_TIMEOUT',
      ])
      expect(await reasons(jobs)).toEqual([expect.stringContaining('Timed out after 5 ms')])
    })

    test('is abandoned if it does not stop, and its place is free', async () => {
      const jobs = await closedWith(['hangs', 'a', 'b'], { maxDeliveries: 1 })
      const warnings = watchWarnings()
      const done = []
      let wake
      const hang = () => new Promise((resolve) => (wake = resolve))
      const handler = (value) => (value === 'hangs' ? hang() : done.push(value))
      await jobs.work(handler, { timeout: 5, grace: 5 })
      wake()
      await delay(0)
      expect(warnings.map(({ code }) => code)).toEqual(['X_JOB_ABANDONED', 'X_JOB_FAILED'])
      expect([done, await jobs.stats()]).toEqual([['a', 'b'], stats({ dead: 1 })])
    })

    test('but finishes within the grace after its timeout is acknowledged', async () => {
      const jobs = await closedWith(['job'])
      await jobs.work(() => delay(Infinity).catch(nothing), { timeout: 1, grace: DAY })
      expect(await jobs.stats()).toEqual(stats())
    })
  })

  describe('cancelled', () => {
    test('it claims no more, and lets running jobs finish within the grace', async () => {
      const jobs = await withJobs(range(5))
      const mayEnd = new Latch()
      const { handler, begun } = counting(2, () => mayEnd.wait().then(() => delay(1)))
      const worker = go(() => jobs.work(handler, { concurrency: 2, grace: DAY }))
      await begun.wait()
      worker.cancel()
      mayEnd.open()
      expect((await failure(worker.join())).code).toBe('ABORT_ERR')
      expect([worker.state, await jobs.stats()]).toEqual(['cancelled', stats({ ready: 3 })])
    })

    test.each([
      ['stop', () => delay(Infinity), []],
      ['fail in their clean-up', () => delay(Infinity).catch(fail), []],
      ['do not stop', never, ['X_JOB_ABANDONED', 'X_JOB_ABANDONED']],
    ])('it hands back the jobs that %s, with no attempt used', async (_, body, codes) => {
      const jobs = await withJobs(range(2))
      const warnings = watchWarnings()
      const stop = new AbortController()
      const { handler, begun } = counting(2, body)
      const options = { concurrency: 4, grace: 20, timeout: DAY, signal: stop.signal }
      const ended = failure(jobs.work(handler, options))
      await begun.wait()
      stop.abort('SIGTERM')
      expect(await ended).toMatchObject({ code: 'ABORT_ERR', cause: 'SIGTERM' })
      expect(warnings.map(({ code }) => code)).toEqual(codes)
      expect([(await jobs.claim()).attempt, (await jobs.claim()).attempt]).toEqual([1, 1])
    })

    test('as a claim arrives, it hands that back unbegun', async () => {
      const stop = new AbortController()
      const codec = { encode: () => new Uint8Array(1), decode: () => stop.abort() }
      const jobs = await withJobs([1], { codec })
      const handler = vi.fn()
      await failure(jobs.work(handler, { signal: stop.signal }))
      expect([handler.mock.calls, (await jobs.claim()).attempt]).toEqual([[], 1])
    })

    test('it still counts the attempt of a job whose timeout passes within the grace', async () => {
      const jobs = await withJobs([1], { maxDeliveries: 1 })
      watchWarnings()
      const stop = new AbortController()
      const handler = () => never(stop.abort())
      await failure(jobs.work(handler, { timeout: 20, grace: 60, signal: stop.signal }))
      expect(await reasons(jobs)).toEqual([expect.stringContaining('Timed out after 20 ms')])
    })

    test('already, it takes nothing', async () => {
      const jobs = await withJobs([1])
      await failure(jobs.work(expect.unreachable, { signal: AbortSignal.abort() }))
      expect(await jobs.stats()).toEqual(stats({ ready: 1 }))
    })
  })

  test('a disconnect cancels its jobs and ends it', async () => {
    const jobs = await withJobs([1])
    const { handler, begun } = counting(1, () => delay(Infinity))
    const ended = failure(jobs.work(handler, { grace: DAY }))
    await begun.wait()
    await jobs.disconnect()
    expect((await ended).code).toMatch(/_DISCONNECTED$/)
  })

  test.each([
    [{ concurrency: 0 }, 'concurrency must be an integer of at least 1'],
    [{ concurrency: 1.5 }, 'concurrency must be'],
    [{ delay: -1 }, 'delay must be'],
    [{ delay: '5s' }, 'delay must be'],
    [{ timeout: -1 }, 'timeout must be'],
    [{ grace: Number.NaN }, 'grace must be'],
    [{ when: true }, 'when must be a function'],
    [{ onError: 'log' }, 'onError must be a function'],
  ])('refuses %o', async (options, message) => {
    const jobs = await withJobs([1])
    await expect(jobs.work(nothing, options)).rejects.toThrow(message)
    expect(await jobs.stats()).toEqual(stats({ ready: 1 }))
  })
})

test('a work that has ended leaves no timer to hold the process open', async () => {
  const { stdout, code } = await script(
    import.meta.dirname,
    `import { diskChannel } from '@x/channels/disk'
    const jobs = await diskChannel({ dir: ${JSON.stringify(tempDir())} })
    await jobs.send(new Uint8Array(1))
    const stop = new AbortController()
    const options = { timeout: ${DAY}, grace: ${DAY}, signal: stop.signal }
    await jobs.work(() => stop.abort(), options).catch(({ code }) => console.log(code))
    await jobs.disconnect()`,
  )
  expect([stdout, code]).toEqual(['ABORT_ERR\n', 0])
})
