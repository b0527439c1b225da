import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './system.js'

const manifest = (...folder: string[]): { version: string; devDependencies: object } =>
  JSON.parse(readFileSync(join(ROOT, 'bench', ...folder, 'package.json'), 'utf8'))

/** Each installed peer, as "name version". */
export function peerVersions(): string[] {
  return Object.keys(manifest().devDependencies)
    .filter((name) => !name.startsWith('@'))
    .map((name) => `${name} ${manifest('node_modules', name).version}`)
}

/** Where the running Node came from. Builds of one version differ in their compiler and libraries. */
export function nodeBuild(): string {
  const { execPath } = process
  if (existsSync(join(execPath, '../../conda-meta'))) return "conda-forge's build"
  const npmCopy = /node_modules[\\/](node-[\w-]+)/.exec(execPath)?.[1]
  if (npmCopy) return `the copy in npm's ${npmCopy}`
  if (execPath !== '/usr/bin/node') return 'the installed build'
  const owner = spawnSync('dpkg-query', ['--status', 'nodejs'])
  return /NodeSource/.test(String(owner.stdout)) ? "NodeSource's build" : "the system's build"
}
