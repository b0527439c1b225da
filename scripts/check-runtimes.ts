// Runs the manual's examples, and the contract suites of conduits and channels, on Bun and Deno.
import { join } from 'node:path'
import { runtime } from './runtimes.js'
import { ROOT, sh } from './workspace.js'

const SUITES = ['packages/conduit/src/conduit.test.ts', 'packages/channels/src/contract.test.ts']
const tsx = join(ROOT, 'node_modules/.bin/tsx')

for (const name of ['bun', 'deno']) {
  const log = sh(ROOT, [...runtime(name), 'node_modules/vitest/vitest.mjs', 'run', ...SUITES], {
    CI: 'true',
    NO_COLOR: '1',
  })
  console.log(`${name}: ${/Tests +(.*)/.exec(log)?.[1]}`)
  console.log(`${name}: ${sh(ROOT, [tsx, 'scripts/check-docs.ts', name]).trim()}`)
}
