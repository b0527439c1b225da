// What a disk channel needs on Windows and macOS.
import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { isMacOS, isWindows, lockFile, mayBeHeld, outlastHolds } from '@x/internal'
import { hasCode } from './disk/errors.js'

export type Unlock = () => Promise<void>

/** As in macOS's fcntl.h. Node passes it on, and does not name it. */
const O_EXLOCK = 0x20
const DELETED = /^deleted-[0-9a-f]{12}$/

/**
 * Locks a folder in the way of this system. Gives nothing if the system says that it has an owner.
 *
 * Node has no Unix sockets on Windows, so the lock is a file there. On macOS a socket whose backlog
 * is full refuses a connection just as a dead one does, so a busy owner could be taken for dead.
 * There the folder itself is locked first, and the socket remains for release 0.2.0 to see.
 */
export async function lockOnThisSystem(
  dir: string,
  bySocket: () => Promise<Unlock>,
): Promise<Unlock | undefined> {
  if (isWindows()) return await lockFile(join(dir, 'lock'))
  if (!isMacOS()) return await bySocket()
  const release = await flock(dir)
  if (!release) return undefined
  try {
    const unlock = await bySocket()
    return () => unlock().finally(release)
  } catch (error) {
    await release()
    throw error
  }
}

async function flock(dir: string): Promise<Unlock | undefined> {
  const { O_RDONLY, O_NONBLOCK } = fs.constants
  try {
    const folder = await fs.promises.open(dir, O_RDONLY | O_NONBLOCK | O_EXLOCK)
    return () => folder.close().catch(() => {})
  } catch (error) {
    if (hasCode(error, 'EAGAIN')) return undefined
    // This file system has no locks. Node has no name for macOS's EOPNOTSUPP, which is 102.
    const { errno } = error as NodeJS.ErrnoException
    if (hasCode(error, 'ENOTSUP') || errno === -102) return async () => {}
    throw error
  }
}

/**
 * Deletes a file, and frees its name at once. On Windows a deleted file may stay listed, and refuse
 * to be opened, until every program has closed it. So there it first gets a name that means nothing.
 *
 * @param patience How long to wait on Windows while another program holds the file.
 */
export async function deleteFile(path: string, patience?: number): Promise<void> {
  if (!isWindows()) return await fs.promises.unlink(path)
  const aside = join(dirname(path), `deleted-${randomBytes(6).toString('hex')}`)
  await outlastHolds(() => fs.promises.rename(path, aside), patience)
  try {
    await outlastHolds(() => fs.promises.unlink(aside), patience)
  } catch (error) {
    // It still takes its room, so it gets its name back for the caller to try again.
    const isBack = await fs.promises.rename(aside, path).then(
      () => true,
      () => false,
    )
    if (isBack) throw error
    // Another program has opened it since the rename, and no caller knows this name.
    await outlastHolds(() => fs.promises.unlink(aside))
  }
}

/** Whether `error` came from looking at an open file that somebody has deleted, on Windows. */
export async function isDeletePending(file: FileHandle, error: unknown): Promise<boolean> {
  return mayBeHeld(error) && (await file.stat()).nlink === 0
}

/** Clears away what a crash within `deleteFile` has left. It never rejects. */
export async function finishDeletions(dir: string): Promise<void> {
  if (!isWindows()) return
  for (const name of await fs.promises.readdir(dir).catch(() => [])) {
    if (DELETED.test(name)) await fs.promises.unlink(join(dir, name)).catch(() => {})
  }
}
