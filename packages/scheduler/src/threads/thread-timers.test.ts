// What a pool does when a thread takes its time, and when it holds the process open. The pool's own
// timers fire here only when a test says so.
import { createHook } from 'node:async_hooks'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { existsSync, writeFileSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import timers from 'node:timers'
import { go, threadPool } from '@x/scheduler'
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { failure, literal, range, tempDir } from '#test-support'

const pending = new Set()
const real = { setTimeout: timers.setTimeout, clearTimeout: timers.clearTimeout }
Object.assign(timers, {
  setTimeout(callback, ms) {
    const timer = { callback, ms, holds: true, unref: () => Object.assign(timer, { holds: false }) }
    pending.add(timer)
    return timer
  },
  clearTimeout: (timer) => pending.delete(timer),
})
syncBuiltinESMExports()

/** The threads and ports that were made during the test. */
let handles = []
const hook = createHook({
  init: (_id, type, _trigger, handle) =>
    /^(WORKER|MESSAGEPORT)$/.test(type) && handles.push(handle),
}).enable()

beforeEach(() => {
  pending.clear()
  handles = []
})
afterAll(() => {
  hook.disable()
  Object.assign(timers, real)
  syncBuiltinESMExports()
})

const [STALL, EXIT, STOP, KILL, PATIENCE] = [10, 100, 1000, 500, 1500]
const lengths = () => [...pending].map(({ ms }) => ms)
const holdsProcess = () =>
  handles.some((handle) => handle.hasRef()) || [...pending].some(({ holds }) => holds)

function fire(ms) {
  const timer = [...pending].find((one) => one.ms === ms)
  pending.delete(timer)
  timer.callback()
}

const module = new URL('./work.fixture.mjs', import.meta.url)
const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 2 })
const newFlags = () => new Int32Array(new SharedArrayBuffer(16))
const begun = (flags) => until(() => Atomics.load(flags, 0))
const release = (flags) => Atomics.store(flags, 1, 1) && Atomics.notify(flags, 1)

/** After quick calls, the pool sends calls ahead. */
async function warmUp(work) {
  await Promise.all(range(100).map((i) => work.offload('add', [i, 1])))
  while (lengths().includes(STALL)) fire(STALL)
}

/**
 * Makes the calls that `list` gives, and one of `id` behind them. On a busy machine the pool may
 * not send them all at once, and then this tries again.
 */
async function sendAhead(work, list) {
  for (;;) {
    await warmUp(work)
    const flags = [newFlags(), newFlags()]
    // An argument is cloned when its call is sent.
    let wasSent = false
    const probe = Object.defineProperty({}, 'a', { get: () => (wasSent = true), enumerable: true })
    const calls = [...list(...flags), ['id', probe]]
    const tasks = calls.map(([name, ...args]) => go(() => work.offload(name, args)))
    if (wasSent) return { flags, tasks }
    for (const one of flags) release(one)
    await Promise.allSettled(tasks)
  }
}

function watchExits() {
  const exits = []
  const listener = ({ crashed }) => exits.push(crashed)
  subscribe('@x/scheduler:thread-exit', listener)
  onTestFinished(() => unsubscribe('@x/scheduler:thread-exit', listener))
  return exits
}

test('a thread holds the process open while it works or ends, and not while it is idle', async () => {
  const exits = watchExits()
  const work = threadPool(module, { size: 1 })
  await failure(work.offload('add', [() => {}]))
  expect(holdsProcess()).toBe(false)
  for (const _ of [1, 2]) {
    const call = work.offload('add', [1, 2])
    expect(holdsProcess()).toBe(true)
    await call
    expect(holdsProcess()).toBe(false)
  }
  const closing = [work.close(), work.close()]
  expect([lengths(), handles.some((handle) => handle.hasRef())]).toEqual([[STOP], true])
  await Promise.all(closing)
  expect([lengths(), holdsProcess(), exits]).toEqual([[], false, [false]])
})

test('a thread that does not end when it is asked is ended, and not waited for long', async () => {
  const exits = watchExits()
  const work = threadPool(module, { size: 1 })
  const flags = newFlags()
  await work.offload('blockLater', [flags])
  await begun(flags)
  const closing = work.close()
  fire(STOP)
  expect([lengths(), work.stats().threads]).toEqual([[EXIT], 1])
  fire(EXIT)
  await closing
  await until(() => exits.length)
})

describe('a call that is cancelled after it has started', () => {
  async function cancelled(work, name) {
    const flags = newFlags()
    const task = go(() => work.offload(name, [flags]))
    await begun(flags)
    await task.stop()
    return flags
  }

  test('keeps its thread if it ends in time, and close waits for that', async () => {
    const work = threadPool(module, { size: 1, killAfter: KILL })
    const flags = await cancelled(work, 'block')
    expect(lengths()).toEqual([KILL])
    const closing = work.close()
    expect(lengths()).toEqual([KILL])
    release(flags)
    await closing
    expect(lengths()).toEqual([])
  })

  test.each([
    ['can', 0],
    ['cannot', 20_000],
  ])(
    'keeps its thread if a reply that %s be read has come when the time is up',
    async (_, depth) => {
      const resourceLimits = { stackSizeMb: 64 }
      await using work = threadPool(module, { size: 1, killAfter: KILL, resourceLimits })
      const thread = await work.offload('id', [])
      const flags = newFlags()
      const task = go(() => work.offload('blockThenTell', [flags, depth]))
      await begun(flags)
      await task.stop()
      release(flags)
      // The event loop stands still until the thread has replied.
      Atomics.wait(flags, 2, 0)
      fire(KILL)
      expect(await work.offload('id', [])).toBe(thread)
    },
  )

  test('loses its thread otherwise, and the calls behind it run on a new one, in order', async () => {
    const exits = watchExits()
    await using work = threadPool(module, { size: 1, killAfter: KILL })
    await warmUp(work)
    const flags = newFlags()
    const task = go(() => work.offload('block', [flags]))
    const calls = range(100).map(() => work.offload('count', [flags, 2]))
    await begun(flags)
    await task.stop()
    fire(KILL)
    expect(lengths()).toContain(EXIT)
    expect(await Promise.all(calls)).toEqual(range(100))
    expect([exits, lengths().includes(EXIT)]).toEqual([[true], false])
  })

  test('leaves no timer if its thread exits first', async () => {
    await using work = threadPool(module, { size: 1, killAfter: KILL })
    const { flags, tasks } = await sendAhead(work, (one) => [['blockThenExit', one]])
    await begun(flags[0])
    await tasks[0].stop()
    expect(lengths()).toEqual([STALL, KILL])
    release(flags[0])
    await tasks[1]
    expect(lengths()).toEqual([])
  })
})

describe('calls that were sent ahead', () => {
  test('are watched by one timer, for as long as there are any', async () => {
    await using work = threadPool(module, { size: 1 })
    const { flags, tasks } = await sendAhead(work, (...both) => both.map((one) => ['block', one]))
    expect(lengths()).toEqual([STALL])
    release(flags[0])
    await tasks[0]
    fire(STALL)
    expect(lengths()).toEqual([STALL])
    release(flags[1])
    await Promise.all(tasks)
    fire(STALL)
    expect(lengths()).toEqual([])
  })

  test('go back to the pool when the thread stalls, where they can be cancelled', async () => {
    await using work = threadPool(module, { size: 1 })
    const list = (one) => [['block', one], ...Array(3).fill(['count', one, 2])]
    const { flags, tasks } = await sendAhead(work, list)
    await begun(flags[0])
    fire(STALL)
    expect(lengths()).toEqual([])
    await tasks[2].stop()
    release(flags[0])
    expect([await tasks[1], await tasks[3]]).toEqual([0, 1])
  })
})

describe('a module that is still loading when its caller leaves', () => {
  /** It loads once the file `gate` exists. */
  function gated() {
    const dir = tempDir()
    const [path, gate, loading] = ['work.mjs', 'gate', 'loading'].map((name) => join(dir, name))
    writeFileSync(
      path,
      `import fs from 'node:fs'
      import { threadId } from 'node:worker_threads'
      fs.writeFileSync(${literal(loading)}, '')
      while (!fs.existsSync(${literal(gate)})) await new Promise((go) => setTimeout(go, 1))
      export const id = () => threadId`,
    )
    const work = threadPool(path, { size: 1, killAfter: PATIENCE })
    return { work, open: () => writeFileSync(gate, ''), isLoading: () => existsSync(loading) }
  }

  test('goes on while nobody waits, and holds the process open only for a caller', async () => {
    const { work, open } = gated()
    await go(() => work.offload('id', [])).stop()
    fire(PATIENCE)
    expect([lengths(), holdsProcess()]).toEqual([[PATIENCE], false])
    const call = work.offload('id', [])
    expect(holdsProcess()).toBe(true)
    open()
    await call
    expect(lengths()).toEqual([])
    await work.close()
  })

  test('is started afresh if it holds up a call, and then gets twice the time', async () => {
    const exits = watchExits()
    const { work, isLoading } = gated()
    await go(() => work.offload('id', [])).stop()
    await until(isLoading)
    const second = go(() => work.offload('id', []))
    fire(PATIENCE)
    expect(handles.some((handle) => handle.hasRef())).toBe(true)
    await until(() => exits.length)
    await second.stop()
    expect(lengths()).toEqual([2 * PATIENCE])
    const closing = work.close()
    fire(2 * PATIENCE)
    expect(lengths()).toEqual([STOP])
    fire(STOP)
    await closing
  })
})
