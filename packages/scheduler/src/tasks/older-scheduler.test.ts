// A copy of @x/scheduler 0.2.0 in the same process, as a dependency's dependency would bring it.
import { describe, expect, test } from 'vitest'
import { script } from '#test-support'
import { hasRelease, released } from '#test-support/released'

/** Runs `body` with the two copies as `a` and `b`, and gives what it returns. */
async function withBoth(first, outer, body) {
  const urls = { old: released('0.2.0', 'scheduler'), new: '@x/scheduler' }
  const [second, inner] = [first, outer].map((copy) => (copy === 'old' ? 'new' : 'old'))
  const { stdout, stderr } = await script(
    import.meta.dirname,
    `const copies = {}
    copies.${first} = await import('${urls[first]}')
    copies.${second} = await import('${urls[second]}')
    const [a, b] = [copies.${outer}, copies.${inner}]
    console.log(JSON.stringify(await (async () => { ${body} })()))`,
  )
  expect(stderr).toBe('')
  return JSON.parse(stdout)
}

const ORDERS = ['old', 'new'].flatMap((first) => ['old', 'new'].map((outer) => [first, outer]))

describe.skipIf(!hasRelease('0.2.0'))('beside 0.2.0', () => {
  test.each(ORDERS)('%s is loaded first, and %s starts the task', async (first, outer) => {
    const seen = await withBoth(
      first,
      outer,
      `const seen = {}
      const task = a.go(async () => {
        await null
        seen.isSameTask = b.currentTask() === task
        seen.outside = b.outsideTask(() => a.currentTask() ?? 'none')
        await b.map([1, 2], () => a.retry(() => b.withTimeout(1e6, () => a.delay(Infinity))))
      }, { name: 'outer' })
      await b.yieldNow()
      seen.workers = b.taskTree()[0].children[0].children.length
      await task.stop()
      seen.state = task.state
      seen.timeout = await a.withTimeout(1, () => b.delay(Infinity)).catch((error) => error.code)
      seen.failure = await a.run(() => void b.go(() => Promise.reject('boom'))).catch(String)
      seen.hasLimit = await a.withTimeout(1e6, () => copies.new.timeLeft() <= 1e6)

      const mutex = new b.RecursiveMutex()
      let unlocked
      await a.run(async () => {
        await mutex.lock()
        unlocked = new Promise((resolve) => setImmediate(() => resolve(mutex.unlock())))
      })
      await unlocked

      // This ends only if the stream learns that the function of its owner has returned.
      await a.run(async () => {
        const stream = copies.new.mapStream([1], () => b.delay(Infinity))
        await a.withTimeout(1, () => stream.next()).catch(() => {})
      })
      return { ...seen, locked: mutex.locked, left: a.taskTree().length }`,
    )
    expect(seen).toEqual({
      isSameTask: true,
      outside: 'none',
      workers: 2,
      state: 'cancelled',
      timeout: 'ERR_TIMEOUT',
      failure: 'boom',
      hasLimit: true,
      locked: false,
      left: 0,
    })
  })

  test('a task that was running before this copy was loaded cancels its waits', async () => {
    const { stdout } = await script(
      import.meta.dirname,
      `const old = await import('${released('0.2.0', 'scheduler')}')
      const task = old.go(async () => {
        const { currentTask, delay, outsideTask } = await import('@x/scheduler')
        console.log(currentTask().name, outsideTask(() => old.currentTask()))
        setImmediate(() => task.cancel())
        await delay(Infinity)
      }, { name: 'early' })
      await task.catch(() => console.log(task.state))`,
    )
    expect(stdout).toBe('early undefined\ncancelled\n')
  })
})
