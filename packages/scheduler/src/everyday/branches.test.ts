import {
  all,
  any,
  CancelledError,
  currentTask,
  delay,
  go,
  race,
  run,
  Semaphore,
  shield,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test, vi } from 'vitest'
import { cancelAtEveryStep, failure, script } from '#test-support'

const few = { seeds: 10 }
const after = (ms, value) => () => delay(ms).then(() => value)
const failsAfter = (ms, error) => () => delay(ms).then(() => Promise.reject(error))
const slowToStop = (log) => () =>
  delay(Infinity).finally(() => shield(() => delay(5)).then(() => log.push('stopped')))
const boom = new Error('boom')

test('all gives the results in order, and runs the functions side by side', () =>
  explore(async (clock) => {
    expect(await all([after(20, 'a'), after(10, 'b'), () => 3])).toEqual(['a', 'b', 3])
    expect([clock.now(), await all([])]).toEqual([20, []])
  }, few))

test('a failure in all cancels the rest, waits for them, and keeps their failures', () =>
  explore(async () => {
    const log = []
    expect([await failure(all([slowToStop(log), failsAfter(1, boom)])), log]).toEqual([
      boom,
      ['stopped'],
    ])
    const second = new Error('second')
    const untidy = () => delay(9).finally(() => Promise.reject(second))
    expect((await failure(all([untidy, failsAfter(1, boom)]))).errors).toEqual([boom, second])
  }, few))

test('race settles as the first does, once the losers have ended', () =>
  explore(async (clock) => {
    const log = []
    expect(await race([slowToStop(log), after(10, 'won'), failsAfter(20, boom)])).toBe('won')
    expect([log, clock.now()]).toEqual([['stopped'], 15])
    expect(await failure(race([after(10), failsAfter(5, boom)]))).toBe(boom)
  }, few))

test('the loser of a race takes nothing later', async () => {
  const permits = new Semaphore(1)
  await permits.lock()
  expect(await race([() => permits.lock(), () => 'first'])).toBe('first')
  permits.unlock()
  expect(permits.available).toBe(1)
})

test("a loser's value goes to onDiscard, and its failure fails the race", () =>
  explore(async () => {
    const discarded = []
    const onDiscard = (value) => delay(1).then(() => discarded.push(value))
    expect(await race([() => shield(after(9, 'late')), after(1, 'won')], { onDiscard })).toBe('won')
    const lost = race([() => shield(failsAfter(9, boom)), after(1, 'void')], { onDiscard })
    expect([await failure(lost), discarded]).toEqual([boom, ['late', 'void']])
  }, few))

test('any gives the first success, or every error in order', () =>
  explore(async () => {
    const log = []
    const childFails = () => void go(failsAfter(2, boom))
    expect(await any([failsAfter(1, boom), childFails, after(5, 'ok'), slowToStop(log)])).toBe('ok')
    expect(log).toEqual(['stopped'])
    const error = await failure(any([failsAfter(9, 'a'), failsAfter(1, 'b')]))
    expect([error.name, error.errors]).toEqual(['AggregateError', ['a', 'b']])
    expect(await failure(any([]))).toBeInstanceOf(AggregateError)
  }, few))

test('any warns of a failure in the clean-up of a loser, and of no other', async () => {
  using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const untidy = () => delay(Infinity).finally(() => Promise.reject(boom))
  expect(await any([async () => 1, () => Promise.reject(new Error('plain')), untidy])).toBe(1)
  expect(warned.mock.calls).toEqual([[boom]])
})

test.each([all, race, any])(
  '%o refuses promises, and starts nothing when cancelled',
  async (helper) => {
    await expect(helper([Promise.resolve()])).rejects.toThrow('Write () => call()')
    const branch = vi.fn()
    await expect(helper([branch], { signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
    expect(branch).not.toHaveBeenCalled()
    const stop = new AbortController()
    const pending = run(() => helper([after(Infinity)], { signal: stop.signal }))
    stop.abort('enough')
    await expect(pending).rejects.toThrow('enough')
  },
)

test.each([race, any])('%o, cancelled at any step, accounts for every value', (helper) =>
  cancelAtEveryStep({ explore, go }, () => {
    const [made, kept] = [[], []]
    const branch = (ms, name) => () => delay(ms).then(() => made.push(name) && name)
    return {
      body: async () => {
        const onDiscard = (value) => kept.push(value)
        kept.push(await helper([branch(1, 'a'), branch(1, 'b'), branch(2, 'c')], { onDiscard }))
      },
      check: () => expect(kept.sort()).toEqual(made.sort()),
    }
  }),
)

test('all, cancelled at any step, gives everything or throws', () =>
  cancelAtEveryStep({ explore, go }, () => ({
    body: () => all([after(1, 'a'), after(1, 'b'), after(2, 'c')]),
    check: ({ cancelled, value }) => expect(value).toEqual(cancelled ? undefined : ['a', 'b', 'c']),
  })))

test('a loop of races against waits that never end keeps nothing', async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import { abortable, Latch, race, run } from '@x/scheduler'
    const [never, latch, { signal }] = [new Promise(() => {}), new Latch(), new AbortController()]
    const heapAfter = async (count) => {
      for (let i = 0; i < count; i++)
        await race([() => abortable(never), () => latch.wait(), () => i], { signal })
      gc()
      return process.memoryUsage().heapUsed
    }
    await run(async () => console.log(-(await heapAfter(2000)) + (await heapAfter(30_000))))`,
  )
  expect(Number.parseInt(stdout, 10)).toBeLessThan(600_000)
})

test('a branch that throws at once ends the race before the later ones start', async () => {
  const later = vi.fn()
  const throws = () => {
    throw boom
  }
  expect([await failure(race([throws, later])), later.mock.calls]).toEqual([boom, []])
})

test('a branch that cancels itself drops out, and a race with none left is cancelled', () =>
  explore(async () => {
    const quits = () => delay(1, currentTask().cancel())
    expect(await race([quits, after(5, 'won')])).toBe('won')
    const error = await failure(race([quits, quits]))
    expect(error).toBeInstanceOf(CancelledError)
    expect(error.message).toContain('every branch of race cancelled itself')
  }, few))

test.each([race, any])(
  '%o keeps a value that a branch has taken in spite of the cancellation',
  (helper) =>
    explore(async () => {
      const stop = new AbortController()
      go(() => delay(3).then(() => stop.abort()))
      const branches = [after(Infinity), () => shield(after(5, 'taken'))]
      expect(await helper(branches, { signal: stop.signal })).toBe('taken')
    }, few),
)
