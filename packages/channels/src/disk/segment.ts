import { Buffer } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import type { Shelved } from './delayed/shelf.js'
import { namesIn, readAt, statOf } from './files.js'
import {
  bodyAt,
  hasHeader,
  hasWholeRecord,
  indexAt,
  isIntact,
  type LogKind,
  lengthAt,
  RECORD_HEADER,
} from './format.js'

const NAME = /^([0-9a-f]{16})-([0-9a-f]{8})\.(\w+)$/
const WINDOW = 128 * 1024

/** One file of messages, with the ids from `firstId` up to `endId`. */
export interface Segment {
  readonly path: string
  readonly firstId: number
  readonly salt: number
  endId: number
  /** The bytes that belong to confirmed sends. */
  size: number
  /** Whether the system may hold some of those in its cache alone. */
  unsynced: boolean
}

/** A message, as a view of the bytes that were read. */
export interface Stored {
  readonly id: number
  bytes: Uint8Array
  attempts: number
  /** Whether an earlier process died holding it, and no delivery has had a verdict since. */
  lacksVerdict: boolean
  /** Set if it lies in the delayed log. */
  readonly shelved?: Shelved
}

/** Intact messages in a row, or with none a stretch of damage. `end` is the offset behind it. */
export interface Run {
  readonly messages: Stored[]
  readonly end: number
}

export const hexId = (id: number): string => id.toString(16).padStart(16, '0')

export function newSegment(dir: string, firstId: number, kind: LogKind): Segment {
  const salt = randomBytes(4)
  const path = join(dir, `${hexId(firstId)}-${salt.toString('hex')}.${kind.extension}`)
  return { path, firstId, salt: salt.readUInt32BE(), endId: firstId, size: 0, unsynced: false }
}

/** Oldest first. The last one's `endId` is still to be found. */
export async function listSegments(dir: string, kind: LogKind): Promise<Segment[]> {
  const segments: Segment[] = []
  for (const name of await namesIn(dir)) {
    const [, id, salt, extension] = NAME.exec(name) ?? []
    if (!id || !salt || extension !== kind.extension) continue
    const [path, firstId] = [join(dir, name), Number.parseInt(id, 16)]
    const size = Number((await statOf(path)).size)
    // A process that was killed may have left any of them in the system's cache.
    segments.push({
      path,
      firstId,
      salt: Number.parseInt(salt, 16),
      endId: firstId,
      size,
      unsynced: true,
    })
  }
  // A failed send may have left an empty file, with the same first id as the one that followed it.
  segments.sort((a, b) => a.firstId - b.firstId || a.size - b.size)
  for (const [i, segment] of segments.entries()) {
    segment.endId = segments[i + 1]?.firstId ?? segment.firstId
  }
  return segments
}

/** The records at the start of `bytes`, which lie at `offset`. Trusted bytes are not checked. */
export function parseRun(segment: Segment, offset: number, bytes: Buffer, trusted: boolean): Run {
  const messages: Stored[] = []
  let at = 0
  while (trusted ? at < bytes.length : hasWholeRecord(bytes, at, segment.salt, offset + at)) {
    const body = bodyAt(bytes, at)
    if (!trusted && !isIntact(body, bytes, at)) break
    const id = segment.firstId + indexAt(bytes, at)
    messages.push({ id, bytes: body, attempts: 0, lacksVerdict: false })
    at += RECORD_HEADER + lengthAt(bytes, at)
  }
  return { messages, end: offset + at }
}

export const newWindow = (): Buffer => Buffer.allocUnsafe(WINDOW)

/** The messages are views of `window`, unless the first is too large for it. */
export async function readRun(segment: Segment, offset: number, window: Buffer): Promise<Run> {
  const { path, salt, size } = segment
  const read = (from: number, length: number): Promise<Buffer> =>
    readAt(path, from, Math.min(length, size - from), window)
  let bytes = await read(offset, WINDOW)
  const needed = hasHeader(bytes, 0, salt, offset) ? RECORD_HEADER + lengthAt(bytes, 0) : 0
  if (needed > WINDOW) bytes = await read(offset, needed)
  const run = parseRun(segment, offset, bytes, false)
  if (run.messages.length > 0) return run
  for (let from = offset + 1; from < size; from += WINDOW) {
    bytes = await read(from, WINDOW + RECORD_HEADER)
    for (let at = 0; at < bytes.length; at++) {
      if (hasHeader(bytes, at, salt, from + at)) return { messages: [], end: from + at }
    }
  }
  return { messages: [], end: size }
}
