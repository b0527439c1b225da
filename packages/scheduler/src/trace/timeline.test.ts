// Where the timeline puts each task and wait, and what it calls the tracks.
import { inspect } from 'node:util'
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { formatFoldedTasks, formatPresentWaits, startRecording } from '@x/scheduler/trace'
import { describe, expect, test } from 'vitest'
import { range } from '#test-support'

const virtually = (fn) => x.run(fn, { scheduler: new TestScheduler() })
const sleeper = (name, ms) => x.go(() => x.delay(ms), { name })

async function record(fn) {
  using recording = startRecording()
  await virtually(fn)
  return recording.stop()
}

const eventsOf = (trace, key, value) => trace.toJSON().traceEvents.filter((e) => e[key] === value)
const tracksOf = (trace, kind) => eventsOf(trace, 'cat', kind).map((e) => `${e.tid} ${e.name}`)

describe('the timeline', () => {
  test('names each track after its longest span, indented by its depth', async () => {
    const trace = await record(async () => {
      await sleeper('short', 1)
      await x.go(() => x.scope(() => sleeper('inner', 5)), { name: 'long' })
      await sleeper('short again', 1)
    })
    const names = eventsOf(trace, 'name', 'thread_name').map(({ tid, args }) => [tid, args.name])
    expect(names).toEqual([
      [1, 'main'],
      [2, '· long'],
      [3, '· · inner'],
    ])
  })

  test('puts a wait that overlaps another on a track below', async () => {
    const trace = await record(() => Promise.all([x.delay(2), x.delay(3)]))
    expect(tracksOf(trace, 'wait')).toEqual([
      '1 waiting for a delay of 2 ms',
      '2 waiting for a delay of 3 ms',
    ])
  })

  test('gives a task of no length a track that is free', async () => {
    const trace = await record(() => {
      x.go(() => {}, { name: 'instant' })
      sleeper('after', 1)
    })
    expect(tracksOf(trace, 'task')).toEqual(['1 main', '2 instant', '2 after'])
  })

  test('shows each clock as a process, and marks the start of one that begins at 0', async () => {
    using recording = startRecording()
    await x.run(x.yieldNow, { scheduler: { ...x.eventLoopScheduler } })
    await x.run(x.yieldNow)
    for (const ms of [1, 2]) await virtually(() => x.delay(ms))
    const trace = recording.stop()
    expect(eventsOf(trace, 'name', 'process_name').map(({ args }) => args.name)).toEqual([
      'Tasks',
      'Tasks on a clock of their own',
      'Tasks on a clock of their own',
    ])
    expect(eventsOf(trace, 'cat', 'task').map(({ pid }) => pid)).toEqual([1, 1, 2, 3])
    expect(eventsOf(trace, 'name', 'start').map(({ pid }) => pid)).toEqual([2, 3])
  })
})

describe('a recording', () => {
  test('is stopped by using, gives one trace, and says so when it is printed', async () => {
    let recording
    {
      using started = startRecording({ maxEvents: 5 })
      recording = started
      expect(inspect(recording)).toBe('Recording { maxEvents: 5, stopped: false }')
    }
    await x.yieldNow()
    const trace = recording.stop()
    expect([trace.waits(), recording.stop() === trace]).toEqual([[], true])
    expect(inspect(trace)).toBe('Trace { dropped: 0 }')
  })

  test('refuses a bare number for its options', () => {
    expect(() => startRecording(500)).toThrow('{ maxEvents: 10_000 }')
  })

  test('takes any name: a long one is cut, and one that is no string is written out', async () => {
    const trace = await record(() => {
      for (const name of [42, 'a'.repeat(200), 'b'.repeat(201)]) sleeper(name, 1)
    })
    const names = trace.waits().map(({ task }) => task)
    expect(names).toEqual(['42', 'a'.repeat(200), `${'b'.repeat(200)}…`])
  })

  test('counts a task without a name as its parent, and a worker of your own as itself', async () => {
    const trace = await record(() => {
      x.go(() => x.delay(2))
      x.scope(() => sleeper('worker', 1))
    })
    const delays = trace.waits().filter(({ waitingFor }) => waitingFor.includes('delay'))
    expect(delays.map(({ task }) => task)).toEqual(['main', 'worker'])
  })

  test('writes long times in seconds, and short ones with a tenth', async () => {
    const trace = await record(() => Promise.all([10_000, 9999, 1.25].map((ms) => x.delay(ms))))
    expect(String(trace).match(/^ *[\d.]+ m?s/gm)).toEqual([' 10.0 s', '9999 ms', ' 1.3 ms'])
  })
})

describe('the present', () => {
  test('keeps five like names apart, and folds six', () =>
    virtually(() => {
      for (const i of range(5)) sleeper(`client ${i}`, 1)
      expect(formatFoldedTasks().split('\n')).toHaveLength(6)
      sleeper('client 5', 1)
      expect(formatFoldedTasks().split('\n')[1]).toContain('6 × client #')
    }))

  test('shows the largest groups, where it cannot show them all', () =>
    virtually(() => {
      for (const name of 'abcdefghijklmnopqrstuzz') sleeper(name, 1)
      const lines = formatFoldedTasks().split('\n')
      expect([lines[1].split(':')[0], lines.at(-1)]).toEqual(['  2 × z', '  … and 2 more tasks'])
    }))

  test('lists a wait for another task, with its length', () =>
    virtually(async () => {
      const slow = sleeper('slow', 50)
      await x.delay(10)
      x.go(() => slow.join(), { name: 'joiner' })
      await x.delay(20)
      expect(formatPresentWaits()).toMatch(/20 ms +1 +joiner +task "slow"/)
    }))
})
