import fs from 'node:fs'
import { join } from 'node:path'
import { range } from '#test-support'
import { until } from './relay.fixture.mjs'

export const preload = ['--require', join(import.meta.dirname, 'trouble.fixture.cjs')]

export const numbered = (count, name = 'line') =>
  range(count)
    .map((i) => `${name} ${i}\n`)
    .join('')

export const timesIn = (text, part) => text.split(part).length - 1

/** Makes file calls of the relay in `dir` fail, until `end`. */
export function trouble(dir, calls, paths, code, part) {
  const failures = join(dir, 'failures')
  fs.writeFileSync(failures, '')
  fs.writeFileSync(join(dir, 'trouble'), JSON.stringify({ calls, paths, code, part }))
  return {
    met: (times) => until(() => fs.statSync(failures).size >= times),
    end: () => fs.rmSync(join(dir, 'trouble')),
  }
}
