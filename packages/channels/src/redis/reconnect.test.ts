// When a call tries again, on which connection, and when it gives up.
import { go } from '@x/scheduler'
import { describe, expect, test, vi } from 'vitest'
import { failure, hasTool, range } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { stats } from '../durable/stores.fixture.mjs'
import { behindFront, soon } from './front.fixture.mjs'
import { BACK_OFF, POLL, stopTime } from './time.fixture.mjs'

const DAY = 86_400_000
const LOADING = 'LOADING Redis is loading the dataset in memory'
const SILENT = {
  code: 'ERR_REDIS_UNREACHABLE',
  message: expect.stringMatching(/no answer in 5000 ms/),
}

async function inStoppedTime(options, ...stoppedTimers) {
  const time = stopTime(...stoppedTimers)
  return { time, ...(await behindFront(options)) }
}

describe.skipIf(!hasTool('redis-server'))('a call that Redis does not serve', () => {
  test.each([
    [LOADING, 'ERR_REDIS_UNREACHABLE', 1],
    ['BUSY Redis is busy running a script', 'ERR_REDIS_UNREACHABLE', 1],
    ['READONLY You cannot write against a replica', 'ERR_REDIS_UNREACHABLE', 2],
    ['MASTERDOWN Link with MASTER is down', 'ERR_REDIS_UNREACHABLE', 2],
    ['OOM command not allowed', 'ERR_REDIS_REFUSED', 1],
  ])('after %s gives up with %s, and goes on with connection %i', async (reply, code, accepted) => {
    const { node, jobs } = await behindFront({ reconnectTimeout: 0 })
    void node.plan('refuse', reply)
    expect(await failure(jobs.count())).toMatchObject({
      code,
      message: expect.stringContaining(reply),
    })
    expect([await jobs.count(), node.accepted]).toEqual([0, accepted])
    await soon(() => node.connections === 1)
  })

  test('leaves a former primary only when the other commands there have their answers', async () => {
    const { node, jobs } = await behindFront({ reconnectTimeout: 0 })
    await jobs.count()
    const scripts = [node.next(), node.next()]
    const [refused, served] = [failure(jobs.count()), jobs.count()]
    ;(await scripts[0]).refuse('READONLY not here')
    await refused
    ;(await scripts[1]).pass()
    expect(await served).toBe(0)
    await soon(() => node.connections === 0)
  })

  test.each([
    ['count', (jobs) => jobs.count()],
    ['send', (jobs) => jobs.send('job')],
  ])('%s pauses longer each time, and starts afresh after a success', async (_, call) => {
    const { node, jobs, time } = await inStoppedTime({}, ...BACK_OFF)
    for (const pauses of [BACK_OFF, BACK_OFF.slice(0, 1)]) {
      for (const _ of pauses) void node.plan('refuse', LOADING)
      const result = call(jobs)
      for (const pause of pauses) await time.reach(pause).then(() => time.fire(pause))
      await result
    }
    expect(node.seen()).toHaveLength(6)
  })

  test('has a reconnectTimeout of its own, though the trouble began before it', async () => {
    const { node, jobs, time } = await inStoppedTime({ reconnectTimeout: 900 }, ...BACK_OFF)
    for (const _ of range(3)) void node.plan('refuse', LOADING)
    let hasFailed = false
    const early = failure(jobs.send('early')).finally(() => (hasFailed = true))
    await time.reach(20)
    time.pass(899)
    const late = jobs.send('late')
    time.fire(20)
    await time.reach(40)
    expect(hasFailed).toBe(false)
    time.pass(2)
    time.fire(40)
    expect(await early).toMatchObject({ code: 'ERR_REDIS_UNREACHABLE', unsent: ['early'] })
    await time.reach(80).then(() => time.fire(80))
    await late
    expect(await jobs.receiveMany(9)).toEqual(['late'])
  })

  test('that has waited for long is not failed for trouble that has passed', async () => {
    const { node, jobs, other, time } = await inStoppedTime({ reconnectTimeout: 900 }, POLL)
    void node.plan('refuse', LOADING)
    const received = jobs.receive()
    await soon(() => node.seen().length === 3 && time.pending(POLL)[0])
    time.pass(DAY)
    void node.plan('refuse', LOADING)
    await other.send('job')
    expect(await received).toBe('job')
  })

  test('is not held up by the pause after an earlier call that gave up', async () => {
    const { node, jobs, other, time } = await inStoppedTime({ reconnectTimeout: 0 }, 20)
    await other.send('job')
    void node.plan('loseAnswer')
    await failure(jobs.claim())
    await time.reach(20)
    expect(await jobs.claim()).toMatchObject({ value: 'job', attempt: 1 })
  })

  test('leaves it to the next call to hand back a lost message, if that is refused', async () => {
    const { node, jobs, other } = await behindFront()
    await other.send('job')
    void node.plan('loseAnswer')
    void node.plan('refuse', 'ERR no')
    expect(await failure(jobs.claim())).toMatchObject({ code: 'ERR_REDIS_REFUSED' })
    for (const _ of range(3)) expect(await jobs.stats()).toEqual(stats({ held: 1 }))
    expect(await jobs.claim()).toMatchObject({ value: 'job', attempt: 1 })
  })
})

describe.skipIf(!hasTool('redis-server'))('a connection to Redis whose answers are late', () => {
  /** A count whose command the server has not answered. */
  async function unanswered() {
    const all = await inStoppedTime({ reconnectTimeout: 0 })
    await all.jobs.count()
    all.node.forget()
    all.time.pass(1500)
    all.time.stall(0)
    const [script, count] = [all.node.next(), all.jobs.count()]
    const [socket] = all.node.clients
    return { ...all, ...(await script), count, socket, restarts: vi.spyOn(socket, 'setTimeout') }
  }

  test('writes nothing more after a second, since that would hide the silence', async () => {
    const { node, jobs, other, time, pass, count, socket } = await unanswered()
    time.pass(999)
    const second = jobs.count()
    await soon(() => node.seen().length === 2)
    time.pass(2)
    const [written, third] = [socket.bytesWritten, jobs.count()]
    for (const _ of range(2)) await other.count()
    expect(socket.bytesWritten).toBe(written)
    pass()
    expect(await Promise.all([count, second, third])).toEqual([0, 0, 0])
  })

  test('writes again as soon as one answer has come', async () => {
    const { node, jobs, time, pass, count } = await unanswered()
    const [script, second] = [node.next(), jobs.count()]
    await soon(() => node.seen().length === 2)
    time.pass(1001)
    pass()
    await count
    const third = jobs.count()
    await soon(() => node.seen().length === 3)
    ;(await script).pass()
    expect(await Promise.all([second, third])).toEqual([0, 0])
  })

  test('fails a send that it has held back as one that has not arrived', async () => {
    const { node, jobs, other, time, count } = await unanswered()
    time.pass(1001)
    const errors = Promise.all([count, jobs.send('job')].map(failure))
    await other.count()
    node.timeOut()
    expect(await errors).toMatchObject([SILENT, { ...SILENT, maybeSent: 0 }])
  })

  test('counts the silence anew after a stall of its own, three times in a row', async () => {
    const { node, time, count, restarts } = await unanswered()
    const isRestartedBy = (ms) => {
      restarts.mockClear()
      time.stall(ms)
      return restarts.mock.calls.length > 0
    }
    const stalls = [1999, 1999, 2001, 2001, 2001, 2001]
    expect(stalls.map(isRestartedBy)).toEqual([false, false, true, true, true, false])
    node.timeOut()
    expect(await failure(count)).toMatchObject(SILENT)
  })

  test('forgets its stalls at each answer', async () => {
    const { time, pass, count, restarts } = await unanswered()
    for (const _ of range(4)) time.stall(2001)
    pass()
    await count
    restarts.mockClear()
    time.stall(2001)
    expect(restarts).toHaveBeenLastCalledWith(5000)
  })

  test('is excused three timeouts in a row that follow a stall', async () => {
    const { node, jobs, time } = await inStoppedTime({ reconnectTimeout: 0 })
    async function sendThrough(timeouts) {
      const scripts = range(timeouts).map(() => node.next())
      const sent = Promise.allSettled([jobs.send('job')])
      for (const script of scripts) {
        await script
        time.stall(2001)
        node.timeOut()
      }
      return (await sent)[0].reason
    }
    expect([await sendThrough(3), await sendThrough(1)]).toEqual([undefined, undefined])
    expect(await sendThrough(4)).toMatchObject(SILENT)
  })
})

describe.skipIf(!hasTool('redis-server'))('work on Redis', () => {
  /** A worker that is busy with its only job, until `finish`. */
  async function working(options) {
    const [warnings, all] = [watchWarnings(), await inStoppedTime(options, ...BACK_OFF)]
    all.node.replies.WAIT = () => 1
    await all.jobs.send('job')
    let finish
    const stop = new AbortController()
    const handler = () => new Promise((resolve) => (finish = resolve))
    const worker = failure(go(() => all.jobs.work(handler, { signal: stop.signal })))
    await soon(() => finish)
    const end = () => {
      finish()
      stop.abort()
      return worker
    }
    return { ...all, warnings, end }
  }

  test('warns when any call has failed again after two seconds, and not at one silence', async () => {
    const { node, jobs, time, warnings, end } = await working()
    const [script, count] = [node.next(), jobs.count()]
    await script
    void node.plan('refuse', LOADING)
    node.timeOut()
    await time.reach(20)
    expect(warnings).toEqual([])
    time.fire(20)
    await time.reach(40)
    expect(warnings).toMatchObject([{ code: 'X_CHANNEL_AWAY' }])
    time.fire(40)
    await count.then(end)
  })

  test('does not take a close that lacks replicas for an outage', async () => {
    const options = { waitForReplicas: 1, reconnectTimeout: 3000 }
    const { node, jobs, time, warnings, end } = await working(options)
    node.replies.WAIT = () => 0
    const closed = failure(jobs.close())
    await time.reach(20)
    time.pass(3001)
    time.fire(20)
    expect([await closed, warnings]).toMatchObject([{ code: 'ERR_REDIS_UNREPLICATED' }, []])
    await end()
  })
})
