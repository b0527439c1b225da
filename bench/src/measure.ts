import { join } from 'node:path'
import type { Case, Contender, Input, Work } from './case.js'
import { isInstalled, output, startRedis } from './system.js'

export interface Figure {
  name: string
  role: Contender['role']
  median: number
  /** Half the distance between the best and the worst round, as a share of the median. */
  spread: number
}

export interface Row extends Pick<Case, 'name' | 'title' | 'unit'> {
  target: number | undefined
  figures: Figure[]
  /** Our cost for each item at ten times the size, as a multiple of that at the normal size. */
  tenfold: number | undefined
}

export interface Settings {
  rounds: number
  /** Multiplies every size. */
  scale: number
  tenfold: boolean
}

const TENFOLD_ROUNDS = 3

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] as number
}

/** One run in a fresh process. Throws if the answer is wrong. */
async function runOnce(test: Case, who: string, size: number, redisPort: number): Promise<number> {
  const prepare = async (count: number): Promise<[Work, Input]> => {
    const expected = await test.expect(count)
    const input = typeof expected === 'number' ? { file: '', bytes: 0, answer: expected } : expected
    return [{ size: count, file: input.file, redisPort }, input]
  }
  const [work, input] = await prepare(size)
  const works = test.cold
    ? [work]
    : [work, (await prepare(Math.ceil(Math.min(size, test.size) / 5)))[0]]
  const args = [
    '--expose-gc',
    '--max-old-space-size=8192',
    join(import.meta.dirname, 'contender.js'),
    test.name,
    who,
  ]
  const { ms, answer, value } = JSON.parse(
    await output(process.execPath, [...args, ...works.map((one) => JSON.stringify(one))]),
  )
  if (answer !== input.answer)
    throw new Error(`${test.name}, ${who}: got ${answer}, expected ${input.answer}`)
  return value ?? (test.unit === 'ns' ? (ms * 1e6) / size : input.bytes / 1000 / ms)
}

/** The contenders take turns in each round, so that a slow moment of the machine hits them all. */
export async function measure(test: Case, { rounds, scale, tenfold }: Settings): Promise<Row> {
  await using redis = test.redis ? await startRedis() : undefined
  const size = Math.ceil(test.size * scale)
  const runs = Object.entries(test.contenders)
    .filter(([, { needs }]) => !needs || isInstalled(needs))
    .map(([name, { role }]) => ({ name, role, values: [] as number[] }))
  for (let round = 0; round < rounds; round++) {
    for (const { name, values } of round % 2 ? runs.toReversed() : runs)
      values.push(await runOnce(test, name, size, redis?.port ?? 0))
  }
  const figures = runs.map(
    ({ name, role, values }): Figure => ({
      name,
      role,
      median: median(values),
      spread: (Math.max(...values) - Math.min(...values)) / 2 / median(values),
    }),
  )
  const large: number[] = []
  while (tenfold && large.length < Math.min(rounds, TENFOLD_ROUNDS))
    large.push(await runOnce(test, 'ours', size * 10, redis?.port ?? 0))
  const growth = median(large) / (figures[0] as Figure).median
  const { name, title, unit } = test
  const target = test.target?.[Number.parseInt(process.versions.node, 10)]
  return {
    name,
    title,
    unit,
    target,
    figures,
    tenfold: tenfold ? (unit === 'MB/s' ? 1 / growth : growth) : undefined,
  }
}
