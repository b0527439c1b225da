// One contender of one case, in a process of its own. It runs the job once for each message from
// its parent, and replies with a `Run`.
// Usage: contender.js CASE CONTENDER WORK, the work as JSON
import type { Case, Contender, Work } from './case.js'
import { CASES } from './cases/index.js'

export interface Run {
  ms: number
  /** Of all the threads of this process, the garbage collector's included. */
  cpuMs: number
  answer: number | string
  /** A figure that the job measured itself. */
  value?: number
}

const [name, who, json] = process.argv.slice(2) as [string, string, string]
const work: Work = JSON.parse(json)
const test = CASES.find((one) => one.name === name) as Case
const { setUp } = test.contenders[who] as Contender
let job: Awaited<ReturnType<typeof setUp>> | undefined

async function timed(): Promise<Run> {
  if (!job || test.singleUse) job = await setUp(work)
  const [began, cpuBefore] = [performance.now(), process.cpuUsage()]
  const answer = await job()
  const [ms, { user, system }] = [performance.now() - began, process.cpuUsage(cpuBefore)]
  return {
    ms,
    cpuMs: (user + system) / 1000,
    ...(typeof answer === 'object' ? answer : { answer }),
  }
}

process.on('message', async () => process.send?.(await timed()))
process.on('disconnect', () => process.exit())
