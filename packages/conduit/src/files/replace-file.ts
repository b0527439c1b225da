import fs, { type Stats } from 'node:fs'
import { readlink, realpath, rm, stat } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { promisify } from 'node:util'
import type { IoOptions } from '@x/buffer'
import {
  checkKeys,
  evenIfReadOnly,
  handOn,
  isWindows,
  mayBeHeld,
  outlastHolds,
  syncFolder,
  syncRenamed,
  warnOnce,
} from '@x/internal'
import { currentTask, scope, throwIfCancelled } from '@x/scheduler'
import { IoError, ioError } from '../errors.js'
import { REPLACE_FILE } from '../options.js'
import { forgetDraft, nameDraft, sweepDrafts } from './drafts.js'
import type { FileConduit } from './file-conduit.js'
import { openWith, pathOf } from './open-file.js'
import { Save } from './save-order.js'

/** How long a call that has failed waits for a draft that another program holds. */
const CLEAN_UP_MS = 500

/** Options of `replaceFile`. */
export interface ReplaceFileOptions extends IoOptions {
  /** Exactly these, whatever the umask. Default: those of the old file, or else 0o666 less the umask. */
  permissions?: number | undefined
}

/**
 * Lets `write` fill a new file, and puts it in the place of `path` in one durable step. If `write`
 * throws or is cancelled, or the machine stops, `path` is as it was. A symbolic link is followed,
 * and the owner is kept where the system allows it. An `IoError` with `replaced: true` tells that
 * the new file is in place, but may not survive a power cut.
 *
 * Calls on one file may overlap, and the last one that succeeds wins. An earlier call that ends
 * after it resolves too, and leaves the later content in place.
 *
 * Windows cannot replace a file that is open. There the call waits up to 3 seconds for it to be
 * closed, and can be cancelled meanwhile.
 *
 * @example
 * ```ts
 * import { replaceFile } from '@x/conduit'
 *
 * await replaceFile('settings.json', (file) => file.writeAll('{ "port": 80 }'))
 * ```
 */
export async function replaceFile<T>(
  path: string | URL,
  write: (file: FileConduit) => T | PromiseLike<T>,
  options: ReplaceFileOptions = {},
): Promise<T> {
  checkKeys('replaceFile', options, REPLACE_FILE)
  const name = pathOf(path)
  const save = new Save()
  try {
    return await replace(name, write, options, save)
  } finally {
    save.end()
  }
}

async function replace<T>(
  name: string,
  write: (file: FileConduit) => T | PromiseLike<T>,
  options: ReplaceFileOptions,
  save: Save,
): Promise<T> {
  const failed = (error: unknown): never => {
    throw ioError('replace', name, error instanceof IoError ? error.cause : error)
  }
  const target = await outlastHolds(() => followLinks(name)).catch(failed)
  const old = await stat(target).catch(() => undefined)
  if (old && !old.isFile()) throw new IoError('replace', name, 'EINVAL', 'it is not a regular file')
  const home = await realpath(dirname(target)).catch(failed)
  const { dev, ino } = await stat(home, { bigint: true }).catch(failed)
  // A folder may be mounted at several paths, and some file systems have no inode numbers.
  save.place(ino === 0n ? home : `${dev}:${ino}`, target)
  await sweepDrafts(home)
  const draft = nameDraft(home)
  const mode = options.permissions ?? (old && old.mode & 0o7777)
  let isSealed = false
  let isEmpty = false
  // Through the descriptor that wrote the file, since its mode may allow no second opening.
  const seal = async (fd: number): Promise<void> => {
    const isOwnersOwn = !old || (await keepOwner(fd, old))
    // The old file's right to run as its owner must not pass to another.
    if (mode !== undefined)
      await promisify(fs.fchmod)(fd, options.permissions ?? (isOwnersOwn ? mode : mode & ~0o6000))
    await promisify(fs.fsync)(fd)
    isEmpty = fs.fstatSync(fd).size === 0
    isSealed = true
  }
  const file = await openWith(
    draft,
    { mode: 'create', permissions: mode === undefined ? undefined : 0o600, signal: options.signal },
    (fd) => seal(fd).catch(failed),
  ).catch((error: unknown) => {
    forgetDraft(draft)
    return error instanceof IoError ? failed(error) : Promise.reject(error)
  })
  let folder: number | undefined
  try {
    const result = await save.write(() =>
      currentTask() ? scope(() => write(file), { name: 'replaceFile' }) : write(file),
    )
    await file.close(handOn(options))
    if (!isSealed) {
      throw new IoError(
        'replace',
        name,
        'ECANCELED',
        'the new file was aborted, failed to close or is still shared',
      )
    }
    if (isEmpty) warnIfContent(result)
    folder = await openFolder(home).catch(failed)
    throwIfCancelled(options)
    const isInPlace = await save.commit(() => putInPlace(draft, target, name, options))
    if (!isInPlace) await outlastHolds(() => rm(draft, { force: true })).catch(failed)
    // Also for the later call's file, since this call's success rests on that one.
    await syncName(target, folder, name)
    return result
  } catch (error) {
    await Promise.allSettled([
      file.abort(),
      outlastHolds(() => rm(draft, { force: true }), CLEAN_UP_MS),
    ])
    throw error
  } finally {
    forgetDraft(draft)
    if (folder !== undefined) await new Promise((done) => fs.close(folder as number, done))
  }
}

async function putInPlace(
  draft: string,
  target: string,
  name: string,
  options: IoOptions,
): Promise<void> {
  let attempts = 0
  try {
    await outlastHolds(() => {
      if (attempts++ > 0) throwIfCancelled(options)
      return evenIfReadOnly(target, () => promisify(fs.rename)(draft, target))
    })
  } catch (error) {
    if (attempts > 1) throwIfCancelled(options)
    if (!mayBeHeld(error)) throw ioError('replace', name, error)
    const detail = 'it stays open in this program or another, or permission is lacking'
    throw new IoError('replace', name, codeOf(error), detail, error)
  }
}

/** It cannot throw or write the result, since a callback may empty the file and return its old text. */
function warnIfContent(result: unknown): void {
  const isContent =
    typeof result === 'string' ? result !== '' : ArrayBuffer.isView(result) && result.byteLength > 0
  if (!isContent) return
  warnOnce(
    'X_NOTHING_WRITTEN',
    'The callback of replaceFile returned text or bytes and wrote nothing, so the new file is ' +
      'empty. Write to the file that it is given: (file) => file.writeAll(text)',
  )
}

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? ''

/** Gives whether the owner and the group are those of `old`. Only root may give a file away. */
async function keepOwner(fd: number, old: Stats): Promise<boolean> {
  const tryOwner = (uid: number): Promise<boolean> =>
    promisify(fs.fchown)(fd, uid, old.gid).then(
      () => true,
      (error: unknown) =>
        /^(EPERM|EACCES|EINVAL|ENOTSUP|ENOSYS)$/.test(codeOf(error))
          ? false
          : Promise.reject(error),
    )
  if (await tryOwner(old.uid)) return true
  await tryOwner(-1)
  return false
}

/** Syncing a folder needs the right to read it. Windows goes by the path instead. */
async function openFolder(path: string): Promise<number | undefined> {
  if (isWindows()) return undefined
  return await promisify(fs.open)(path, 'r').catch((error: unknown) =>
    /^(EACCES|EPERM)$/.test(codeOf(error)) ? undefined : Promise.reject(error),
  )
}

async function syncName(target: string, folder: number | undefined, name: string): Promise<void> {
  try {
    if (isWindows()) {
      await syncRenamed(target)
      await syncFolder(dirname(target))
    } else if (folder !== undefined) {
      await promisify(fs.fsync)(folder)
    }
  } catch (cause) {
    // Some file systems cannot sync a folder.
    if (/^(EINVAL|ENOTSUP)$/.test(codeOf(cause))) return
    const detail = 'the file was replaced, but may not survive a power cut'
    throw Object.assign(new IoError('sync the folder of', name, codeOf(cause), detail, cause), {
      replaced: true,
    })
  }
}

/** As `realpath`, but the end of the links need not exist. */
async function followLinks(path: string): Promise<string> {
  try {
    return await realpath(path)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error
    const next = await readlink(path).catch(() => undefined)
    return next === undefined ? path : followLinks(resolve(await realpath(dirname(path)), next))
  }
}
