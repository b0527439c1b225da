// Builds an earlier release from the repository's history, for tests that run it beside this one.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { buildSync } from 'esbuild'
import { root } from './index.ts'

const COMMITS = { '0.2.0': 'c906cee' }
const ENTRIES = ['scheduler', 'channels', 'channels/disk', 'channels/redis']

/** Whether the checkout has that release in its history. A shallow clone or an archive does not. */
export function hasRelease(version) {
  const found = spawnSync('git', ['cat-file', '-e', COMMITS[version]], { cwd: root }).status === 0
  if (!found) console.warn(`Skipping the tests that need ${version}: it is not in the git history`)
  return found
}

function build(version, dir) {
  const archive = execFileSync('git', ['archive', COMMITS[version], 'packages'], {
    cwd: root,
    maxBuffer: 1 << 28,
  })
  execFileSync('tar', ['-x'], { cwd: dir, input: archive })
  const source = (entry) => {
    const [name, folder = ''] = entry.split('/')
    return join(dir, 'packages', name, 'src', folder, 'index.ts')
  }
  const names = ['scheduler', 'buffer', 'containers', 'conduit', 'reader']
  buildSync({
    entryPoints: Object.fromEntries(ENTRIES.map((entry) => [entry, source(entry)])),
    alias: Object.fromEntries(names.map((name) => [`@x/${name}`, source(name)])),
    external: ['@redis/client'],
    outdir: dir,
    outExtension: { '.js': '.mjs' },
    tsconfigRaw: {},
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
  })
  symlinkSync('../../packages/channels/node_modules', join(dir, 'node_modules'), 'junction')
}

/** The URL from which to import an entry of a release, such as `scheduler` or `channels/disk`. */
export function released(version, entry) {
  const cache = join(root, '.cache')
  const dir = join(cache, `release-${version}`)
  if (!existsSync(dir)) {
    mkdirSync(cache, { recursive: true })
    const draft = mkdtempSync(`${dir}-`)
    try {
      build(version, draft)
      renameSync(draft, dir)
    } catch (error) {
      rmSync(draft, { recursive: true, force: true })
      // Another test file may have built it meanwhile.
      if (!existsSync(dir)) throw error
    }
  }
  return pathToFileURL(join(dir, `${entry}.mjs`)).href
}
