import { randomBytes } from 'node:crypto'
import { chmod, open, readlink, realpath, rename, rm, stat } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import type { IoOptions } from '@x/buffer'
import { currentTask, scope, throwIfCancelled } from '@x/scheduler'
import { IoError, ioError } from '../errors.js'
import type { FileConduit } from './file-conduit.js'
import { openFile, pathOf } from './open-file.js'

/** Options of `replaceFile`. */
export interface ReplaceFileOptions extends IoOptions {
  /** Exactly these, whatever the umask. Default: those of the old file, or else 0o666 less the umask. */
  permissions?: number | undefined
}

/**
 * Lets `write` fill a new file, and puts it in the place of `path` in one durable step. If `write`
 * throws or is cancelled, or the machine stops, `path` is as it was. A symbolic link is followed.
 */
export async function replaceFile<T>(
  path: string | URL,
  write: (file: FileConduit) => T | PromiseLike<T>,
  options: ReplaceFileOptions = {},
): Promise<T> {
  const name = pathOf(path)
  const failed = (error: unknown): never => {
    throw ioError('replace', name, error instanceof IoError ? error.cause : error)
  }
  const target = await followLinks(name).catch(failed)
  const old = await stat(target).catch(() => undefined)
  if (old && !old.isFile()) throw new IoError('replace', name, 'EINVAL', 'it is not a regular file')
  const permissions = options.permissions ?? (old && old.mode & 0o7777)
  const draft = join(dirname(target), `.${randomBytes(6).toString('hex')}.tmp`)
  const file = await openFile(draft, { mode: 'create', permissions, signal: options.signal }).catch(
    (error: unknown) => (error instanceof IoError ? failed(error) : Promise.reject(error)),
  )
  try {
    if (permissions !== undefined) await chmod(draft, permissions).catch(failed)
    const result = await (currentTask()
      ? scope(() => write(file), { name: 'replaceFile' })
      : write(file))
    await file.close(options)
    if (!file.outputComplete) {
      throw new IoError(
        'replace',
        name,
        'ECANCELED',
        'the new file was aborted, failed to close or is still shared',
      )
    }
    await syncPath(draft).catch(failed)
    throwIfCancelled(options)
    await rename(draft, target).catch(failed)
    // Windows cannot open a directory.
    if (process.platform !== 'win32') await syncPath(dirname(target)).catch(failed)
    return result
  } catch (error) {
    await Promise.allSettled([file.abort(), rm(draft, { force: true })])
    throw error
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

async function syncPath(path: string): Promise<void> {
  const handle = await open(path, 'r')
  await handle.sync().finally(() => handle.close())
}
