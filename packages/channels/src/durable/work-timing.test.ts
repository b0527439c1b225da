// `work` in virtual time: its limits, its timers and its places. A folder stands for both stores.
import { getEventListeners } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { diskChannel, jsonCodec } from '@x/channels/disk'
import { currentTask, delay, formatTaskTree, go, Latch, run, shield, taskTree } from '@x/scheduler'
import { explore, TestScheduler } from '@x/scheduler/testing'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { failure, range, tempDir } from '#test-support'
import { skipOnWindows } from '#test-support/systems'
import { watchWarnings } from '#test-support/warnings'
import { stats } from './stores.fixture.mjs'

const HOUR = 3_600_000
const nothing = () => {}
const fail = () => Promise.reject(new Error('boom'))
/** A wait that no cancellation ends, and over which virtual time can jump. */
const stubborn = (ms) => shield(() => delay(ms))
const messages = (warnings) => warnings.map(({ message }) => message)
const codes = (warnings) => warnings.map(({ code }) => code)

/** Knows the timers that are set. */
class Clock extends TestScheduler {
  timers = new Set()
  setTimer(ms, fire) {
    const timer = { ms }
    this.timers.add(timer)
    const clear = super.setTimer(ms, () => fire(void this.timers.delete(timer)))
    return () => clear(void this.timers.delete(timer))
  }
}

function virtual(body) {
  const scheduler = new Clock()
  return run(() => body(scheduler), { scheduler })
}

async function withJobs(values, { dir = tempDir(), ...options } = {}) {
  const jobs = await diskChannel({ dir, codec: jsonCodec(), sync: false, ...options })
  onTestFinished(() => jobs.disconnect())
  await jobs.sendMany(values)
  return jobs
}

async function closedWith(values, options) {
  const jobs = await withJobs(values, options)
  await jobs.close()
  return jobs
}

test('it refuses a handler that is none, and options that are no object', async () => {
  const jobs = await closedWith([1])
  await expect(jobs.work({ concurrency: 2 })).rejects.toThrow('The handler must be a function')
  await expect(jobs.work(nothing, 8)).rejects.toThrow('{ concurrency: 8 }')
})

describe('the warning of a failure', () => {
  test.each([
    [999, '999 ms'],
    [1000, '1 s'],
    [119_000, '119 s'],
    [120_000, '2 min'],
  ])('tells a pause of %d ms as %s', async (ms, words) => {
    const [jobs, warnings, stop] = [await withJobs([1]), watchWarnings(), new AbortController()]
    await failure(jobs.work(() => fail(stop.abort()), { delay: () => ms, signal: stop.signal }))
    expect(messages(warnings)).toEqual([expect.stringContaining(`comes again in ${words}: `)])
  })

  test('says so if the job had its verdict, and `when` is not asked', async () => {
    const [jobs, warnings, when] = [await closedWith([1]), watchWarnings(), vi.fn()]
    await jobs.work((_, delivery) => delivery.ack().then(fail), { when })
    expect([messages(warnings), when.mock.calls]).toEqual([
      [expect.stringContaining('and had its verdict already: Error: boom')],
      [],
    ])
  })
})

test('a job that throws nothing at its last attempt is buried at once, and says so', async () => {
  const jobs = await closedWith([1], { maxDeliveries: 1 })
  await jobs.work(() => Promise.reject(), { onError: nothing })
  expect((await jobs.deadLetters(1))[0].reason).toMatch(/Its last error: undefined$/)
})

describe('a callback', () => {
  test('that hangs is waited for, up to 30 s', async () => {
    const [jobs, warnings, asked] = [await closedWith([1]), watchWarnings(), new Latch()]
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
    onTestFinished(() => vi.useRealTimers())
    const onError = () => new Promise(() => asked.open())
    const worker = jobs.work(fail, { onError, when: () => false })
    await asked.wait()
    await vi.advanceTimersByTimeAsync(29_990)
    expect(warnings).toEqual([])
    await vi.advanceTimersByTimeAsync(20)
    await worker
    expect([messages(warnings), await jobs.stats()]).toEqual([
      [expect.stringContaining('The onError of work failed: TimeoutError')],
      stats({ dead: 1 }),
    ])
  })

  test('that hangs does not hold up a stop beyond the grace', async () => {
    const [jobs, stop] = [await withJobs([1]), new AbortController()]
    const warnings = watchWarnings()
    const onError = () => new Promise(() => stop.abort())
    await failure(jobs.work(fail, { onError, when: () => false, grace: 1, signal: stop.signal }))
    expect([messages(warnings), await jobs.stats()]).toEqual([
      [expect.stringContaining('work has stopped')],
      stats({ dead: 1 }),
    ])
  })

  test('still decides on a job that timed out and ends after the grace of a stop', async () => {
    const [jobs, warnings, stop] = [await withJobs([1]), watchWarnings(), new AbortController()]
    const handler = () => stubborn(1200, stop.abort()).then(fail)
    const options = { timeout: 500, grace: 1000, signal: stop.signal }
    await virtual(() =>
      failure(jobs.work(handler, { ...options, onError: fail, when: () => false })),
    )
    expect(messages(warnings)).toEqual([expect.stringContaining('The onError of work failed')])
    expect(await jobs.stats()).toEqual(stats({ dead: 1 }))
  })
})

describe('a stop', () => {
  test('that has to cancel one job of two leaves no timer', async () => {
    const [jobs, stop] = [await withJobs(['quick', 'slow']), new AbortController()]
    const both = new Latch()
    await virtual(async (clock) => {
      const handler = async (value) => {
        if (value === 'quick') return await both.wait()
        stop.abort()
        worker.cancel()
        both.open()
        await delay(Infinity)
      }
      const options = { concurrency: 2, timeout: HOUR, grace: 1000, signal: stop.signal }
      const worker = go(() => jobs.work(handler, options))
      await failure(worker.join())
      expect([...clock.timers]).toEqual([])
    })
    expect(await jobs.stats()).toEqual(stats({ ready: 1 }))
  })

  test('that needs none of its grace leaves no timer, whoever asks for it', async () => {
    const [jobs, stop] = [await withJobs([1]), new AbortController()]
    await virtual(async (clock) => {
      const handler = () => worker.cancel(stop.abort())
      const worker = go(() => jobs.work(handler, { timeout: HOUR, signal: stop.signal }))
      await failure(worker.join())
      expect([...clock.timers]).toEqual([])
    })
    expect([await jobs.count(), getEventListeners(stop.signal, 'abort')]).toEqual([0, []])
  })

  test('ends only when the last verdict is stored', async () => {
    const [dir, stop] = [tempDir(), new AbortController()]
    const jobs = await withJobs([1], { dir })
    const options = { when: () => false, onError: nothing, signal: stop.signal }
    await failure(jobs.work(() => fail(stop.abort()), options))
    expect(fs.readdirSync(join(dir, 'dead'))).toHaveLength(1)
  })

  test('does not give a job that was recalled by a disconnect a second grace', async () => {
    const [jobs, stop] = [await withJobs([1]), new AbortController()]
    const warnings = watchWarnings()
    const handler = async () => {
      stop.abort()
      await delay(Infinity).catch(() => stubborn(600))
      void jobs.disconnect()
      await stubborn(600)
    }
    await virtual(() => failure(jobs.work(handler, { grace: 1000, signal: stop.signal })))
    expect(codes(warnings)).toEqual(['X_JOB_ABANDONED'])
  })
})

test('a job that ends just as its grace does is acknowledged, or else was still running', async () => {
  const outcomes = new Set()
  const jobs = await withJobs([], { maxDeliveries: 1 })
  let job
  using _ = vi.spyOn(process, 'emitWarning').mockImplementation(() => outcomes.add(job.state))
  const attempt = async () => {
    const stop = new AbortController()
    await jobs.send(1)
    const handler = () => {
      job = currentTask()
      stop.abort()
      return delay(Infinity).catch(() => stubborn(1000))
    }
    await failure(jobs.work(handler, { grace: 1000, signal: stop.signal }))
  }
  await explore(attempt, { seeds: 20 })
  expect([outcomes.size > 0, outcomes.has('completed')]).toEqual([true, false])
})

describe('its places', () => {
  const count = (name) => {
    const within = (tasks) => tasks.flatMap((task) => [task, ...within(task.children)])
    return within(taskTree()).filter((task) => task.name === name).length
  }

  test('grow to any concurrency while jobs keep them busy', async () => {
    const jobs = await closedWith(range(300))
    const all = new Latch()
    let running = 0
    await jobs.work(() => (++running === 300 ? all.open() : all.wait()), { concurrency: Infinity })
    expect(await jobs.count()).toBe(0)
  })

  test('stop growing while 128 are idle', async () => {
    const jobs = await withJobs([0])
    const last = new Latch()
    const handler = (n) => (n < 200 ? void jobs.send(n + 1) : last.open())
    await using _ = go(() => jobs.work(handler, { concurrency: Infinity }))
    await last.wait()
    expect(count('worker')).toBeGreaterThanOrEqual(128)
    expect(count('worker')).toBeLessThan(140)
  })

  test('that become free together share one claim', async () => {
    const jobs = await withJobs(range(16))
    const all = new Latch()
    let running = 0
    const handler = () => (++running === 16 ? all.open() : all.wait())
    await using _ = go(() => jobs.work(handler, { concurrency: 16 }))
    await expect.poll(() => jobs.count(), { interval: 2, timeout: 50_000 }).toBe(0)
    expect(count('claim')).toBeLessThan(4)
    expect(formatTaskTree()).toContain('a job')
  })

  test('run jobs that have failed before side by side', async () => {
    const jobs = await closedWith(range(8))
    await Promise.all((await jobs.claimMany(8)).map((delivery) => delivery.retry()))
    const all = new Latch()
    let running = 0
    await jobs.work(() => (++running === 8 ? all.open() : all.wait()), { concurrency: 8 })
    expect(await jobs.count()).toBe(0)
  })
})

test('it warns once each time that its folder is away, and tries again every 500 ms', async () => {
  skipOnWindows('Windows cannot move a folder whose files are open')
  const [dir, away] = [join(tempDir(), 'jobs'), join(tempDir(), 'away')]
  const jobs = await withJobs([1], { dir, onError: nothing })
  const warnings = watchWarnings()
  await virtual(async (clock) => {
    await jobs.send(2, { delay: HOUR })
    await jobs.close()
    let pauses = 0
    const setTimer = clock.setTimer.bind(clock)
    clock.setTimer = (ms, fire) => {
      if (ms === 500 && ++pauses % 3 === 0) fs.renameSync(away, dir)
      return setTimer(ms, fire)
    }
    // A letter that cannot be written makes the next claim fail, once nothing else is left.
    const handler = () => fail(fs.renameSync(dir, away))
    await jobs.work(handler, { onError: nothing, when: () => false })
    expect(pauses).toBe(6)
  })
  expect(codes(warnings)).toEqual(['X_CHANNEL_AWAY', 'X_CHANNEL_AWAY'])
  expect(await jobs.stats()).toEqual(stats({ dead: 2 }))
})
