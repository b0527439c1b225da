// Makes sure that the lines which are appended to a file can be read.
import { Buffer } from 'node:buffer'
import { createReadStream } from 'node:fs'
import { stat, truncate } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { createGunzip, gzipSync } from 'node:zlib'
import { openFile } from '@x/conduit'
import { outlastHolds } from '@x/internal'
import { currentSignal } from '@x/scheduler'
import { inodeOf } from '../system.js'
import { formatCount, warn } from '../terminal.js'
import type { Span } from './bookmark.js'

const LF = 10
const GZIP_START = Uint8Array.of(0x1f, 0x8b, 8)
const TAIL_BYTES = 2 ** 20
const PROBE = Buffer.from('\0 the end of the probe \0')

/**
 * Cuts off a write that a kill left half done. Its lines are still in the spool. An end that is
 * whole stays, since it may be another writer's.
 */
export async function undoTornWrite(path: string, span: Span, zipped: boolean): Promise<void> {
  const { inode, from, to } = span
  const stats = await outlastHolds(() => stat(path, { bigint: true })).catch(() => undefined)
  if (!stats || inodeOf(stats) !== inode || stats.size <= from || stats.size > to) return
  const tail = await readTail(path, from, Number(stats.size))
  if (!tail || (zipped ? await canBeContinued([tail]) : tail.at(-1) === LF)) return
  await outlastHolds(() => truncate(path, from))
  warn(`Cut ${formatCount(tail.length)} bytes of an unfinished write off ${path}`)
}

/** For a `catch` around opening the output a second time. Other failures may pass, and are thrown. */
export function ifOutOfReach(error: NodeJS.ErrnoException): undefined {
  if (!['EACCES', 'EPERM', 'ENOENT'].includes(error.code ?? '')) throw error
  return undefined
}

/** Gives nothing for a log that can be written and not read. */
async function readTail(path: string, from: number, size: number): Promise<Buffer | undefined> {
  await using file = await openFile(path).catch(ifOutOfReach)
  if (!file) return undefined
  await file.seek(from)
  return Buffer.from(await file.peek(size - from))
}

/** Whether a member behind this data would be read. After zeros, for one, gunzip stops in silence. */
async function canBeContinued(data: Iterable<Buffer> | AsyncIterable<Buffer>): Promise<boolean> {
  let end = Buffer.alloc(0)
  async function* continued(): AsyncGenerator<Buffer> {
    yield* data
    yield gzipSync(PROBE)
  }
  const keepEnd = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of chunks) end = Buffer.concat([end, chunk]).subarray(-PROBE.length)
  }
  try {
    await pipeline(continued, createGunzip(), keepEnd, { signal: currentSignal() })
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException
    // Where gunzip stops early, the pipeline may tell of that as of an abort or an early close.
    if (currentSignal().aborted || !/^(Z_|ABORT_ERR|ERR_STREAM_)/.test(code)) throw error
  }
  return end.equals(PROBE)
}

/** Gives what has to go in front of new lines. Throws for a gzip file that cannot be continued. */
export async function checkEnd(path: string, size: number, zipped: boolean): Promise<string> {
  const tail = await readTail(path, Math.max(0, size - TAIL_BYTES), size)
  if (!tail) return ''
  if (!zipped) return tail.at(-1) === LF ? '' : '\n'
  // A last member of ours is small, which saves expanding the whole file.
  const last = tail.subarray(Math.max(0, tail.lastIndexOf(GZIP_START)))
  if ((await canBeContinued([last])) || (await canBeContinued(createReadStream(path)))) return ''
  throw new Error(
    `Cannot append to ${path}: it is not whole gzip data, so new lines could not be read. Move it away`,
  )
}
