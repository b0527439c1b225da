// Runs tests on the tarballs, with Windows' Node under Wine.
// Usage: check-windows.ts [ARGUMENTS OF VITEST...]. With none, it runs the suites below.
import { cpSync, existsSync } from 'node:fs'
import { basename, join, relative } from 'node:path'
import { hasWine, nodeUnderWine } from './wine.js'
import { emptyProject, packages, ROOT, readJson, sh, tarball, tempDir } from './workspace.js'

/** Files and folders. Each must have a test that passes. */
const SUITES = [
  'packages/scheduler/src/everyday/process-signal.test.ts',
  'packages/scheduler/src/threads/thread-pool.test.ts',
  'packages/conduit/src/conduit.test.ts',
  'packages/conduit/src/life-cycle.test.ts',
  'packages/conduit/src/net/pipe.test.ts',
  'packages/conduit/src/files/replace-file.test.ts',
  'packages/conduit/src/files/other-systems.test.ts',
  'packages/channels/src/contract.test.ts',
  'packages/channels/src/durable/dead-letters.test.ts',
  'packages/channels/src/durable/delays.test.ts',
  'packages/channels/src/durable/work.test.ts',
  'packages/channels/src/disk/disk-channel.test.ts',
  'packages/channels/src/disk/folder-lock.test.ts',
  'packages/channels/src/disk/kill.test.ts',
  'packages/channels/src/system.test.ts',
  'packages/unix-cmd/src/server.test.ts',
  'packages/unix-cmd/src/ending.test.ts',
  'apps/logflow/src/relay/relay.test.ts',
  'apps/logflow/src/relay/systems.test.ts',
  'apps/logflow/src/scan/patterns.test.ts',
]

/** Windows has no Redis server. */
const NEEDS_REDIS = /redis/i
const SETTINGS = join(ROOT, 'scripts', 'windows')
using folder = tempDir()
const TOOLS = folder.path
/** Within the folder of the tools, so that the tests find them. */
const PROJECT = join(TOOLS, 'project')

interface TestResult {
  file: string
  name: string
  state: 'passed' | 'failed' | 'skipped' | 'pending'
  /** The reason of a skip. */
  note?: string
}

function installTools(): void {
  cpSync(join(SETTINGS, 'package.json'), join(TOOLS, 'package.json'))
  sh(TOOLS, ['npm', 'install', '--ignore-scripts', '--prefer-offline', '--no-audit'])
}

/** Makes a project with the tarballs, and with the tests where they lie in the repository. */
function makeProject(): void {
  const tarballs = packages().map(tarball)
  sh(emptyProject(PROJECT), ['npm', 'install', '--prefer-offline', '--no-audit', ...tarballs])
  sh(PROJECT, ['npm', 'pkg', 'set', 'type=module'])
  const filter = (path: string): boolean => !/^(node_modules|package\.json)$/.test(basename(path))
  const copy = (from: string, to = relative(ROOT, from)): void => {
    if (existsSync(from)) cpSync(from, join(PROJECT, to), { recursive: true, filter })
  }
  for (const { dir, name, bin } of packages()) {
    copy(join(dir, 'src'))
    copy(join(dir, 'samples'))
    // Tests start a package's command by its path.
    if (bin) copy(join(PROJECT, 'node_modules', name, 'dist'), join(relative(ROOT, dir), 'dist'))
  }
  for (const folder of ['tests', 'test-support', 'scripts']) copy(join(ROOT, folder))
  copy(join(ROOT, 'tsconfig.base.json'))
  copy(join(SETTINGS, 'vitest.config.mjs'), 'vitest.config.mjs')
}

function runTests(args: string[]): TestResult[] {
  const vitest = ['../node_modules/vitest/vitest.mjs', 'run']
  if (!args.includes('-t')) vitest.push('-t', '^(?!.*[Rr]edis)')
  const env = { CI: 'true', NO_COLOR: '1', X_WINE: '1', X_REQUIRE_TOOLS: '' }
  const { passed, output } = nodeUnderWine(PROJECT, [...vitest, ...args], env)
  console.log(output)
  if (!passed) throw new Error('The tests failed under Wine')
  const results = readJson<TestResult[]>(join(PROJECT, 'results.json'))
  return results.filter(({ name }) => !NEEDS_REDIS.test(name))
}

/** A check that ran nothing, or that skipped a test in silence, has not passed. */
function checkResults(results: TestResult[], suites: string[]): void {
  const skipped = results.filter(({ state }) => state !== 'passed')
  for (const { file, name, note } of skipped) {
    console.log(`Skipped ${basename(file)} > ${name}: ${note ?? 'NO REASON GIVEN'}`)
  }
  if (skipped.some(({ note }) => !note)) {
    throw new Error('A test was skipped with no reason. Use a call of test-support/systems.ts')
  }
  for (const suite of suites) {
    if (results.some(({ file, state }) => file.startsWith(suite) && state === 'passed')) continue
    throw new Error(`No test of ${suite} ran under Wine`)
  }
  console.log(`Under Wine ${results.length - skipped.length} tests passed`)
}

if (!hasWine()) throw new Error("Wine is not installed. Debian's packages are wine and wine64")
const args = process.argv.slice(2)
installTools()
makeProject()
const results = runTests(args.length > 0 ? args : SUITES)
if (!args.includes('-t')) checkResults(results, args.length > 0 ? [] : SUITES)
