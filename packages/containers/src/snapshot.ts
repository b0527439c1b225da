// The stored form of a ByteRingQueue, as laid out in docs/formats.md.
import { crc32 } from 'node:zlib'
import { isBytes, refuse } from '@x/internal'

/** Each item, in the ring and in a snapshot, follows its length as a little-endian u32. */
export const ITEM_HEADER = 4
export const META_SIZE = 20

const MAGIC = Uint8Array.of(0x58, 0x52, 0x4e, 0x47) // XRNG
const VERSION = 1
const AT = { version: 4, count: 8, size: 12, checksum: 16 } as const

/** Why a snapshot was refused. */
export type SnapshotErrorCode =
  | 'ERR_SNAPSHOT_FORMAT'
  | 'ERR_SNAPSHOT_VERSION'
  | 'ERR_SNAPSHOT_TRUNCATED'
  | 'ERR_SNAPSHOT_CORRUPT'
  | 'ERR_SNAPSHOT_TOO_LARGE'

/** A snapshot was refused. The queue keeps what it had. */
export class SnapshotError extends Error {
  override readonly name = 'SnapshotError'
  readonly code: SnapshotErrorCode

  constructor(code: SnapshotErrorCode, cause: string) {
    super(`Cannot load the snapshot: ${cause}`)
    this.code = code
  }
}

function checksum(meta: Uint8Array, ...content: Uint8Array[]): number {
  // zlib starts the sum afresh when it is given an array without storage.
  const parts = [meta.subarray(0, AT.checksum), ...content].filter((part) => part.length > 0)
  return parts.reduce((sum, part) => crc32(part, sum), 0)
}

export function writeMeta(count: number, head: Uint8Array, tail: Uint8Array): Uint8Array {
  const meta = new Uint8Array(META_SIZE)
  const view = new DataView(meta.buffer)
  meta.set(MAGIC)
  view.setUint32(AT.version, VERSION, true)
  view.setUint32(AT.count, count, true)
  view.setUint32(AT.size, head.length + tail.length, true)
  view.setUint32(AT.checksum, checksum(meta, head, tail), true)
  return meta
}

/** Checks all of a snapshot, and gives its items as they lie in a ring. */
export function readSnapshot(snapshot: Uint8Array): { count: number; content: Uint8Array } {
  if (!isBytes(snapshot)) refuse('A snapshot', 'a Uint8Array', snapshot)
  const { length } = snapshot
  const view = new DataView(snapshot.buffer, snapshot.byteOffset, length)
  const truncated = (needed: number): SnapshotError =>
    new SnapshotError('ERR_SNAPSHOT_TRUNCATED', `it is truncated, at ${length} of ${needed} bytes`)
  const corrupt = (how: string): SnapshotError =>
    new SnapshotError('ERR_SNAPSHOT_CORRUPT', `it was altered: ${how}`)

  if (MAGIC.some((byte, i) => i < length && snapshot[i] !== byte)) {
    throw new SnapshotError('ERR_SNAPSHOT_FORMAT', 'it does not start with the magic number XRNG')
  }
  if (length < META_SIZE) throw truncated(META_SIZE)
  const version = view.getUint32(AT.version, true)
  if (version === 0) throw corrupt('there is no version 0')
  if (version > VERSION) {
    const cause = `its version (${version}) is newer than this release reads (${VERSION})`
    throw new SnapshotError('ERR_SNAPSHOT_VERSION', cause)
  }
  const end = META_SIZE + view.getUint32(AT.size, true)
  if (length < end) throw truncated(end)
  if (length > end) throw corrupt(`${length - end} bytes follow its end`)
  const content = snapshot.subarray(META_SIZE)
  if (checksum(snapshot, content) !== view.getUint32(AT.checksum, true)) {
    throw corrupt('its checksum does not match')
  }

  let count = 0
  let at = META_SIZE
  for (; at + ITEM_HEADER <= end; count++) at += ITEM_HEADER + view.getUint32(at, true)
  if (at !== end || count !== view.getUint32(AT.count, true)) {
    throw corrupt('its items do not add up to its header')
  }
  return { count, content }
}
