import { randomBytes } from 'node:crypto'
import { mkdir, rm, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { IoError, listen } from '@x/conduit'
import { messageOf } from '../terminal.js'
import { syncFolder } from './sync-folder.js'

/** Syncs the name of each folder that it makes, or a power cut could take the whole spool. */
async function makeSpool(dir: string): Promise<void> {
  const top = await mkdir(dir, { recursive: true, mode: 0o700 })
  for (let made = dir; top && made.length >= top.length; made = dirname(made)) {
    await syncFolder(dirname(made))
  }
}

/**
 * Keeps other relays out of `dir`, also those of 0.1, which know nothing of the channel's lock. It
 * is a socket, so that it ends with its process.
 */
export async function lockSpool(dir: string): Promise<AsyncDisposable> {
  await makeSpool(resolve(dir)).catch((error: unknown) => {
    throw new Error(`Cannot make the spool ${dir}: ${messageOf(error)}`)
  })
  // A socket's path is limited to about 100 bytes, and the folder's is not.
  const shortcut =
    Buffer.byteLength(dir) > 90 ? join(tmpdir(), randomBytes(8).toString('hex')) : undefined
  if (shortcut) await symlink(resolve(dir), shortcut)
  const removeShortcut = async (): Promise<void> => void (shortcut && (await rm(shortcut)))
  try {
    const listener = await listen({ path: join(shortcut ?? dir, 'lock') }, { backlog: 1 })
    return { [Symbol.asyncDispose]: () => listener.close().finally(removeShortcut) }
  } catch (error) {
    await removeShortcut()
    const taken = error instanceof IoError && error.code === 'EADDRINUSE'
    const cause = taken ? 'another relay is using it' : messageOf(error)
    throw new Error(`Cannot use the spool ${dir}: ${cause}`)
  }
}
