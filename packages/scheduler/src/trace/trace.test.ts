import { hasSubscribers } from 'node:diagnostics_channel'
import * as x from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { formatFoldedTasks, formatPresentWaits, startRecording } from '@x/scheduler/trace'
import { buildSync } from 'esbuild'
import { describe, expect, test } from 'vitest'
import { range, script } from '#test-support'

const virtually = (fn, seed) => x.run(fn, { scheduler: new TestScheduler({ seed }) })
const slicesOf = (trace) =>
  JSON.parse(JSON.stringify(trace)).traceEvents.filter((e) => e.ph === 'X')

async function record(fn, options, seed) {
  using recording = startRecording(options)
  await virtually(fn, seed)
  return recording.stop()
}

/** A random tree of tasks, scopes and overlapping waits. */
async function randomWork(depth = 0, mutex = new x.Mutex()) {
  const below = (limit) => Math.floor(x.currentScheduler().random() * limit)
  const deeper = () => randomWork(depth + 1, mutex)
  for (const _ of range(1 + below(3))) {
    const kind = below(depth < 3 ? 6 : 3)
    if (kind === 0) await x.delay(below(5))
    else if (kind === 1) await mutex.withLock(() => x.delay(below(3)))
    else if (kind === 2) await Promise.all([x.delay(1 + below(5)), x.delay(1 + below(5))])
    else if (kind === 3) x.go(deeper, { name: `task ${below(99)}` })
    else if (kind === 4) await x.withTimeout(1000, deeper)
    else await x.map(range(3), deeper)
  }
}

describe('waits', () => {
  test('are summed by the names that were given, largest total first', async () => {
    const trace = await record(() => {
      const lock = new x.Mutex({ name: 'db' })
      const query = () => x.retry(() => lock.withLock(() => x.delay(10)))
      for (const _ of range(2))
        x.go(() => x.withTimeout(500, () => x.map([1, 2], () => query())), { name: 'request' })
      x.go(() => x.delay(7), { name: 'worker' })
    })
    expect(trace.waits()).toEqual([
      { task: 'request', waitingFor: 'mutex "db"', count: 3, total: 60, max: 30 },
      { task: 'request', waitingFor: 'a delay of 10 ms', count: 4, total: 40, max: 10 },
      { task: 'worker', waitingFor: 'a delay of 7 ms', count: 1, total: 7, max: 7 },
    ])
    expect(String(trace).split('\n')).toEqual([
      'total  count  longest  task     waiting for',
      '60 ms      3    30 ms  request  mutex "db"',
      '40 ms      4    10 ms  request  a delay of 10 ms',
      ' 7 ms      1     7 ms  worker   a delay of 7 ms',
    ])
  })

  test('count with their part within each of two recordings', async () => {
    const totals = await virtually(async () => {
      const pool = new x.TaskPool({ workers: 1 })
      for (const name of ['runs', 'queued']) pool.schedule(() => x.delay(100), { name })
      await x.delay(10)
      using first = startRecording()
      await x.delay(20)
      using second = startRecording()
      await x.delay(30)
      first.stop()
      await x.delay(50)
      const totalOf = (trace, name) => trace.waits().find(({ task }) => task === name).total
      return [first.stop(), second.stop()].map((t) => [totalOf(t, 'runs'), totalOf(t, 'queued')])
    })
    expect(totals).toEqual([
      [50, 50],
      [70, 70],
    ])
    for (const name of ['task:start', 'task:end', 'wait:start', 'wait:end'])
      expect(hasSubscribers(`@x/scheduler:${name}`)).toBe(false)
  })

  test('outside any task count too, ended or not', async () => {
    using recording = startRecording()
    const latch = new x.Latch({ name: 'later' })
    const pending = latch.wait()
    await x.delay(1)
    const waits = recording.stop().waits()
    expect(waits.map(({ task, waitingFor, count }) => [task, waitingFor, count]).sort()).toEqual([
      ['(no task)', 'a delay of 1 ms', 1],
      ['(no task)', 'latch "later"', 1],
    ])
    latch.open()
    await pending
  })

  test.each([
    [30, 31, 'request 29'],
    [31, 2, 'request #'],
  ])('of %i names take %i lines of the table', async (count, lines, shown) => {
    const trace = await record(() => {
      for (const i of range(count)) x.go(() => x.delay(1), { name: `request ${i}` })
    })
    expect(trace.waits()).toHaveLength(count)
    expect(String(trace).split('\n')).toHaveLength(lines)
    expect(String(trace)).toContain(shown)
  })
})

describe('a recording', () => {
  test.each([
    [201, 0, 1],
    [200, 1, 2],
    [3, 198, 199],
  ])('of %i events drops %i, and keeps the newest', async (maxEvents, dropped, oldest) => {
    const work = async () => {
      for (let ms = 1; ms <= 200; ms++) await x.delay(ms)
    }
    const trace = await record(work, { maxEvents })
    expect(trace.dropped).toBe(dropped)
    expect(slicesOf(trace)).toHaveLength(maxEvents)
    expect(trace.waits().at(-1).total).toBe(oldest)
    expect(String(trace).includes('Raise maxEvents')).toBe(dropped > 0)
  })

  test.each([0, -1, 1.5, '9', Number.NaN])('refuses a maxEvents of %s', (maxEvents) => {
    expect(() => startRecording({ maxEvents })).toThrow('maxEvents')
    expect(hasSubscribers('@x/scheduler:task:end')).toBe(false)
  })

  test('keeps no result, no error and no long name alive', async () => {
    const { stdout } = await script(
      import.meta.dirname,
      `import { setFlagsFromString } from 'node:v8'
      import { runInNewContext } from 'node:vm'
      import { go, yieldNow } from '@x/scheduler'
      import { startRecording } from '@x/scheduler/trace'
      setFlagsFromString('--expose-gc')
      const heap = () => (runInNewContext('gc')(), process.memoryUsage().heapUsed)
      const large = (i) => Buffer.alloc(200_000, String(i)).toString()
      const recording = startRecording()
      const before = heap()
      for (let i = 0; i < 200; i++) {
        const work = () => yieldNow().then(() => (i % 2 ? large(i) : Promise.reject(large(i))))
        await go(work, { name: large(i) }).catch(() => {})
      }
      console.log(heap() - before, recording.stop().waits().length)`,
    )
    const [growth, rows] = stdout.split(' ').map(Number)
    expect(growth).toBeLessThan(5e6)
    expect(rows).toBeGreaterThan(200)
  })

  test('is in no bundle that does not import it', () => {
    const bundle = (contents) =>
      buildSync({
        stdin: { contents, resolveDir: import.meta.dirname },
        bundle: true,
        platform: 'node',
        write: false,
      }).outputFiles[0].text
    expect(bundle("export * from '@x/scheduler'")).not.toContain('traceEvents')
    expect(bundle("export * from '@x/scheduler/trace'")).toContain('traceEvents')
  })
})

describe('the timeline', () => {
  test('has waits and scopes on the track of their task, and children below it', async () => {
    const trace = await record(async () => {
      for (const name of ['a', 'b']) x.go(() => x.scope(() => x.delay(5)), { name })
      await x.delay(6)
      x.go(() => x.delay(1), { name: 'c' })
    })
    expect(slicesOf(trace).map((e) => [e.tid, e.ts, e.dur, e.name].join())).toEqual([
      '1,0,7000,main',
      '2,0,5000,a',
      '3,0,5000,b',
      '1,0,6000,waiting for a delay of 6 ms',
      '2,0,5000,scope',
      '3,0,5000,scope',
      '2,0,5000,waiting for a delay of 5 ms',
      '3,0,5000,waiting for a delay of 5 ms',
      '3,6000,1000,c',
      '3,6000,1000,waiting for a delay of 1 ms',
    ])
  })

  test.each(range(20))('of seed %i is the same each time, and its slices nest', async (seed) => {
    const trace = await record(() => randomWork(), undefined, seed)
    expect(JSON.stringify(await record(() => randomWork(), undefined, seed))).toBe(
      JSON.stringify(trace),
    )
    const open = new Map()
    for (const { tid, ts, dur, cat } of slicesOf(trace).filter(({ dur }) => dur > 0)) {
      const outer = (open.get(tid) ?? []).filter(({ end }) => end > ts)
      expect(outer.every((one) => one.end >= ts + dur && one.cat === 'task')).toBe(true)
      open.set(tid, [...outer, { end: ts + dur, cat }])
    }
    const named = trace.toJSON().traceEvents.filter(({ name }) => name === 'thread_name')
    expect(named.map(({ tid }) => tid)).toEqual(expect.arrayContaining([...open.keys()]))
  })

  test('takes a tree of any depth, and marks what has not ended', async () => {
    const nest = (left) => x.go(() => x.proceed().then(() => (left ? void nest(left - 1) : last())))
    const { promise, resolve } = deferred()
    const last = () => {
      resolve()
      return x.delay(60_000)
    }
    const root = nest(20_000)
    await promise
    const slices = slicesOf(startRecording().stop())
    expect(slices.filter(({ args }) => args.outcome === 'unfinished')).toHaveLength(20_001)
    expect(formatFoldedTasks().split('\n')).toHaveLength(201)
    await root.stop()
  })
})

function deferred() {
  let resolve
  const promise = new Promise((done) => {
    resolve = done
  })
  return { promise, resolve }
}

describe('the present', () => {
  const during = (start, look) =>
    virtually(async () => {
      await using _ = x.go(start, { name: 'server' })
      await x.delay(100)
      return look().split('\n')
    })
  const never = (what) => x.suspend(what, () => {})
  const serve = async () => {
    x.go(() => never('a signal'), { name: 'watch' })
    await x.delay(30)
    for (const i of range(10_000)) {
      const read = () => x.withTimeout(900, () => never(`data from [2001:db8::${i}f]:${i}`))
      x.go(read, { name: `client ${crypto.randomUUID()}` })
    }
  }

  test('folds like tasks, with waits that began when nobody listened', async () => {
    expect(await during(serve, formatFoldedTasks)).toEqual([
      'main: running',
      '  server: waiting for its children',
      '    watch: waiting for a signal (100 ms)',
      '    10000 × client #: waiting for task "timeout 900 ms" (longest 70 ms)',
      '      10000 × timeout 900 ms: waiting for data from [#:#::#]:# (longest 70 ms)',
    ])
  })

  test('lists the waits, the longest first', async () => {
    expect(await during(serve, formatPresentWaits)).toEqual([
      'longest  count  task      waiting for',
      ' 100 ms      1  watch     a signal',
      '  70 ms  10000  client #  data from [#:#::#]:#',
    ])
  })

  test.each([formatFoldedTasks, formatPresentWaits])(
    'fits a screen whatever the names, and writes out control codes',
    async (format) => {
      const letters = (i) => [...`${i}`].map((digit) => 'abcdefghij'[digit]).join('')
      const start = () => {
        for (const i of range(500))
          x.go(() => never('\x9b2J\n'), { name: `\x1b[31m ${letters(i)} ${'x'.repeat(999)}` })
      }
      const lines = await during(start, format)
      expect(lines.length).toBeLessThan(35)
      expect(lines.at(-1)).toMatch(/… and 4\d\d more/)
      expect(lines.filter((line) => /\p{Cc}/u.test(line) || line.length > 200)).toEqual([])
    },
  )
})
