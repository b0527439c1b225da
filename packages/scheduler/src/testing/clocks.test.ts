import { setTimeout as sleep } from 'node:timers/promises'
import { abortable, delay, go, run, TimeoutError, withTimeout } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, onTestFinished, test, vi } from 'vitest'
import { failure, script } from '#test-support'

/** Real I/O as the scheduler sees it, on a real clock that the test moves itself. */
function slowWorld() {
  let seconds = 0
  const spy = vi.spyOn(process, 'uptime').mockImplementation(() => seconds)
  onTestFinished(() => spy.mockRestore())
  const turns = async () => {
    for (let turn = 0; turn < 4; turn++) await sleep(2)
  }
  return (ms) =>
    abortable(
      turns()
        .then(() => (seconds += ms / 1000))
        .then(turns),
    )
}

test('real I/O counts against a time limit only from the start of that limit', async () => {
  const io = slowWorld()
  const scheduler = new TestScheduler()
  await run(
    async () => {
      await io(5000)
      await withTimeout(2000, () => io(1900))
      expect(scheduler.now()).toBe(0)
      const tooSlow = () => io(2100).then(() => abortable(new Promise(() => {})))
      expect(await failure(withTimeout(2000, tooSlow))).toBeInstanceOf(TimeoutError)
      expect(scheduler.now()).toBe(2000)
    },
    { scheduler },
  )
})

test('a long limit ends an endless row of I/O with short limits', async () => {
  const io = slowWorld()
  const endless = async () => {
    for (;;) await withTimeout(2000, () => io(1000))
  }
  const error = await failure(
    run(() => withTimeout(5000, endless), { scheduler: new TestScheduler() }),
  )
  expect(error.timeout).toBe(5000)
})

test('delays keep their order and their times beside real I/O', async () => {
  const io = slowWorld()
  const scheduler = new TestScheduler()
  const times = []
  await run(
    async () => {
      for (const ms of [1000, 900]) {
        go(() => delay(ms).then(() => times.push(scheduler.now())))
        await io(400)
      }
      while (times.length < 2) await io(300)
    },
    { scheduler },
  )
  expect(times).toEqual([900, 1000])
})

test.each([
  ['after their reset', 'mock.timers.reset()'],
  ['while they are on', ''],
])('loaded under mock timers, it works %s', async (_, reset) => {
  const { stdout } = await script(
    import.meta.dirname,
    `
    import { mock } from 'node:test'
    mock.timers.enable()
    const { abortable, delay, map, run, withTimeout } = await import('@x/scheduler')
    const { TestScheduler } = await import('@x/scheduler/testing')
    await withTimeout(5, () => {})
    ${reset}
    await delay(0)
    await map(Array(100_000).fill(1), async (n) => n)
    const hang = () => withTimeout(5, () => abortable(new Promise(() => {})))
    await run(hang, { scheduler: new TestScheduler() }).catch((error) => console.log(error.code))`,
  )
  expect(stdout).toBe('ERR_TIMEOUT\n')
})

test('limits share no timer while a fake clock stands still', async () => {
  vi.useFakeTimers({ toFake: ['performance'] })
  onTestFinished(() => void vi.useRealTimers())
  const log = []
  const first = withTimeout(50, () => delay(Infinity)).catch(() => log.push('first'))
  // Node fires timers of one length in the order in which they were set.
  setTimeout(() => log.push('between'), 50)
  await withTimeout(50, () => delay(Infinity)).catch(() => log.push('second'))
  await first
  expect(log).toEqual(['first', 'between', 'second'])
})

test('a delay that is cancelled under fake timers clears its real timer', async () => {
  const { stdout, code } = await script(
    import.meta.dirname,
    `
    import { mock } from 'node:test'
    import { delay, go, withTimeout } from '@x/scheduler'
    const task = go(() => withTimeout(3_600_000, () => delay(3_600_000)))
    await delay(2)
    await withTimeout(1, () => {})
    mock.timers.enable()
    await task.stop()
    console.log(task.state)`,
  )
  expect([stdout, code]).toEqual(['cancelled\n', 0])
})
