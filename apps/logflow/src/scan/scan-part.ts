// Runs on the main thread, or on a thread of the pool.
import { count, limit, openFile, stdin } from '@x/conduit'
import { lines, TextError } from '@x/reader'
import type { Keys } from './json-format.js'
import { unpack } from './packing.js'
import type { PathCounts } from './path-table.js'
import { Tally } from './tally.js'

/** A file, or whole lines of one. */
export interface Part {
  file: string
  /** In bytes. */
  range?: { start: number; length: number }
  encoding: string | undefined
}

export interface PartResult {
  lines: number
  malformed: number
  responseBytes: number
  unsized: number
  status: Float64Array
  paths: PathCounts
  /** With the blank ones, so that line numbers can run on across parts. */
  allLines: number
  firstMalformed: { line: number; text: string } | undefined
  replacedBytes: boolean
}

export function displayName(file: string): string {
  return file === '-' ? 'standard input' : file
}

/** @param progress Shared memory in which the bytes read are added up. */
export async function scanPart(
  { file, range, encoding }: Part,
  keys: Keys | undefined,
  progress: BigInt64Array,
): Promise<PartResult> {
  await using input = file === '-' ? stdin() : await openFile(file)
  if (range) {
    await input.seek(range.start)
    input.attach(limit(range.length, { truncate: true }))
  }
  input.attach(count((bytes) => Atomics.add(progress, 0, BigInt(bytes))))
  if (!range) await unpack(input, file)

  const tally = new Tally(keys)
  const scanner = lines(input, { encoding, cr: true, invalid: 'replace', truncate: true })
  let allLines = 0
  let firstMalformed: PartResult['firstMalformed']
  try {
    for await (const batch of scanner.batches()) {
      for (const line of batch) {
        allLines++
        if (!tally.add(line)) firstMalformed ??= { line: allLines, text: line.slice(0, 80) }
      }
    }
  } catch (error) {
    if (error instanceof TextError)
      error.message = `${displayName(file)}: ${error.message} (use --encoding)`
    throw error
  }
  if (!tally.finish()) firstMalformed ??= { line: allLines, text: 'a line that is cut off' }
  if (scanner.replaced && !range && tally.lines === tally.malformed) {
    throw new Error(
      `Cannot scan ${displayName(file)}: it holds no request, and is not text in ${encoding ?? 'UTF-8'}. If it is compressed, pipe its content to "logflow scan -". If it is in another encoding, name that with --encoding`,
    )
  }
  return {
    ...tally,
    paths: tally.paths.counts(),
    allLines,
    firstMalformed,
    replacedBytes: scanner.replaced,
  }
}
