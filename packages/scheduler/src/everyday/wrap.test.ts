import {
  CancelledError,
  currentTask,
  delay,
  go,
  PoolClosedError,
  TaskGroup,
  taskTree,
  withTimeout,
} from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { cancelAtEveryStep, failure, script } from '#test-support'

const few = { seeds: 10 }
const boom = new Error('boom')

function newGroup() {
  const heard = []
  return { heard, group: new TaskGroup({ onError: (error) => heard.push(error) }) }
}

test('a wrapped call gives its value, at whichever step its caller is cancelled', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const add = new TaskGroup().wrap((a, b) => delay(3_600_000).then(() => a + b))
    return { body: () => add(1, 2), check: ({ value }) => expect(value).toBe(3) }
  }))

test('a wrapped call settles once its children have ended, in virtual time', () =>
  explore(async (clock) => {
    const call = new TaskGroup().wrap(() => void go(() => delay(3_600_000)))
    const result = call()
    expect(result).toBeInstanceOf(Promise)
    await withTimeout(1, () => result.then(() => {}).finally(() => {}))
    expect(clock.now()).toBe(3_600_000)
  }, few))

test.each([
  ['at once', () => Promise.reject(boom)],
  ['by a throw', () => expect.fail('boom')],
  ['later', () => delay(1).then(() => Promise.reject(boom))],
])('a call fails %s: that goes to onError only if nobody handles it', async (_when, fails) => {
  const { group, heard } = newGroup()
  const call = group.wrap(fails)
  const nothing = () => {}
  await expect(async () => await call()).rejects.toThrow('boom')
  await expect(async () => await call().then(nothing).finally(nothing)).rejects.toThrow('boom')
  await expect(Promise.all([call()])).rejects.toThrow('boom')
  await call().catch(nothing)
  expect(heard).toEqual([])
  call()
  call().then(nothing)
  call().finally(nothing).then(nothing)
  await group.close()
  expect(heard.map(({ message }) => message)).toEqual(['boom', 'boom', 'boom'])
})

test("only the error of a user's own callback is an unhandled rejection", async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import { delay, TaskGroup } from '@x/scheduler'
    process.on('unhandledRejection', (error) => console.log(error.message))
    const group = new TaskGroup()
    group.wrap(() => 1)().then(() => Promise.reject(new Error('my own')))
    const stuck = group.wrap(() => delay(Infinity))
    const drop = () => [stuck(), stuck().then(() => {}), stuck().finally(() => {})]
    drop()
    await group.close({ grace: 0 })
    drop()`,
  )
  expect(stdout).toBe('my own\n')
})

test('a caller who awaits learns of a cancellation and of a refusal', async () => {
  const { group, heard } = newGroup()
  let calls = 0
  const stuck = group.wrap(() => delay(Infinity, void calls++))
  const first = stuck()
  await group.close({ grace: 0 })
  expect(await failure(first)).toBeInstanceOf(CancelledError)
  expect(await failure(stuck())).toBeInstanceOf(PoolClosedError)
  expect([calls, heard, taskTree()]).toEqual([1, [], []])
})

test('name and signal are values, or functions of the arguments', async () => {
  const { group } = newGroup()
  const named = () => currentTask().name
  expect(await group.wrap(named)()).toBe('named')
  expect(await group.wrap(named, { name: 'fixed' })()).toBe('fixed')
  expect(await group.wrap(named, { name: (a, b) => a + b })('a', 'b')).toBe('ab')
  expect(await group.wrap(named, { name: () => undefined, signal: () => undefined })()).toBe(
    'named',
  )

  const client = new AbortController()
  const stuck = group.wrap(() => delay(Infinity), { signal: (signal) => signal })(client.signal)
  client.abort('left')
  await expect(stuck).rejects.toThrow('Cancelled: left')
  const never = group.wrap(() => expect.fail('It ran'), { signal: client.signal })
  await expect(never()).rejects.toThrow('Cancelled: left')
})

test('bad arguments are refused at once, and a bad option function fails only its call', async () => {
  const { group, heard } = newGroup()
  const never = () => expect.fail('It ran')
  expect(() => group.wrap('handler')).toThrow('What to wrap must be a function')
  expect(() => group.wrap(never, { signal: new AbortController() })).toThrow('signal must be')
  await expect(group.wrap(never, { signal: () => 7 })()).rejects.toThrow('signal must be')
  group.wrap(never, { name: (request) => request.url })()
  await group.close()
  expect(heard).toEqual([expect.any(TypeError)])
})

test('the wrapper has the name and length of its function, and passes this on', async () => {
  function onFailure(_error, _request, _response, _next) {
    return this
  }
  const app = { handle: new TaskGroup().wrap(onFailure) }
  expect([app.handle.name, app.handle.length]).toEqual(['onFailure', 4])
  expect(await app.handle()).toBe(app)
})
