import { Buffer } from 'node:buffer'
import { stat } from 'node:fs/promises'
import { availableParallelism } from 'node:os'
import { openFile } from '@x/conduit'
import { isWindowsPipe } from '../system.js'
import { packingOf } from './packing.js'
import type { Part } from './scan-part.js'

/** On two cores, a second thread measured slower at 240 MB and faster at 960 MB. */
const THREADS_FROM = 500_000_000
/** Each thread has a heap of its own, so more would make memory depend on the machine. */
const DEFAULT_THREADS = 2
const SMALLEST_PART = 64 * 1024
const LF = 10

export interface Plan {
  parts: Part[]
  threads: number
  /** Unknown if an input is a pipe. */
  totalBytes: number | undefined
}

/** Decides on threads, and cuts a plain file that is more than one thread's share into parts. */
export async function plan(
  files: string[],
  encoding: string | undefined,
  threadsAsked: number | undefined,
): Promise<Plan> {
  const sizes = await Promise.all(files.map(sizeOf))
  const known = sizes.reduce((sum: number, size) => sum + (size ?? 0), 0)
  const threads =
    threadsAsked ?? (known < THREADS_FROM ? 1 : Math.min(availableParallelism(), DEFAULT_THREADS))
  const parts: Part[] = []
  for (const [index, file] of files.entries()) {
    const size = sizes[index] ?? 0
    const count =
      encoding || threads === 1
        ? 1
        : Math.min(Math.round((size / known) * threads), Math.floor(size / SMALLEST_PART))
    const starts = count > 1 ? await lineStarts(file, size, count) : []
    if (starts.length < 2) {
      parts.push({ file, encoding })
      continue
    }
    for (const [i, start] of starts.entries()) {
      const length = (starts[i + 1] ?? Infinity) - start
      parts.push({ file, range: { start, length }, encoding: start === 0 ? undefined : 'utf-8' })
    }
  }
  return {
    parts,
    threads: Math.min(threads, parts.length),
    totalBytes: sizes.includes(undefined) ? undefined : known,
  }
}

/** What is wrong with a file is left for opening it to say. */
async function sizeOf(file: string): Promise<number | undefined> {
  if (file === '-' || isWindowsPipe(file)) return undefined
  const stats = await stat(file).catch(() => undefined)
  return stats?.isFile() ? stats.size : undefined
}

/**
 * Offsets near equal shares of a file at which a line starts. There are none for a compressed file,
 * for wide text, or for the W3C and Docker formats, in which a line depends on those before it.
 */
async function lineStarts(path: string, size: number, count: number): Promise<number[]> {
  await using file = await openFile(path, { readAhead: 0 })
  const head = await file.peek(4096)
  if (/#Fields:|"log":/i.test(Buffer.from(head).toString('latin1'))) return []
  if (packingOf(head) || head.includes(0) || (head[0] as number) >= 0xfe) return []
  const starts = [0]
  for (let share = 1; share < count; share++) {
    const near = Math.floor((size * share) / count)
    await file.seek(near)
    const bytes = await file.peek(SMALLEST_PART / 2)
    // A part must not begin with what looks like a BOM, so its first byte is plain text.
    const isText = (byte = 0): boolean => byte > 32 && byte < 127
    const at = bytes.findIndex((byte, i) => byte === LF && isText(bytes[i + 1]))
    if (at >= 0) starts.push(near + at + 1)
  }
  return starts
}
