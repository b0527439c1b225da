// Each input is one block of whole lines, repeated. So the right answer is that of the block, which
// plain string functions work out, times the repeats.
import { createHash } from 'node:crypto'
import { existsSync, readFileSync } from 'node:fs'
import { rename, writeFile } from 'node:fs/promises'
import { type Input, times, total } from './case.js'
import { cachePath } from './system.js'

export interface Repeated {
  file: string
  bytes: number
  repeats: number
}

export async function repeated(block: string, megabytes: number): Promise<Repeated> {
  const bytes = Buffer.from(block)
  const repeats = Math.ceil((megabytes * 1e6) / bytes.length)
  const file = cachePath(`${createHash('sha1').update(bytes).digest('hex').slice(0, 8)}x${repeats}`)
  if (!existsSync(file)) {
    await writeFile(
      `${file}.part`,
      times(repeats, () => bytes),
    )
    await rename(`${file}.part`, file)
  }
  return { file, bytes: bytes.length * repeats, repeats }
}

/** An input whose answer is a sum over the lines. */
export async function summed(
  block: string,
  megabytes: number,
  ofLine: (line: string) => number,
): Promise<Input> {
  const { repeats, ...input } = await repeated(block, megabytes)
  return { ...input, answer: total(block.split('\n').slice(0, -1).map(ofLine)) * repeats }
}

const AGENT =
  'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/130.0 Safari/537.36'

/** The access log that BENCH_LOG names, or else a made-up one. */
export function accessLog(): string {
  if (process.env.BENCH_LOG) return readFileSync(process.env.BENCH_LOG, 'utf8')
  const line = (i: number): string => {
    const request = `GET /articles/${(i * i) % 997}/index.html${i % 7 ? '' : '?ref=feed'} HTTP/1.1`
    return `192.0.2.${i % 255} - - [01/Jan/2026:10:00:00 +0000] "${request}" ${i % 11 ? 200 : 404} ${i * 13} "https://example.com/" "${AGENT}"\n`
  }
  return times(4000, line).join('')
}

export function nonAsciiText(): string {
  const words = ['größer', 'привет', '日本語の文章', 'plain', 'café', 'λόγος', '😀', 'and']
  return times(
    4000,
    (i) => `${times(12 + (i % 9), (j) => words[(i + j * j) % words.length]).join(' ')}\n`,
  ).join('')
}

/** Eight fields a row. One is quoted, and holds a comma. */
export function csvText(): string {
  const row = (i: number): string =>
    `${i},user${i % 977}@example.com,"Doe, Jane ${i % 31}",2026-01-${10 + (i % 19)},${i * 1.25},true,Springfield,note ${i % 113}\n`
  return times(8000, row).join('')
}
