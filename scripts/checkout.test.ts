import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { root, tempDir } from '#test-support'
import { skipIf } from '#test-support/systems'

const git = (...args) => spawnSync('git', args, { cwd: root })

test('a checkout with core.autocrlf keeps the stored samples and the scripts as they are', () => {
  const listed = git('ls-files', '*/samples/*', '.ci/run', 'README.md')
  skipIf(listed.status !== 0, 'it needs a checkout of git')
  const files = String(listed.stdout).trim().split('\n')
  expect(files).toContain('packages/channels/samples/redis-v1.txt')
  const dir = tempDir()
  git('-c', 'core.autocrlf=true', 'checkout-index', `--prefix=${dir}/`, ...files)
  for (const file of files) {
    expect(readFileSync(join(dir, file)), file).toEqual(git('cat-file', 'blob', `:${file}`).stdout)
  }
})
