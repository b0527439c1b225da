// Usage: npm run bench -- [FILTER...] [--rounds N] [--tenfold] [--tiny] [--save]
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { CASES } from './cases/index.js'
import { footprints } from './footprint.js'
import { round3, rowText } from './format.js'
import { measure } from './measure.js'
import { RESULTS, type Results, writeReport } from './report.js'
import { isInstalled } from './system.js'
import { nodeBuild, peerVersions } from './versions.js'

const flag = { type: 'boolean', default: false } as const
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '9' }, tenfold: flag, tiny: flag, save: flag },
})
const wanted = (name: string): boolean =>
  positionals.length === 0 || positionals.some((filter) => new RegExp(filter).test(name))
const settings = {
  rounds: values.tiny ? 1 : Number(values.rounds),
  scale: values.tiny ? 0.002 : 1,
  tenfold: values.tenfold,
}
const names = [...CASES.map(({ name }) => name), 'footprint']
if (!names.some(wanted)) throw new Error(`No case matches. The cases are ${names.join(', ')}`)
if (!(settings.rounds >= 1)) throw new Error(`--rounds must be 1 or more, got ${values.rounds}`)

const file = join(RESULTS, `node${Number.parseInt(process.versions.node, 10)}.json`)
const saved: Results | undefined = existsSync(file)
  ? JSON.parse(readFileSync(file, 'utf8'))
  : undefined
const results: Results = {
  rows: {},
  footprints: [],
  ...saved,
  node: process.versions.node,
  build: nodeBuild(),
  machine: `${cpus().length} cores of ${cpus()[0]?.model}, ${process.platform}`,
  peers: peerVersions(),
}
const isOtherNode = saved && (saved.node !== results.node || saved.build !== results.build)
if (values.save && isOtherNode && !names.every(wanted)) {
  throw new Error(
    `Cannot save some rows beside those of Node ${saved.node}, ${saved.build}: run all of them`,
  )
}

for (const test of CASES.filter(({ name }) => wanted(name))) {
  if (test.redis && !isInstalled('redis-server')) {
    console.log(`${test.name}: skipped, since redis-server is not installed`)
    continue
  }
  if (test.needsModule && !isBuiltin(test.needsModule)) {
    console.log(`${test.name}: skipped, since this Node has no ${test.needsModule}`)
    continue
  }
  const row = await measure(test, settings)
  results.rows[test.name] = row
  console.log(rowText(test, row))
}
if (wanted('footprint')) {
  results.footprints = await footprints(settings.rounds)
  for (const { name, importMs } of results.footprints)
    console.log(`import ${name}: ${round3(importMs)} ms`)
}
if (values.save && !values.tiny) {
  mkdirSync(RESULTS, { recursive: true })
  writeFileSync(
    file,
    `${JSON.stringify(results, (_, value) => (typeof value === 'number' ? Number(value.toPrecision(4)) : value), 2)}\n`,
  )
  writeReport()
}
