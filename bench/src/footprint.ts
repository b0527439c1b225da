import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { median } from './compare.js'
import { output, ROOT } from './system.js'

export interface Footprint {
  name: string
  /** With its dependencies, in a fresh process. */
  importMs: number
  /** The JavaScript of one of our packages. */
  bytes: number | undefined
}

const PEERS = ['effect', 'p-queue', 'piscina', 'smart-buffer', 'async-mutex']

function codeSize(folder: string): number {
  const files = readdirSync(folder).filter((file) => file.endsWith('.js'))
  return files.reduce((sum, file) => sum + statSync(join(folder, file)).size, 0)
}

export async function footprints(rounds: number): Promise<Footprint[]> {
  const own = readdirSync(join(ROOT, 'packages'))
  const results: Footprint[] = []
  for (const name of [...own, ...PEERS]) {
    const isOurs = own.includes(name)
    const specifier = isOurs ? `@x/${name}` : name
    const code = `const began = performance.now(); await import('${import.meta.resolve(specifier)}'); console.log(performance.now() - began)`
    const values: number[] = []
    while (values.length < rounds)
      values.push(Number(await output(process.execPath, ['--input-type=module', '-e', code])))
    results.push({
      name: specifier,
      importMs: median(values),
      bytes: isOurs ? codeSize(join(ROOT, 'packages', name, 'dist')) : undefined,
    })
  }
  return results
}
