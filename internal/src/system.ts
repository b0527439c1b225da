// What Windows and macOS need of the files of several packages.
// Every call goes through `fs.promises` when it is made, so that tests can stand in for the disk.
import fs from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { realNow, realSleep } from './real-timers.js'

export const isWindows = (): boolean => process.platform === 'win32'
export const isMacOS = (): boolean => process.platform === 'darwin'
export const isLinux = (): boolean => process.platform === 'linux'

/** How long a file that another program holds is waited for. */
export const HOLD_PATIENCE_MS = 3000
/** Shorter, since whoever holds a lock is most likely its owner. */
const LOCK_PATIENCE_MS = 1000
const LONGEST_PAUSE_MS = 50
/** libuv's flag for opening a file with no sharing, which Node 20 passes on and does not name. */
const UV_FS_O_EXLOCK = 0x10000000

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException | undefined)?.code ?? ''

/**
 * Whether a call may have failed only because the file is open elsewhere, as in a virus scanner.
 * Windows gives a lasting lack of permission the same codes.
 */
export function mayBeHeld(error: unknown): boolean {
  return isWindows() && /^(EPERM|EBUSY|EACCES)$/.test(codeOf(error))
}

/**
 * Runs a step that opens, renames or deletes a file. On Windows it is repeated while the file may be
 * held, and the last error is thrown once the patience is used up. To stop sooner, throw in `step`.
 */
export function outlastHolds<T>(step: () => Promise<T>, patience = HOLD_PATIENCE_MS): Promise<T> {
  return isWindows() ? repeatWhileHeld(step, patience) : step()
}

async function repeatWhileHeld<T>(step: () => Promise<T>, patience: number): Promise<T> {
  let deadline: number | undefined
  for (let pause = 1; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    // An attempt counts as the last only if it began late, since the event loop may have stalled.
    const began = realNow()
    try {
      return await step()
    } catch (error) {
      deadline ??= realNow() + patience
      if (!mayBeHeld(error) || began >= deadline) throw error
    }
    await realSleep(pause)
  }
}

/**
 * Makes the names in a folder outlast a power cut.
 *
 * Windows promises no such call. There a name lasts because its file is synced after it got that
 * name, which commits the file's metadata: see `syncRenamed`. NTFS also flushes a folder that is
 * open for writing, so that is tried too, and a refusal is no failure.
 *
 * @param guard Runs the sync itself, for a caller that tells its failure from that of the opening.
 */
export async function syncFolder(
  path: string,
  guard: (sync: () => Promise<void>) => Promise<void> = (sync) => sync(),
): Promise<void> {
  const folder = isWindows()
    ? await fs.promises.open(path, 'r+').catch(ifRefused)
    : await fs.promises.open(path, 'r')
  if (!folder) return
  try {
    await guard(() => (isWindows() ? folder.sync().catch(ifRefused) : folder.sync()))
  } finally {
    await folder.close()
  }
}

/** libuv gives `EISDIR` for Windows' "invalid function". */
function ifRefused(error: unknown): undefined {
  if (mayBeHeld(error) || /^(EISDIR|EINVAL|ENOTSUP)$/.test(codeOf(error))) return undefined
  throw error
}

/**
 * On Windows, syncs a file that was just renamed, since libuv's rename does not write through.
 * Call `syncFolder` as well. That has to do for a file that is read-only, held or gone by now.
 */
export async function syncRenamed(path: string): Promise<void> {
  if (!isWindows()) return
  const file = await fs.promises
    .open(path, 'r+')
    .catch((error: unknown) => (codeOf(error) === 'ENOENT' ? undefined : ifRefused(error)))
  try {
    await file?.sync()
  } finally {
    await file?.close()
  }
}

/**
 * Windows only. Keeps a file open with no sharing, so that nobody can open, rename or delete it by
 * any spelling of its path. The system closes it when the process dies, and no child inherits it.
 * Gives the function that unlocks and removes it, or nothing if another has the file.
 */
export async function lockFile(path: string): Promise<(() => Promise<void>) | undefined> {
  const flags = fs.constants.O_CREAT | fs.constants.O_RDWR | UV_FS_O_EXLOCK
  let file: FileHandle
  try {
    file = await outlastHolds(() => fs.promises.open(path, flags, 0o600), LOCK_PATIENCE_MS)
  } catch (error) {
    if (codeOf(error) === 'EBUSY') return undefined
    throw error
  }
  return async () => {
    await file.close()
    // This fails if the next owner has it already. A file that stays blocks nobody.
    await fs.promises.unlink(path).catch(() => {})
  }
}

/**
 * Runs a rename onto `target`. Windows refuses to replace a read-only file, so there that mark is
 * taken off for the moment, and put back if the rename still fails.
 */
export async function evenIfReadOnly(target: string, rename: () => Promise<void>): Promise<void> {
  if (!isWindows()) return await rename()
  const old = await fs.promises.stat(target).catch(() => undefined)
  if (!old || (old.mode & 0o200) !== 0) return await rename()
  await fs.promises.chmod(target, old.mode | 0o200)
  try {
    await rename()
  } catch (error) {
    await fs.promises.chmod(target, old.mode).catch(() => {})
    throw error
  }
}

/**
 * Runs a sync or a truncation. Windows allows neither on a file that is open for reading, and no
 * truncation on one that is open for appending. There the file is then opened once more.
 */
export async function withWriteAccess(
  fd: number,
  path: string,
  step: (fd: number) => Promise<void>,
): Promise<void> {
  try {
    await step(fd)
  } catch (error) {
    if (!isWindows() || codeOf(error) !== 'EPERM') throw error
    const again = await fs.promises.open(path, 'r+').catch(() => Promise.reject(error))
    try {
      // The path may lead to another file by now.
      if (!isSame(await again.stat({ bigint: true }), fs.fstatSync(fd, { bigint: true })))
        throw error
      await step(again.fd)
    } finally {
      await again.close()
    }
  }
}

/** Some file systems have no inode numbers. */
const isSame = (a: fs.BigIntStats, b: fs.BigIntStats): boolean =>
  a.ino !== 0n && a.ino === b.ino && a.dev === b.dev

/**
 * Is equal for all names that this system may take for one. Windows and macOS ignore letter case on
 * most volumes, and macOS the Unicode form too. Only `leadToOneFile` tells whether this volume does.
 */
export function foldName(name: string): string {
  if (!isWindows() && !isMacOS()) return name
  return name.normalize('NFD').toLowerCase().toUpperCase()
}

export async function leadToOneFile(a: string, b: string): Promise<boolean> {
  const look = (path: string): Promise<fs.BigIntStats | undefined> =>
    outlastHolds(() => fs.promises.stat(path, { bigint: true })).catch(() => undefined)
  const [first, second] = await Promise.all([look(a), look(b)])
  return first !== undefined && second !== undefined && isSame(first, second)
}

/**
 * Whether a named pipe has to be read by polling. On macOS, kqueue does not report that its last
 * writer has left (Go's issue 24164). A path in /dev stands for a descriptor, which may block.
 */
export function missesEndOfPipe(path: string): boolean {
  return isMacOS() && !path.startsWith('/dev/')
}
