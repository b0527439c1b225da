// What a conduit holds already, for filters whose output depends on it.
import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import type { Conduit } from '../conduit.js'
import { FileConduit } from '../files/file-conduit.js'
import { MemoryConduit } from '../memory.js'

/** The most by which deflate can shrink data. */
const BEST_RATIO = 1032
/** The empty block that ends each flush, read as a gzip trailer's length. */
const FLUSH_MARK = 0xffff0000

/**
 * Whether a file surely ends within a gzip stream. A whole stream ends with the length of its data,
 * so this finds an end just after a flush, and one whose length the file could not hold.
 */
export function endsWithinGzip({ name }: Conduit): boolean {
  let fd: number | undefined
  try {
    // The conduit's own descriptor appends, and cannot read.
    fd = fs.openSync(name, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK)
    const size = Number(fs.fstatSync(fd, { bigint: true }).size)
    const tail = Buffer.alloc(4, 0xff)
    fs.readSync(fd, tail, 0, tail.length, Math.max(size - tail.length, 0))
    const length = tail.readUInt32LE()
    return length === FLUSH_MARK || length > size * BEST_RATIO
  } catch {
    // A log may be one that we can write and not read.
    return false
  } finally {
    if (fd !== undefined) fs.closeSync(fd)
  }
}

/** Whether its content is known to begin with `bytes`. */
export function beginsWith(conduit: Conduit, bytes: Uint8Array): boolean {
  const head = Buffer.alloc(bytes.length)
  let length = 0
  if (conduit instanceof MemoryConduit) {
    const part = conduit.bytes.subarray(0, head.length)
    head.set(part)
    length = part.length
  } else if (conduit instanceof FileConduit && conduit.readable && conduit.seekable) {
    if (conduit.handle !== undefined) length = fs.readSync(conduit.handle, head, 0, head.length, 0)
  }
  return head.subarray(0, length).equals(bytes)
}
