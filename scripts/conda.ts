// Programs from conda-forge, for those who have micromamba.
import { spawnSync } from 'node:child_process'
import { existsSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT, sh } from './workspace.js'

export function hasMicromamba(): boolean {
  return spawnSync('micromamba', ['--version']).status === 0
}

/**
 * Installs a package once, and gives its folder.
 *
 * @param platform conda's name of another system than this one, such as `win-64`.
 */
export function cachedCondaPackage(name: string, version: string, platform?: string): string {
  const prefix = join(ROOT, '.cache', `conda-${name}@${version}${platform ? `-${platform}` : ''}`)
  const mark = join(prefix, 'installed')
  if (existsSync(mark)) return prefix
  rmSync(prefix, { recursive: true, force: true })
  const source = ['--override-channels', '--channel', 'conda-forge', `${name}=${version}`]
  if (platform) source.push('--platform', platform)
  sh(ROOT, ['micromamba', 'create', '--yes', '--prefix', prefix, ...source])
  writeFileSync(mark, '')
  return prefix
}
