// Installs the tarballs into a copy of consumer/, and uses them with the tools that users have.
import assert from 'node:assert/strict'
import { execSync } from 'node:child_process'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { runtime } from './runtimes.js'
import { type Command, freePort, packages, ROOT, sh, tarball, tempDir } from './workspace.js'

using home = tempDir()
const project = join(home.path, 'project')
const libraries = packages().filter(({ entries }) => entries.length > 0)
const bin = (name: string): string => join(project, 'node_modules/.bin', name)
const node = process.execPath

function expectWorks(what: string, command: Command, cwd = project): void {
  assert.equal(sh(cwd, command, { NO_COLOR: '1' }).trim(), 'works', what)
  console.log(`${what} works`)
}

function esbuild(entry: string, file: string): void {
  const format = file.endsWith('.cjs') ? 'cjs' : 'esm'
  const flags = ['--bundle', '--platform=node', `--format=${format}`, `--outfile=dist/${file}`]
  sh(project, [bin('esbuild'), entry, ...flags])
}

const BUNDLERS: Record<string, (file: string, isModule: boolean) => unknown> = {
  esbuild: (file) => esbuild('bundled/app.mjs', file),
  webpack(file, isModule) {
    const output = { filename: file, module: isModule, asyncChunks: false }
    const experiments = { outputModule: isModule }
    const config = { mode: 'production', target: 'node20', entry: './bundled/app.mjs' }
    const text = JSON.stringify({ ...config, output, experiments })
    writeFileSync(join(project, 'webpack.config.cjs'), `module.exports = ${text}`)
    sh(project, [bin('webpack')])
  },
  vite: (file, isModule) =>
    sh(project, [bin('vite'), 'build', '--config', 'bundled/vite.config.mjs'], {
      FILE: file,
      FORMAT: isModule ? 'es' : 'cjs',
    }),
}

/** Each bundle runs in a folder that has no node_modules above it. */
async function checkBundles(): Promise<void> {
  const ship = (file: string): string => {
    cpSync(join(project, 'dist', file), join(home.path, file))
    return join(home.path, file)
  }
  esbuild('bundled/work.mjs', 'work.mjs')
  const args = [ship('work.mjs'), `${await freePort()}`]
  for (const [name, bundle] of Object.entries(BUNDLERS)) {
    for (const file of [`${name}.mjs`, `${name}.cjs`]) {
      bundle(file, file.endsWith('.mjs'))
      expectWorks(`The bundle ${file}`, [node, ship(file), ...args], home.path)
    }
  }
}

function checkBundleSize(): void {
  writeFileSync(join(project, 'text.mjs'), "export { lines, rows, split, quoted } from '@x/reader'")
  esbuild('text.mjs', 'text.mjs')
  assert.doesNotMatch(readFileSync(join(project, 'dist/text.mjs'), 'utf8'), /varuint|threadPool/)
  console.log('The text scanners leave out the binary codecs')
}

/** With the very settings that the manual shows. */
function checkJest(): void {
  const manual = readFileSync(join(ROOT, 'docs/toolchains.md'), 'utf8')
  const configs = [...manual.matchAll(/^```json\n(.*?)^```/gms)]
    .map(([, json = '']) => json)
    .filter((json) => json.includes('transformIgnorePatterns'))
  assert.equal(configs.length, 2)
  const compilerOptions = { target: 'es2022', module: 'commonjs', esModuleInterop: true }
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  for (const json of configs) {
    const isTyped = json.includes('ts-jest')
    writeFileSync(join(project, 'jest.config.json'), json)
    sh(project, [bin('jest'), isTyped ? 'jest/' : 'jest/service'])
    console.log(`Jest works with ${isTyped ? 'ts-jest' : 'babel-jest'}`)
  }
}

function checkTypes(): void {
  const imports = libraries
    .flatMap(({ entries }) => entries)
    .map(({ specifier }, i) => `export * as x${i} from '${specifier}'\n`)
  for (const file of ['all.ts', 'all.mts']) writeFileSync(join(project, file), imports.join(''))
  const modes = [
    ['commonjs', 'node10', 'all.ts'],
    ['nodenext', 'nodenext', 'all.mts'],
    ['esnext', 'bundler', 'all.ts'],
  ] as const
  for (const compiler of ['typescript-oldest', 'typescript']) {
    for (const [module, moduleResolution, file] of modes) {
      const settings = { strict: true, noEmit: true, target: 'es2022', types: [] }
      const config = { compilerOptions: { ...settings, module, moduleResolution }, files: [file] }
      writeFileSync(join(project, 'types.json'), JSON.stringify(config))
      sh(project, [node, `node_modules/${compiler}/bin/tsc`, '--project', 'types.json'])
    }
    console.log(`The types resolve in every mode of ${compiler}`)
  }
}

function checkRuntime(command: Command, name = basename(command[0])): void {
  expectWorks(name, [...command, 'runtime/main.mjs'])
  // The system's own shell makes a real pipe, where Node would make a pair of sockets.
  const quoted = (words: string[]): string => words.map((word) => `"${word}"`).join(' ')
  const zeros = quoted([node, '-e', 'process.stdout.write(Buffer.alloc(8e6))'])
  const piped = `${zeros} | ${quoted([...command, 'runtime/count-input.mjs'])}`
  for (let i = 0; i < 3; i++)
    assert.equal(execSync(piped, { cwd: project, encoding: 'utf8' }), '8000000\n', name)
}

cpSync(join(import.meta.dirname, 'consumer'), project, { recursive: true })
sh(project, ['npm', 'install', '--prefer-offline', ...libraries.map(tarball)])
await checkBundles()
checkBundleSize()
for (const major of ['22', '24'])
  expectWorks(`tsx on Node ${major}`, [
    ...runtime(`node${major}`),
    'node_modules/tsx/dist/cli.mjs',
    'preload/main.mts',
  ])
expectWorks('A preload', [node, '--import', './preload/register.mjs', 'preload/main.mts'])
checkJest()
sh(project, ['npm', 'install', '--prefer-offline', '--save-dev', 'jest@30'])
checkJest()
checkTypes()
checkRuntime([node])
for (const name of ['bun', 'deno']) checkRuntime(runtime(name), name)
