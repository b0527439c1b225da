import { AsyncLocalStorage } from 'node:async_hooks'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { currentSignal, delay, pool, TaskPool, threadPool } from '@x/scheduler'
import { expect, test } from 'vitest'
import { tempDir } from '#test-support'

const request = new AsyncLocalStorage()
const store = () => request.getStore() ?? 'none'
/** Gives the stores that the callback is first called with, which `make` puts in place. */
const storeIn = (make) => new Promise((resolve) => make(() => resolve(store())))

test.each([
  ['open', ['open a', 'use a', 'close a', 'open none', 'use b', 'close b']],
  ['validate', ['open a', 'use a', 'validate none', 'use b', 'validate c', 'use c']],
])('%s sees the caller for whom it starts at once, or nobody', async (kind, expected) => {
  const seen = []
  const note = (what) => () => seen.push(`${what} ${store()}`)
  const validate = kind === 'validate' ? note('validate') : undefined
  await using db = pool({ size: 1, open: note('open'), close: note('close'), validate })
  const use = (name) =>
    request.run(name, () =>
      db.withLease((_, lease) => {
        note('use')()
        if (!validate) lease.discard()
      }),
    )
  await Promise.all([use('a'), use('b')])
  if (validate) await use('c')
  expect(seen).toEqual(expected)
})

test('an idle resource expires in no request', async () => {
  const seen = storeIn((close) =>
    request.run('a', () => pool({ size: 1, maxIdle: 1, open: () => 1, close }).withLease(String)),
  )
  expect(await seen).toBe('none')
})

test("a pool's onError runs in no request", async () => {
  const seen = storeIn((onError) => {
    const db = pool({ size: 1, open: () => 1, close: () => Promise.reject('bad'), onError })
    request.run('a', () => db.withLease((_, lease) => lease.discard()))
  })
  expect(await seen).toBe('none')
})

test('an open does not hear of its end in the request that takes its place', async () => {
  const seen = []
  const leave = new AbortController()
  const open = () => {
    if (leave.signal.aborted) return
    currentSignal().addEventListener('abort', () => seen.push(store()))
    leave.abort()
    return delay(Infinity)
  }
  await using db = pool({ size: 1, open })
  await request.run('a', () => db.acquire({ signal: leave.signal })).catch(() => {})
  await request.run('b', () => db.withLease(String))
  expect(seen).toEqual(['none'])
})

test('a queued job is recycled with the stores of the request that added it', async () => {
  const tasks = new TaskPool()
  tasks.pause()
  const seen = storeIn((recycle) => request.run('a', () => tasks.schedule({ run() {}, recycle })))
  await request.run('b', () => tasks.shutdown())
  expect(await seen).toBe('a')
})

test("a thread pool's onError does not run in the request that started the thread", async () => {
  const module = join(tempDir(), 'work.mjs')
  writeFileSync(
    module,
    'export const crash = (flag) => void setInterval(() => Atomics.load(flag, 0) && stray(), 1)',
  )
  let work
  const seen = storeIn((onError) => {
    work = threadPool(module, { size: 1, onError })
  })
  const flag = new Int32Array(new SharedArrayBuffer(4))
  await request.run('a', () => work.offload('crash', [flag]))
  Atomics.store(flag, 0, 1)
  expect(await seen).toBe('none')
  await work.close()
})
