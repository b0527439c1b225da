import { lstat, open } from 'node:fs/promises'
import { warnOnce } from '@x/internal'
import { IoError } from '../errors.js'
import { isPipeName, pipeName } from './pipe-name.js'

/**
 * Binds the named pipe for `path` through `bind`. A pipe goes with its process, so none is stale.
 *
 * libuv gives it the default security descriptor, which lets only its owner, administrators and the
 * system write. That is what the default of 0o600 is for, so only given permissions cause a warning.
 */
export async function bindPipe(
  path: string,
  permissions: number | undefined,
  bind: (at: string) => Promise<void>,
): Promise<void> {
  // No file is made, but a path that Unix would refuse is a mistake here too.
  if (!isPipeName(path) && (await lstat(path).catch(() => undefined)))
    throw new IoError('listen on', path, 'EEXIST', 'it exists and is not a socket')
  const name = await pipeName(path)
  if (await isServed(name))
    throw new IoError('listen on', path, 'EADDRINUSE', 'another server is listening there')
  await bind(name)
  if (typeof permissions !== 'number') return
  warnOnce(
    'X_PIPE_PERMISSIONS',
    `The permissions 0o${permissions.toString(8)} have no effect on a named pipe of Windows. Its owner and administrators can connect, and any other user can connect to read but not to write`,
  )
}

/**
 * Windows refuses a second server by itself, but Wine lets both take clients. Unlike a connection of
 * libuv, this does not wait while the pipe is busy.
 */
async function isServed(name: string): Promise<boolean> {
  const probe = await open(name, 'r+').catch(() => undefined)
  await probe?.close()
  return probe !== undefined
}
