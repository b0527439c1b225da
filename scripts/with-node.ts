// Runs Node of another major version, which it fetches. Usage: with-node.ts MAJOR ARGUMENTS...
import { spawnSync } from 'node:child_process'
import { delimiter, dirname } from 'node:path'
import { runtime } from './runtimes.js'

const [major, ...args] = process.argv.slice(2)
if (!major) throw new Error('Usage: with-node.ts MAJOR ARGUMENTS...')
const [node] = runtime(`node${major}`)
const env = { ...process.env, PATH: `${dirname(node)}${delimiter}${process.env.PATH}` }
process.exitCode = spawnSync(node, args, { env, stdio: 'inherit' }).status ?? 1
