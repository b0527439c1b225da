import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'

test('names a forbidden edge, an undeclared import and a reach into another package', () => {
  const root = mkdtempSync(join(tmpdir(), 'edges-'))
  onTestFinished(() => rmSync(root, { recursive: true }))
  const home = join(root, 'packages/buffer')
  mkdirSync(join(home, 'src'), { recursive: true })
  writeFileSync(join(home, 'package.json'), '{"dependencies":{"@x/scheduler":"workspace:^"}}')
  writeFileSync(join(home, 'src/a.ts'), "import '@x/reader'\nimport '../../conduit/src/a.js'")

  const script = join(import.meta.dirname, 'check-edges.ts')
  const { status, stderr } = spawnSync(process.execPath, ['--import', 'tsx', script, root])
  expect(status).toBe(1)
  expect(String(stderr).trim().split('\n')).toEqual([
    'packages/buffer may not depend on @x/scheduler',
    'packages/buffer/src/a.ts imports @x/reader, which is not a dependency',
    'packages/buffer/src/a.ts imports ../../conduit/src/a.js from outside its package',
  ])
})
