// The bytes in a channel's files. docs/formats.md describes them.
import { Buffer } from 'node:buffer'
import { crc32 } from 'node:zlib'
import { DiskChannelError } from './errors.js'

const MAGIC = 0x48434458

/** One of the two logs of a folder. A file has the lowest version that can describe it. */
export interface LogKind {
  readonly extension: string
  readonly stateNames: readonly string[]
  readonly version: number
}

export const READY: LogKind = { extension: 'log', stateNames: ['state-a', 'state-b'], version: 1 }
export const DELAYED: LogKind = {
  extension: 'delayed',
  stateNames: ['delayed-a', 'delayed-b'],
  version: 2,
}

export const FILE_HEADER = 8
export const RECORD_HEADER = 16

export function fileHeader(version: number): Buffer {
  const header = Buffer.alloc(FILE_HEADER)
  header.writeUInt32LE(MAGIC, 0)
  header.writeUInt16LE(version, 4)
  header.writeUInt16LE(version ^ 0xffff, 6)
  return header
}

/** Refuses a file of another version. The version is stored twice, to tell that from damage. */
export function checkVersion(path: string, bytes: Buffer, newest: number): void {
  if (bytes.length < FILE_HEADER || bytes.readUInt32LE(0) !== MAGIC) return
  const version = bytes.readUInt16LE(4)
  if ((version >= 1 && version <= newest) || (version ^ 0xffff) !== bytes.readUInt16LE(6)) return
  const cause = `its format version (${version}) is not one that this release reads (${newest})`
  throw new DiskChannelError('ERR_DISK_FORMAT', path, `Cannot read ${path}: ${cause}`)
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1)
  return product ^ (product >>> 15)
}

/** Ties a record to its file and place, so that no bytes within a message can pass for a record. */
function headerCheck(salt: number, offset: number, length: number, index: number): number {
  return mix(mix(mix(mix(salt, offset), length), index), MAGIC) >>> 0
}

function bodyCheck(body: Uint8Array, check: number): number {
  return body.length === 0 ? check : crc32(body, check)
}

/** The length of the message whose record begins at `at`. */
export const lengthAt = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at)
export const indexAt = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at + 4)

export function bodyAt(bytes: Buffer, at: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + at + RECORD_HEADER, lengthAt(bytes, at))
}

/** Writes a record's length and message. `seal` adds the rest, once its place is known. */
export function stage(bytes: Buffer, at: number, message: Uint8Array, label?: Uint8Array): void {
  const skip = label ? label.length : 0
  bytes.writeUInt32LE(skip + message.length, at)
  if (label) bytes.set(label, at + RECORD_HEADER)
  bytes.set(message, at + RECORD_HEADER + skip)
}

export function seal(bytes: Buffer, at: number, salt: number, offset: number, index: number): void {
  const check = headerCheck(salt, offset, lengthAt(bytes, at), index)
  bytes.writeUInt32LE(index, at + 4)
  bytes.writeUInt32LE(check, at + 8)
  bytes.writeUInt32LE(bodyCheck(bodyAt(bytes, at), check), at + 12)
}

/** @param offset The place in the file of the byte `at`. */
export function hasHeader(bytes: Buffer, at: number, salt: number, offset: number): boolean {
  if (at + RECORD_HEADER > bytes.length) return false
  const check = headerCheck(salt, offset, lengthAt(bytes, at), indexAt(bytes, at))
  return bytes.readUInt32LE(at + 8) === check
}

export function hasWholeRecord(bytes: Buffer, at: number, salt: number, offset: number): boolean {
  return (
    hasHeader(bytes, at, salt, offset) && at + RECORD_HEADER + lengthAt(bytes, at) <= bytes.length
  )
}

/** Whether `body` matches the checksum of the record at `at`. */
export function isIntact(body: Uint8Array, bytes: Buffer, at: number): boolean {
  return bytes.readUInt32LE(at + 12) === bodyCheck(body, bytes.readUInt32LE(at + 8))
}

/** A whole file of one record: the state, the note of a close, or a dead letter. */
export function wrap(content: Uint8Array, version = 1): Buffer {
  const bytes = Buffer.allocUnsafe(FILE_HEADER + RECORD_HEADER + content.length)
  bytes.set(fileHeader(version))
  stage(bytes, FILE_HEADER, content)
  seal(bytes, FILE_HEADER, 0, FILE_HEADER, 0)
  return bytes
}

/** The content of such a file, unless it is damaged. */
export function unwrap(path: string, bytes: Buffer, newest = 1): Buffer | undefined {
  checkVersion(path, bytes, newest)
  if (!hasWholeRecord(bytes, FILE_HEADER, 0, FILE_HEADER)) return undefined
  const start = FILE_HEADER + RECORD_HEADER
  const content = bytes.subarray(start, start + lengthAt(bytes, FILE_HEADER))
  return isIntact(content, bytes, FILE_HEADER) ? content : undefined
}
