import { readFileSync } from 'node:fs'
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
