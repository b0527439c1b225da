import { mkdir } from 'node:fs/promises'
import { dirname, join, resolve, toNamespacedPath } from 'node:path'
import { IoError, listen } from '@x/conduit'
import { lockFile, shortRoute } from '@x/internal'
import { locksBySocket } from '../system.js'
import { messageOf } from '../terminal.js'
import { syncFolder } from './sync-folder.js'

/** It leaves room for the name of the socket. */
const LONGEST_ROUTE = 90
const IN_USE = 'another relay is using it'

/** Syncs the name of each folder that it makes, or a power cut could take the whole spool. */
async function makeSpool(dir: string): Promise<void> {
  const top = await mkdir(dir, { recursive: true, mode: 0o700 })
  if (!top) return
  // On Windows, some versions of Node put \\?\ in front of `top`.
  const { length } = toNamespacedPath(top)
  for (let made = toNamespacedPath(dir); made.length >= length; made = dirname(made)) {
    await syncFolder(dirname(made))
  }
}

async function listenIn(dir: string): Promise<AsyncDisposable> {
  const route = await shortRoute(dir, LONGEST_ROUTE)
  try {
    // Only a user who may connect can tell that its relay is dead. A connection carries nothing,
    // and the folder's own mode decides who gets this far.
    const options = { backlog: 1, permissions: 0o666 }
    const listener = await listen({ path: join(route.path, 'lock') }, options)
    // A socket that cannot be deleted blocks nobody once it is closed.
    return { [Symbol.asyncDispose]: () => listener.close().then(route.close, route.close) }
  } catch (error) {
    await route.close()
    throw error
  }
}

/** The file has a name of its own, or a copy of the spool would have it in the socket's place. */
async function holdFileIn(dir: string): Promise<AsyncDisposable> {
  const unlock = await lockFile(join(dir, 'lock-file'))
  if (!unlock) throw new Error(IN_USE)
  return { [Symbol.asyncDispose]: unlock }
}

function explain(error: unknown, dir: string): string {
  if (!(error instanceof IoError)) return messageOf(error)
  if (error.code === 'EADDRINUSE') return IN_USE
  const { code, syscall } = (error.cause ?? {}) as NodeJS.ErrnoException
  if (code !== 'EACCES' || syscall !== 'connect') return messageOf(error)
  return `a relay of another user is using it, or was. If that has ended, delete ${join(dir, 'lock')}`
}

/**
 * Keeps other relays out of `dir`, also those of 0.1, which know nothing of the channel's lock. It
 * is a socket, or on Windows an open file, so that it ends with its process.
 */
export async function lockSpool(dir: string): Promise<AsyncDisposable> {
  await makeSpool(resolve(dir)).catch((error: unknown) => {
    throw new Error(`Cannot make the spool ${dir}: ${messageOf(error)}`)
  })
  const lock = locksBySocket ? listenIn : holdFileIn
  return await lock(resolve(dir)).catch((error: unknown) => {
    throw new Error(`Cannot use the spool ${dir}: ${explain(error, dir)}`)
  })
}
