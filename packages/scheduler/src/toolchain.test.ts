import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { pool, RateLimiter, threadPool } from '@x/scheduler'
import { expect, onTestFinished, test, vi } from 'vitest'
import { exec, failure, literal, tempDir } from '#test-support'

function fakeTimers(options) {
  vi.useFakeTimers(options)
  onTestFinished(() => void vi.useRealTimers())
}

test.each([undefined, { toFake: ['setTimeout', 'clearTimeout'] }])(
  'an idle resource expires under fake timers (%j)',
  async (options) => {
    fakeTimers(options)
    const close = vi.fn()
    ;(await pool({ size: 1, maxIdle: 60_000, open: () => 1, close }).acquire()).release()
    await vi.advanceTimersByTimeAsync(30_000)
    expect(close).not.toHaveBeenCalled()
    await vi.advanceTimersByTimeAsync(30_000)
    expect(close).toHaveBeenCalledOnce()
  },
)

test('a rate limit follows fake timers', async () => {
  fakeTimers()
  const limiter = new RateLimiter({ limit: 1, interval: 3_600_000 })
  expect([limiter.tryAcquire(), limiter.tryAcquire()]).toEqual([true, false])
  await vi.advanceTimersByTimeAsync(3_600_000)
  expect(limiter.tryAcquire()).toBe(true)
})

test("a pool's thread runs the preloads of the process", async () => {
  const dir = tempDir()
  writeFileSync(join(dir, 'pre.mjs'), 'globalThis.preloaded = true')
  writeFileSync(join(dir, 'work.mjs'), 'export const ask = () => globalThis.preloaded')
  const code = `import { threadPool } from '@x/scheduler'
    console.log(await threadPool(${literal(join(dir, 'work.mjs'))}).offload('ask', []))`
  const args = [
    '--import',
    pathToFileURL(join(dir, 'pre.mjs')).href,
    '--input-type=module',
    '-e',
    code,
  ]
  expect((await exec(process.execPath, args, { cwd: import.meta.dirname })).stdout).toBe('true\n')
})

test("the thread's own program does not show in an error", async () => {
  await using work = threadPool(join(tempDir(), 'missing.mjs'))
  const error = await failure(work.offload('any', []))
  expect([error.code, error.stack.length < 2000]).toEqual(['ERR_MODULE_NOT_FOUND', true])
  expect(error.message).toMatch(/missing\.mjs'$/)
})
