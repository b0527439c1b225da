import { mkdir } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { IoError, listen } from '@x/conduit'
import { shortRoute } from '@x/internal'
import { messageOf } from '../terminal.js'

/** It leaves room for the name of the socket. */
const LONGEST_ROUTE = 90

import { syncFolder } from './sync-folder.js'

/** Syncs the name of each folder that it makes, or a power cut could take the whole spool. */
async function makeSpool(dir: string): Promise<void> {
  const top = await mkdir(dir, { recursive: true, mode: 0o700 })
  for (let made = dir; top && made.length >= top.length; made = dirname(made)) {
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

function explain(error: unknown, dir: string): string {
  if (!(error instanceof IoError)) return messageOf(error)
  if (error.code === 'EADDRINUSE') return 'another relay is using it'
  const { code, syscall } = (error.cause ?? {}) as NodeJS.ErrnoException
  if (code !== 'EACCES' || syscall !== 'connect') return messageOf(error)
  return `a relay of another user is using it, or was. If that has ended, delete ${join(dir, 'lock')}`
}

/**
 * Keeps other relays out of `dir`, also those of 0.1, which know nothing of the channel's lock. It
 * is a socket, so that it ends with its process.
 */
export async function lockSpool(dir: string): Promise<AsyncDisposable> {
  await makeSpool(resolve(dir)).catch((error: unknown) => {
    throw new Error(`Cannot make the spool ${dir}: ${messageOf(error)}`)
  })
  return await listenIn(resolve(dir)).catch((error: unknown) => {
    throw new Error(`Cannot use the spool ${dir}: ${explain(error, dir)}`)
  })
}
