import { join } from 'node:path'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { exec, tempDir } from '#test-support'

test('the Redis client loads in an ESM bundle, which is left without a global require', async () => {
  const outfile = join(tempDir(), 'app.mjs')
  const contents = `import { redisChannel } from '@x/channels/redis'
    console.log(typeof redisChannel, 'require' in globalThis)`
  const stdin = { contents, resolveDir: import.meta.dirname }
  await build({ stdin, outfile, bundle: true, format: 'esm', platform: 'node', logLevel: 'error' })
  expect(await exec(process.execPath, [outfile])).toMatchObject({ stdout: 'function false\n' })
})
