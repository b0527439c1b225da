import { any, DeadlockError, delay, go, outsideTask, race, TaskPool } from '@x/scheduler'
import { expect, test } from 'vitest'
import { range } from '#test-support'

const turns = async () => {
  for (const _ of range(5)) await new Promise(setImmediate)
}

/** Runs `wait` in the only worker, with a way to join a job that is queued behind it. */
async function outcome(wait) {
  const tasks = new TaskPool({ workers: 1, onError() {} })
  const join = (options) => outsideTask(() => tasks.schedule(() => 'inner')).join(options)
  const result = await tasks.schedule(() => wait(join)).catch((error) => error)
  await tasks.idle()
  return result
}

const late = () => delay(30).then(() => 'went on')
const ifCancelled = (error) => (error instanceof DeadlockError ? error : 'went on')
const heartbeat = async () => {
  for (;;) await delay(10)
}

test.each([
  ['a race with a delay', (join) => race([join, late])],
  ['a race with a foreign promise', (join) => race([join, () => turns().then(() => 'went on')])],
  ['any', (join) => any([join, late])],
  ['a race within a race', (join) => race([() => race([join, join]), late])],
  ['Promise.race', (join) => Promise.race([join(), late()])],
  ['a signal', (join) => join({ signal: AbortSignal.timeout(30) }).catch(ifCancelled)],
  [
    'a watchdog',
    (join) => {
      const waiting = go(() => join())
      go(() => late().then(() => waiting.cancel()))
      return waiting.catch(ifCancelled)
    },
  ],
])('a wait that %s ends is no deadlock', async (_, wait) => {
  expect(await outcome(wait)).toBe('went on')
})

test.concurrent.each([
  ['a race of such waits', (join) => race([join, join])],
  ['a race with an endless delay', (join) => race([join, () => delay(Infinity)])],
  ['Promise.all with a delay', (join) => Promise.all([join(), late()])],
  ['a signal that never aborts', (join) => join({ signal: new AbortController().signal })],
  ['a heartbeat in a child', (join) => go(heartbeat) && join()],
  ['a heartbeat in the job itself', (join) => Promise.all([join(), heartbeat()])],
])('%s does not hide a deadlock', async (_, wait) => {
  expect(await outcome(wait)).toBeInstanceOf(DeadlockError)
})

test('a deadlock is found once the other branch of any has failed', async () => {
  const fails = () => turns().then(() => Promise.reject('no'))
  const { errors } = await outcome((join) => any([join, fails]))
  expect(errors).toEqual([expect.any(DeadlockError), 'no'])
})
