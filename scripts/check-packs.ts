// Lints each tarball, installs it with its own edges alone, and uses it in every supported way.
import assert from 'node:assert/strict'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { emptyProject, type Package, packages, ROOT, sh, tarball, tempDir } from './workspace.js'

const all = packages()
const tool = (name: string): string => join(ROOT, 'node_modules/.bin', name)

function withEdges(one: Package): Package[] {
  return [
    ...new Set([one, ...all.filter(({ name }) => one.dependencies?.[name]).flatMap(withEdges)]),
  ]
}

/** Runs `body` with `x` bound to the module, through `import` and through `require`. */
function evaluate(project: string, specifier: string, body: string): string[] {
  const programs = {
    'use.mjs': `import * as x from '${specifier}'`,
    'use.cjs': `const x = require('${specifier}')`,
  }
  return Object.entries(programs).map(([file, load]) => {
    writeFileSync(join(project, file), `${load}\n${body}`)
    return sh(project, [process.execPath, file]).trim()
  })
}

function checkEntries(project: string, { entries }: Package): void {
  let typed = ''
  for (const [i, { specifier }] of entries.entries()) {
    if (specifier.endsWith('/redis'))
      sh(project, ['npm', 'install', '--prefer-offline', '@redis/client@6'])
    const [imported, required] = evaluate(
      project,
      specifier,
      'console.log(JSON.stringify(Object.keys(x)))',
    ) as [string, string]
    assert.equal(required, imported)
    // The types must declare exactly the values that exist.
    const values = (JSON.parse(imported) as string[]).map((name) => `${name}: true`).join(', ')
    typed += `import * as x${i} from '${specifier}'\nexport const all${i}: Record<keyof typeof x${i}, true> = { ${values} }\n`
  }
  for (const file of ['use.mts', 'use.cts', 'use.ts']) writeFileSync(join(project, file), typed)
  const tsc = [
    tool('tsc'),
    '--noEmit',
    '--strict',
    '--target',
    'es2022',
    '--typeRoots',
    join(ROOT, 'node_modules/@types'),
    '--types',
    'node',
  ] as const
  sh(project, [...tsc, '--module', 'nodenext', 'use.mts', 'use.cts'])
  sh(project, [
    ...tsc,
    '--module',
    'esnext',
    '--moduleResolution',
    'bundler',
    '--skipLibCheck',
    'use.ts',
  ])
}

function checkThreads(project: string): void {
  const work = join(project, 'work.cjs')
  writeFileSync(work, 'exports.twice = (n) => n * 2')
  const call = `x.threadPool(${JSON.stringify(work)}).offload('twice', [21]).then(console.log)`
  assert.deepEqual(evaluate(project, '@x/scheduler', call), ['42', '42'])
}

/** The private package is not published, so no code may import it and no type may name it. */
function checkSelfContained(project: string, { name }: Package): void {
  const dist = join(project, 'node_modules', name, 'dist')
  for (const file of readdirSync(dist).filter((file) => /\.(js|d\.ts)$/.test(file))) {
    const text = readFileSync(join(dist, file), 'utf8')
    assert.doesNotMatch(text, /\b(from|import|require)[\s(]*['"]@x\/internal['"]/, file)
  }
}

for (const one of all) {
  using dir = tempDir()
  const project = emptyProject(dir.path)
  sh(ROOT, [tool('publint'), '--strict', tarball(one)])
  sh(project, ['npm', 'install', '--prefer-offline', ...withEdges(one).map(tarball)])
  checkSelfContained(project, one)
  if (one.entries.length > 0) {
    sh(ROOT, [tool('attw'), '--profile', 'esm-only', tarball(one)])
    checkEntries(project, one)
  }
  if (one.name === '@x/scheduler') checkThreads(project)
  for (const command of Object.keys(one.bin ?? {})) {
    assert.equal(
      sh(project, [join(project, 'node_modules/.bin', command), '--version']).trim(),
      one.version,
    )
  }
  console.log(`${one.name} installs and works`)
}
