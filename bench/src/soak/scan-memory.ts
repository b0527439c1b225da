import assert from 'node:assert/strict'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { times } from '../case.js'
import { scanAnswer, scanInput } from '../cases/scan.js'
import { LOGFLOW, tempDir } from '../system.js'
import { Watched } from './watched.js'

async function scan(file: string, ...flags: string[]): Promise<[json: string, megabytes: number]> {
  using process = new Watched([LOGFLOW, 'scan', '--json', ...flags, file])
  const peak = await process.finish()
  assert.ok(peak < 150, `the scan took ${peak} MB`)
  return [process.stdout, peak]
}

function* distinctPaths(thousands: number): Generator<string> {
  for (let block = 0; block < thousands; block++) {
    yield times(
      1000,
      (i) => `::1 - - [01/Jan/2026:00:00:00 +0000] "GET /items/${block}/${i} HTTP/1.1" 200 1\n`,
    ).join('')
  }
}

export async function scanMemory(scale: number): Promise<string> {
  const peaks: string[] = []
  for (const [megabytes, ...flags] of [[240], [2400, '--threads', '1'], [2400]] as [
    number,
    ...string[],
  ][]) {
    const { file, answer } = await scanInput(megabytes * scale)
    const [json, peak] = await scan(file, ...flags)
    assert.equal(scanAnswer(json), answer)
    peaks.push(`${peak} MB for ${[`${megabytes * scale} MB`, ...flags].join(' ')}`)
  }
  using dir = tempDir()
  const file = join(dir.path, 'distinct.log')
  await writeFile(file, distinctPaths(9000 * scale))
  for (const threads of ['1', '2']) {
    const [json, peak] = await scan(file, '--threads', threads)
    assert.ok(JSON.parse(json).approximate)
    peaks.push(`${peak} MB for ${9_000_000 * scale} distinct paths --threads ${threads}`)
  }
  return peaks.join('; ')
}
