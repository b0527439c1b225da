import type { Case } from './case.js'
import { type Figure, median, type Row } from './compare.js'
import { Runner } from './runner.js'
import { isInstalled, startRedis } from './system.js'

export interface Settings {
  rounds: number
  /** Multiplies every size, and the time spent on warming up. */
  scale: number
  tenfold: boolean
}

const WARM_UP_MS = 1000
/** V8 does not compile the same code in every process, so one process is not a fair sample. */
const ROUNDS_PER_PROCESS = 3

/** Adds `rounds` values to each figure, from one fresh process for each. */
async function runRounds(
  test: Case,
  figures: Figure[],
  size: number,
  rounds: number,
  warmUpMs: number,
): Promise<void> {
  await using redis = test.redis ? await startRedis() : undefined
  const expected = await test.expect(size)
  const input = typeof expected === 'number' ? { file: '', bytes: 0, answer: expected } : expected
  const work = { size, file: input.file, redisPort: redis?.port ?? 0 }
  const turns: { runner: Runner; values: number[] }[] = []
  try {
    for (const { name, values } of figures) {
      const runner = new Runner(test, name, work, input)
      turns.push({ runner, values })
      await runner.warmUp(test.cold ? 0 : warmUpMs)
    }
    for (let round = 0; round < rounds; round++) {
      for (const { runner, values } of turns) values.push(await runner.figure())
      turns.reverse()
    }
  } finally {
    for (const { runner } of turns) await runner[Symbol.asyncDispose]()
  }
}

/** The contenders take turns in each round, so that a slow moment of the machine hits them all. */
export async function measure(test: Case, { rounds, scale, tenfold }: Settings): Promise<Row> {
  const [size, warmUpMs] = [Math.ceil(test.size * scale), WARM_UP_MS * scale]
  const figures = Object.entries(test.contenders)
    .filter(([, { needs }]) => !needs || isInstalled(needs))
    .map(([name, { role }]): Figure => ({ name, role, values: [] }))
  for (let left = rounds; left > 0; left -= ROUNDS_PER_PROCESS)
    await runRounds(test, figures, size, Math.min(left, ROUNDS_PER_PROCESS), warmUpMs)
  // Rows of memory are left out: ten times the idle connections exceed a usual limit on open files.
  if (test.unit === 'B' || !(tenfold || test.tenfold)) return { figures }

  const large: Figure = { name: 'ours', role: 'ours', values: [] }
  await runRounds(test, [large], size * 10, Math.min(rounds, ROUNDS_PER_PROCESS), warmUpMs)
  const growth = median(large.values) / median((figures[0] as Figure).values)
  return { figures, tenfold: test.unit === 'MB/s' ? 1 / growth : growth }
}
