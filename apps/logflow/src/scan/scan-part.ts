// Runs on the main thread, or on a thread of the pool.
import { count, FileConduit, limit, openFile, stdin } from '@x/conduit'
import { lines, TextError } from '@x/reader'
import type { Keys } from './json-format.js'
import { looksPacked, unpack } from './packing.js'
import type { PathCounts } from './path-table.js'
import { Tally } from './tally.js'

/** This much of the malformed lines tells what kind of file they come from. */
const SAMPLE_LENGTH = 4096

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
  guessed: number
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
  const report = (bytes: number): unknown => Atomics.add(progress, 0, BigInt(bytes))
  // A file's position tells the progress. A filter would keep it from lending its blocks.
  const opened = input instanceof FileConduit ? input : undefined
  let reported = opened?.position ?? 0
  if (!opened) input.attach(count(report))
  if (!range) await unpack(input, file)

  const tally = new Tally(keys)
  const scanner = lines(input, { encoding, cr: true, invalid: 'replace', truncate: true })
  let allLines = 0
  let sample = ''
  let firstMalformed: PartResult['firstMalformed']
  try {
    for await (const batch of scanner.batches()) {
      if (opened && opened.position > reported) {
        report(opened.position - reported)
        reported = opened.position
      }
      for (const line of batch) {
        allLines++
        if (tally.add(line)) continue
        firstMalformed ??= { line: allLines, text: line.slice(0, 80) }
        if (sample.length < SAMPLE_LENGTH) sample += line.slice(0, SAMPLE_LENGTH)
      }
    }
  } catch (error) {
    if (error instanceof TextError)
      error.message = `${displayName(file)}: ${error.message} (use --encoding)`
    throw error
  }
  if (!tally.finish()) firstMalformed ??= { line: allLines, text: 'a line that is cut off' }
  if (scanner.replaced && !range && tally.lines === tally.malformed && looksPacked(sample)) {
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
