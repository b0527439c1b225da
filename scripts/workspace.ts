import { once } from 'node:events'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import spawn from 'cross-spawn'

export const ROOT = join(import.meta.dirname, '..')
export const PACKS = join(ROOT, '.packs')

export type Command = [file: string, ...args: string[]]

export interface Package {
  dir: string
  name: string
  version: string
  dependencies?: Record<string, string>
  bin?: Record<string, string>
  /** Each specifier that users can import, with its file of types. */
  entries: { specifier: string; types: string }[]
}

export function readJson<T>(path: string): T {
  return JSON.parse(readFileSync(path, 'utf8'))
}

/** The packages that are published. */
export function packages(root = ROOT): Package[] {
  const dirs = ['packages', 'apps'].flatMap((group) =>
    readdirSync(join(root, group)).map((name) => join(root, group, name)),
  )
  return dirs.map((dir) => {
    const manifest = readJson<Package & { exports?: Record<string, { types?: string }> }>(
      join(dir, 'package.json'),
    )
    const entries = Object.entries(manifest.exports ?? {}).flatMap(([subpath, { types }]) =>
      types ? [{ specifier: manifest.name + subpath.slice(1), types: join(dir, types) }] : [],
    )
    return { ...manifest, dir, entries }
  })
}

export function tarball({ name, version }: Package): string {
  return join(PACKS, `${name.slice(1).replace('/', '-')}-${version}.tgz`)
}

/**
 * Runs a command and gives its output, which it shows if the command fails. On Windows, `npm` and
 * the commands of packages are batch files, which Node does not start by itself.
 */
export function sh(
  cwd: string,
  [file, ...args]: Command,
  env: NodeJS.ProcessEnv = {},
  timeout = 900_000,
): string {
  // A script of npm's inherits settings, such as the project's folder, that must not reach another.
  const inherited = Object.entries(process.env).filter(
    ([name]) =>
      !/^npm_(package_|lifecycle_|config_(local_prefix|loglevel|call|package)$)/.test(name),
  )
  const { status, error, stdout, stderr } = spawn.sync(file, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
    timeout,
  })
  if (status === 0 && !error) return stdout
  const output = `${stdout ?? ''}${stderr ?? ''}${error ?? ''}`
  throw new Error(`${[file, ...args].join(' ')} failed in ${cwd}\n${output}`)
}

/** The pinned pnpm, as `pnpm@VERSION`. */
export const PNPM = readJson<{ packageManager: string }>(join(ROOT, 'package.json')).packageManager

/** The start of a command that has the pinned pnpm on its path. */
export const WITH_PNPM = ['npx', '--yes', '-p', PNPM, '--'] as const

export function tempDir(): { path: string } & Disposable {
  const path = mkdtempSync(join(tmpdir(), 'x-'))
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) }
}

export function emptyProject(dir: string): string {
  mkdirSync(dir, { recursive: true })
  writeFileSync(join(dir, 'package.json'), '{ "private": true }\n')
  return dir
}

/** Makes `dir` a repository of its own that holds the working tree as it is now. */
export function copyOfRepository(dir: string): string {
  for (const file of sh(ROOT, [
    'git',
    'ls-files',
    '-z',
    '--cached',
    '--others',
    '--exclude-standard',
  ]).split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(dir, file))
  }
  sh(dir, ['git', 'init', '--initial-branch=main'])
  sh(dir, ['git', 'config', 'user.name', 'copy'])
  sh(dir, ['git', 'config', 'user.email', 'copy@example.invalid'])
  sh(dir, ['git', 'add', '--all'])
  sh(dir, ['git', 'commit', '--message', 'Copy the working tree'])
  return dir
}

/** Installs a large tool that few contributors need, once, and gives its folder. */
export function cachedTool(name: string, version: string, flags: string[] = []): string {
  const project = join(ROOT, '.cache', `${name}@${version}`)
  const dir = join(project, 'node_modules', name)
  if (!existsSync(dir))
    sh(emptyProject(project), ['npm', 'install', ...flags, `${name}@${version}`])
  return dir
}

/** A loopback port that was free a moment ago. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
