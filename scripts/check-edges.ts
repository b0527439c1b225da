// Holds the dependency graph of docs/architecture.md, in manifests and in imports.
// Usage: check-edges.ts [ROOT]
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import ts from 'typescript'

/** Beyond these, any package may use containers. */
const EDGES: Record<string, string[]> = {
  'packages/containers': [],
  'packages/scheduler': [],
  'packages/channels': ['scheduler'],
  'packages/buffer': [],
  'packages/conduit': ['scheduler', 'buffer'],
  'packages/reader': ['scheduler', 'buffer'],
  'packages/unix-cmd': ['scheduler', 'conduit', 'reader'],
  'apps/logflow': ['scheduler', 'channels', 'buffer', 'conduit', 'reader', 'unix-cmd'],
}

type Dependencies = Record<string, string>

function* manifestFaults(folder: string, declared: Dependencies): Generator<string> {
  const allowed = EDGES[folder]
  if (!allowed) {
    yield `${folder} is not in the dependency graph`
    return
  }
  for (const [name, range] of Object.entries(declared)) {
    if (!name.startsWith('@x/')) continue
    if (![...allowed, 'containers'].includes(name.slice('@x/'.length))) {
      yield `${folder} may not depend on ${name}`
    }
    if (range !== 'workspace:^') yield `${folder} must depend on ${name} as workspace:^`
  }
}

function* importFaults(home: string, declared: Dependencies): Generator<string> {
  for (const entry of readdirSync(join(home, 'src'), { recursive: true, encoding: 'utf8' })) {
    if (!entry.endsWith('.ts') || entry.endsWith('.test.ts')) continue
    const file = join(home, 'src', entry)
    for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
      if (fileName.startsWith('.')) {
        const outside = relative(home, resolve(dirname(file), fileName)).startsWith('..')
        if (outside) yield `${file} imports ${fileName} from outside its package`
      } else if (!fileName.startsWith('node:')) {
        const name = fileName.split('/', fileName.startsWith('@') ? 2 : 1).join('/')
        if (!(name in declared)) yield `${file} imports ${name}, which is not a dependency`
      }
    }
  }
}

process.chdir(process.argv[2] ?? join(import.meta.dirname, '..'))
const folders = ['packages', 'apps']
  .filter((group) => existsSync(group))
  .flatMap((group) => readdirSync(group).map((name) => `${group}/${name}`))
const faults = folders.flatMap((folder) => {
  const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const declared: Dependencies = { ...manifest.dependencies, ...manifest.peerDependencies }
  // The build copies this one in, so it is no edge of the published package.
  const internal = manifest.devDependencies?.['@x/internal']
  const importable = internal ? { ...declared, '@x/internal': internal } : declared
  return [...manifestFaults(folder, declared), ...importFaults(folder, importable)]
})
for (const fault of faults) console.error(fault)
if (faults.length > 0) process.exitCode = 1
else console.log(`The edges of ${folders.length} packages hold.`)
