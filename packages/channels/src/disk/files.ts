// Every call goes through `fs.promises` when it is made, so that tests can stand in for the disk.

import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { dirname, resolve, toNamespacedPath } from 'node:path'
import { outlastHolds, syncFolder, syncRenamed } from '@x/internal'
import { hasCode } from './errors.js'

const PRIVATE_FILE = 0o600

export function openFile(path: string, flags: string | number): Promise<FileHandle> {
  return outlastHolds(() => fs.promises.open(path, flags, PRIVATE_FILE))
}

export function readWhole(path: string): Promise<Buffer> {
  return outlastHolds(() => fs.promises.readFile(path))
}

export function statOf(path: string): Promise<fs.BigIntStats> {
  return outlastHolds(() => fs.promises.stat(path, { bigint: true }))
}

export function namesIn(dir: string): Promise<string[]> {
  return outlastHolds(() => fs.promises.readdir(dir))
}

export async function withFile<T>(
  path: string,
  flags: string | number,
  use: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await openFile(path, flags)
  try {
    return await use(file)
  } finally {
    await file.close()
  }
}

/** For a `catch` that turns a missing file into no result. */
export function ifMissing(error: unknown): undefined {
  if (!hasCode(error, 'ENOENT')) throw error
  return undefined
}

/** Tells a file or folder from every other that exists at the same time. */
export const identityOf = ({ dev, ino }: fs.BigIntStats): string => `${dev}:${ino}`

export async function writeAt(file: FileHandle, bytes: Uint8Array, offset: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await file.write(bytes, done, bytes.length - done, offset + done)).bytesWritten
  }
}

/** Gives less at the end of the file. */
export async function readAt(
  path: string,
  offset: number,
  length: number,
  into?: Buffer,
): Promise<Buffer> {
  const bytes = into && into.length >= length ? into : Buffer.allocUnsafe(length)
  let done = 0
  await withFile(path, 'r', async (file) => {
    for (let count = 1; count > 0 && done < length; done += count) {
      count = (await file.read(bytes, done, length - done, offset + done)).bytesRead
    }
  })
  return bytes.subarray(0, done)
}

/** Also syncs its name, and those of the folders that it made on the way. */
export async function makeFolder(path: string): Promise<void> {
  const first = await outlastHolds(() => fs.promises.mkdir(path, { recursive: true, mode: 0o700 }))
  // On Windows, some versions of Node give it in the long form that begins with two backslashes.
  const top = toNamespacedPath(resolve(first ?? path))
  for (let folder = resolve(path); ; folder = dirname(folder)) {
    await syncFolder(dirname(folder)).catch((error: unknown) => {
      // A folder of somebody else may be one that we can enter and not read.
      if (!hasCode(error, 'EACCES')) throw error
    })
    if (toNamespacedPath(folder) === top || folder === dirname(folder)) return
  }
}

/** After a crash the file is there and whole, or not there. */
export async function writeWhole(path: string, bytes: Uint8Array): Promise<void> {
  const draft = `${path}.draft`
  try {
    await withFile(draft, 'w', async (file) => {
      await writeAt(file, bytes, 0)
      await file.datasync()
    })
    await outlastHolds(() => fs.promises.rename(draft, path))
  } catch (error) {
    // A draft that stays does no harm, and the first failure is the one to tell.
    await fs.promises.unlink(draft).catch(() => {})
    throw error
  }
  await syncRenamed(path)
  await syncFolder(dirname(path))
}
