// Runs the real release on a copy of the repository, against a registry of its own on loopback.
// Then it installs from that registry and runs the demo.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  cachedTool,
  copyOfRepository,
  emptyProject,
  freePort,
  PNPM,
  packages,
  readJson,
  sh,
  tempDir,
  WITH_PNPM,
} from './workspace.js'

using dir = tempDir()
const host = `127.0.0.1:${await freePort()}`
const registry = `http://${host}/`

// It has no uplink, so it passes nothing on.
const config = join(dir.path, 'verdaccio.yaml')
const open = { access: '$all', publish: '$all' }
writeFileSync(
  config,
  JSON.stringify({
    storage: join(dir.path, 'storage'),
    packages: { '@x/*': open },
    web: { enable: false },
    log: { type: 'stdout', level: 'error' },
  }),
)
const verdaccio = join(cachedTool('verdaccio', '6.8.0'), 'bin/verdaccio')
const server = spawn(process.execPath, [verdaccio, '--config', config, '--listen', host], {
  stdio: ['ignore', 'ignore', 'inherit'],
})
using _ = { [Symbol.dispose]: () => void server.kill() }
while (!(await fetch(`${registry}-/ping`).catch(() => undefined))?.ok) {
  assert.equal(server.exitCode, null, 'Verdaccio did not start')
  await sleep(100)
}

const copy = copyOfRepository(join(dir.path, 'copy'))
const npmrc = `@x:registry=${registry}\n//${host}/:_authToken=rehearsal\n`
const pnpm = [...WITH_PNPM, 'pnpm'] as const
sh(copy, [...pnpm, 'install', '--frozen-lockfile'])
sh(copy, [...pnpm, 'run', 'release:version'])
// Both the scope's registry and the default one are ours, so no package can go anywhere else.
// npx would look for pnpm there too, so this one is installed beforehand.
writeFileSync(join(copy, '.npmrc'), npmrc)
const pnpmCommands = join(cachedTool('pnpm', PNPM.replace('pnpm@', '')), '../.bin')
sh(copy, [join(pnpmCommands, 'pnpm'), 'run', 'release:publish'], {
  npm_config_registry: registry,
  PATH: `${pnpmCommands}${delimiter}${process.env.PATH}`,
})

const project = emptyProject(join(dir.path, 'project'))
writeFileSync(join(project, '.npmrc'), npmrc)
sh(project, ['npm', 'install', '@x/logflow'])
for (const { name, version } of packages(copy)) {
  assert.equal(
    readJson<{ version: string }>(join(project, 'node_modules', name, 'package.json')).version,
    version,
  )
  console.log(`${name}@${version} was published and installed`)
}
assert.match(
  sh(project, [process.execPath, 'node_modules/@x/logflow/dist/demo.js']),
  /byte for byte/,
)
console.log('The demo runs from the published packages')
