// Runs the tests that use Redis on other servers than the system's, which it gets from conda-forge.
// Usage: check-servers.ts [SERVER...]
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, symlinkSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { cachedCondaPackage, hasMicromamba } from './conda.js'
import { ROOT, sh } from './workspace.js'

const SERVERS = { valkey: '9.1', redis: '8' }

/** Installs a server once. Gives a folder that has its programs under the names that tests call. */
function cachedServer(name: string, version: string): string {
  const programs = join(cachedCondaPackage(`${name}-server`, version), 'as-redis')
  if (existsSync(programs)) return programs
  mkdirSync(programs)
  for (const program of ['server', 'cli'])
    symlinkSync(join('..', 'bin', `${name}-${program}`), join(programs, `redis-${program}`))
  return programs
}

/** The tests of the Redis store. */
const STORE = 'packages/channels/src/redis'

/** The other files that start a server. Only their tests with Redis in the name need it. */
function mixedFiles(): string[] {
  const search = [
    '--untracked',
    '-l',
    '-e',
    'test-support/redis',
    '-e',
    'stores.fixture',
    '--',
    '*.test.ts',
    `:!${STORE}`,
  ]
  return sh(ROOT, ['git', 'grep', ...search])
    .trim()
    .split('\n')
}

function passesOn(name: string, version: string): boolean {
  const programs = cachedServer(name, version)
  console.log(sh(ROOT, [join(programs, 'redis-server'), '--version']).trim())
  const env = { ...process.env, PATH: `${programs}${delimiter}${process.env.PATH}` }
  const vitest = ['node_modules/vitest/vitest.mjs', 'run']
  const passes = (...args: string[]): boolean =>
    spawnSync(process.execPath, [...vitest, ...args], { cwd: ROOT, env, stdio: 'inherit' })
      .status === 0
  return [passes(STORE), passes('--testNamePattern=[Rr]edis', ...mixedFiles())].every(Boolean)
}

const chosen = process.argv.slice(2)
const unknown = chosen.find((name) => !Object.hasOwn(SERVERS, name))
if (unknown) throw new Error(`${unknown} is not one of ${Object.keys(SERVERS).join(', ')}`)

for (const [name, version] of Object.entries(SERVERS)) {
  if (chosen.length > 0 && !chosen.includes(name)) continue
  if (!hasMicromamba())
    console.warn(`Skipping the tests on ${name}-server ${version}: micromamba is not installed`)
  else if (!passesOn(name, version)) process.exitCode = 1
}
