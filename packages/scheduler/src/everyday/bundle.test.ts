import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { skipUnderWine } from '#test-support/systems'

test('a bundle of one helper holds none of the others', async () => {
  skipUnderWine("it needs esbuild's native code")
  const marks = {
    race: 'Cannot race no',
    any: 'branches of any',
    retry: 'What to retry',
    lazy: 'What to load',
    mapStream: 'reader of mapStream',
    RateLimiter: 'rate limit',
    RwLock: 'read-write lock',
    processSignal: 'can be caught',
    threadPool: 'thread-worker',
  }
  const { build } = createRequire(createRequire(import.meta.url).resolve('tsup'))('esbuild')
  for (const name of Object.keys(marks)) {
    const stdin = {
      contents: `export { ${name} } from '@x/scheduler'`,
      resolveDir: import.meta.dirname,
    }
    const { outputFiles } = await build({
      stdin,
      bundle: true,
      write: false,
      platform: 'node',
      format: 'esm',
    })
    expect(Object.keys(marks).filter((one) => outputFiles[0].text.includes(marks[one]))).toEqual([
      name,
    ])
  }
})

test('a build step that copies dist/thread-worker.js finds it', () => {
  const dist = dirname(createRequire(import.meta.url).resolve('@x/scheduler'))
  expect(existsSync(join(dist, 'thread-worker.js'))).toBe(true)
})
