// Runs one contender of one case, in a process of its own: a small run to warm up, then the real.
// Usage: contender.js CASE CONTENDER WORK [WARM-UP WORK], each work as JSON
import type { Case, Contender } from './case.js'
import { CASES } from './cases/index.js'

const [name, who, work, warmUp] = process.argv.slice(2) as [string, string, string, string?]
const { setUp } = (CASES.find((one) => one.name === name) as Case).contenders[who] as Contender

if (warmUp) await (await setUp(JSON.parse(warmUp)))()
const job = await setUp(JSON.parse(work))
globalThis.gc?.()
const began = performance.now()
const answer = await job()
const ms = performance.now() - began
process.stdout.write(
  JSON.stringify({ ms, ...(typeof answer === 'object' ? answer : { answer }) }),
  () => process.exit(),
)
