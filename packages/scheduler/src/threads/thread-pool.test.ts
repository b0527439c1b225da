import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { go, PoolClosedError, TaskQueueFullError, ThreadCrashError, threadPool } from '@x/scheduler'
import { expect, test, vi } from 'vitest'
import { exec, failure, literal, range, script, tempDir } from '#test-support'

const module = new URL('./work.fixture.mjs', import.meta.url)
const newFlags = (length = 4) => new Int32Array(new SharedArrayBuffer(length * 4))
const begun = (flags) =>
  vi.waitUntil(() => Atomics.load(flags, 0), { timeout: 20_000, interval: 2 })
const release = (flags) => Atomics.store(flags, 1, 1) && Atomics.notify(flags, 1)
/** After many quick calls, the pool sends calls ahead. */
const warmUp = (work) => Promise.all(range(500).map((i) => work.offload('add', [i, 1])))

test('starts threads on demand, up to its size', async () => {
  await using work = threadPool(module, { size: 2 })
  expect(work.stats()).toEqual({ size: 2, threads: 0, pending: 0 })
  expect(await work.offload('id', [])).toBeGreaterThan(0)
  expect(work.stats().threads).toBe(1)
  expect(await warmUp(work)).toEqual(range(500).map((i) => i + 1))
  expect(work.stats()).toEqual({ size: 2, threads: 2, pending: 0 })
  expect(threadPool(module).stats().size).toBe(availableParallelism())
})

test('moves buffers both ways', async () => {
  await using work = threadPool(module)
  const bytes = Uint8Array.of(1, 2, 3)
  const result = await work.offload('reverse', [bytes], { transferList: [bytes.buffer] })
  expect([bytes.length, [...result]]).toEqual([0, [3, 2, 1]])
})

test('an error keeps its class, name, code, fields, cause and stack', async () => {
  await using work = threadPool(module)
  const error = await failure(work.offload('fail', []))
  expect(error).toBeInstanceOf(RangeError)
  expect(error).toMatchObject({ name: 'QuotaError', code: 'E_QUOTA', limits: { max: 3 } })
  expect(error.cause.errors[0]).toEqual(new TypeError('inner'))
  expect(error.stack).toContain('work.fixture.mjs')
})

test('bad calls name the cause and leave the pool working', async () => {
  await using work = threadPool(module, { size: 1 })
  await expect(work.offload('constructor', [])).rejects.toThrow('exports no such function')
  await expect(work.offload('add', 1)).rejects.toThrow('must be an array')
  await expect(work.offload('add', [() => {}])).rejects.toThrow('could not be cloned')
  await expect(work.offload('uncloneable', [])).rejects.toThrow('could not be cloned')
  expect(await work.offload('add', [1, 2])).toBe(3)
  await using missing = threadPool(new URL('./missing.mjs', import.meta.url))
  await expect(missing.offload('f', [])).rejects.toMatchObject({ code: 'ERR_MODULE_NOT_FOUND' })
  expect(() => threadPool('./work.js')).toThrow('URL or an absolute path')
})

test.each([
  ['exit', 'exited with code 3'],
  ['crash', 'crashed: stray'],
])('%s rejects only the started call, and every other runs once', async (name, message) => {
  await using work = threadPool(module, { size: 1 })
  await warmUp(work)
  const counts = newFlags(40)
  const calls = range(40).map((i) =>
    i === 20 ? failure(work.offload(name, [3])) : work.offload('count', [counts, i]),
  )
  const error = (await Promise.all(calls))[20]
  expect([error instanceof ThreadCrashError, error.message]).toEqual([
    true,
    expect.stringContaining(message),
  ])
  expect([...counts]).toEqual(range(40).map((i) => (i === 20 ? 0 : 1)))
})

test('a crash between calls is a warning', async () => {
  await using work = threadPool(module)
  const flags = newFlags()
  await work.offload('crashLater', [flags])
  release(flags)
  expect((await once(process, 'warning'))[0].message).toContain('crashed: Error: stray')
})

test('calls do not stay behind a long one while another thread is free', async () => {
  await using work = threadPool(module, { size: 2 })
  await warmUp(work)
  const flags = newFlags()
  const long = work.offload('block', [flags])
  expect(await warmUp(work)).toHaveLength(500)
  release(flags)
  await long
})

test('a call cancelled before it starts never runs', async () => {
  await using work = threadPool(module, { size: 1 })
  await warmUp(work)
  const flags = newFlags()
  const long = work.offload('block', [flags])
  await go(() => work.offload('count', [flags, 2])).stop()
  release(flags)
  await long
  expect(await work.offload('count', [flags, 2])).toBe(0)
})

test('cancelling a running call cancels its task, and the thread lives on', async () => {
  await using work = threadPool(module, { size: 1, killAfter: Infinity })
  const thread = await work.offload('id', [])
  const flags = newFlags()
  const task = go(() => work.offload('nap', [flags]))
  await begun(flags)
  await task.stop()
  expect([await work.offload('id', []), flags[1]]).toEqual([thread, 1])
})

test('a cancelled call that does not stop loses its thread, and the next call runs', async () => {
  await using work = threadPool(module, { size: 1, killAfter: 1 })
  await warmUp(work)
  const flags = newFlags()
  const task = go(() => work.offload('block', [flags]))
  const next = work.offload('add', [2, 2])
  await begun(flags)
  await task.stop()
  expect(await next).toBe(4)
})

test('the queue is bounded, and close lets accepted calls finish', async () => {
  const work = threadPool(module, { size: 1, queueLimit: 1 })
  const calls = [work.offload('add', [1, 1]), work.offload('add', [2, 2])]
  await expect(work.offload('add', [3, 3])).rejects.toThrow(TaskQueueFullError)
  await work.close()
  expect([await Promise.all(calls), work.stats().threads]).toEqual([[2, 4], 0])
  await expect(work.offload('id', [])).rejects.toThrow(PoolClosedError)
  await work.close()
})

test('a call holds the process open and an idle thread does not, in ESM and CommonJS', async () => {
  const work = join(tempDir(), 'work.cjs')
  writeFileSync(work, 'module.exports = { ...{ twice: (n) => n * 2 } }')
  const call = `threadPool(${literal(work)}).offload('twice', [21]).then(console.log)`
  const cwd = import.meta.dirname
  const esm = await script(cwd, `import { threadPool } from '@x/scheduler'; ${call}`)
  const cjs = await exec(process.execPath, ['-e', `require('@x/scheduler').${call}`], { cwd })
  expect([esm, cjs]).toMatchObject([
    { code: 0, stdout: '42\n' },
    { code: 0, stdout: '42\n' },
  ])
})
