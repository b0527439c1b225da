// Writes the API reference, from the doc comments of the built packages, to docs/reference/.
import { join } from 'node:path'
import { Application, TSConfigReader } from 'typedoc'
import { packages, ROOT } from './workspace.js'

const entries = packages().flatMap((one) => one.entries)
const entryPoints = entries.map(({ types }) => types)
const app = await Application.bootstrap(
  {
    name: '@x',
    entryPoints,
    readme: 'none',
    disableSources: true,
    excludeExternals: true,
    validation: { notExported: false },
    tsconfig: join(ROOT, 'scripts/tsconfig.reference.json'),
  },
  [new TSConfigReader()],
)
const project = await app.convert()
if (!project) throw new Error('TypeDoc could not read the packages')
for (const module of project.children ?? []) {
  module.name = `@x/${module.name.replace('/dist', '').replace(/(\/index)?$/, '')}`
}
await app.generateDocs(project, join(ROOT, 'docs/reference'))
