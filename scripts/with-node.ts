// Runs Node of another major version, from the npm registry. Usage: with-node.ts MAJOR ARGUMENTS...
import { spawnSync } from 'node:child_process'
import { delimiter, join } from 'node:path'
import { cachedTool } from './workspace.js'

const [major, ...args] = process.argv.slice(2)
if (!major) throw new Error('Usage: with-node.ts MAJOR ARGUMENTS...')
const bin = join(cachedTool(`node-${process.platform}-${process.arch}`, major), 'bin')
const env = { ...process.env, PATH: `${bin}${delimiter}${process.env.PATH}` }
process.exitCode = spawnSync(join(bin, 'node'), args, { env, stdio: 'inherit' }).status ?? 1
