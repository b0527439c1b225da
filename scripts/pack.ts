// Writes the tarball of each built package to .packs/.
import { rmSync } from 'node:fs'
import { relative } from 'node:path'
import { PACKS, packages, ROOT, sh, tarball, WITH_PNPM } from './workspace.js'

rmSync(PACKS, { recursive: true, force: true })
sh(ROOT, [
  ...WITH_PNPM,
  'pnpm',
  '--filter',
  './packages/*',
  '--filter',
  './apps/*',
  'pack',
  '--pack-destination',
  PACKS,
])
for (const one of packages()) console.log(relative(ROOT, tarball(one)))
