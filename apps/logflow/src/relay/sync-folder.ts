import { syncFolder as syncOrFail } from '@x/internal'

/** We may write to the folder and not read it, or it cannot be synced, as /dev/fd and some shares. */
const CANNOT_SYNC = ['EACCES', 'EINVAL', 'ENOTSUP']

/** For a `catch` around opening or syncing a folder. */
export function ifCannotSync(error: NodeJS.ErrnoException): undefined {
  if (!CANNOT_SYNC.includes(error.code ?? '')) throw error
  return undefined
}

/** Makes the names in a folder outlast a power cut, where that can be done. */
export function syncFolder(path: string): Promise<void> {
  return syncOrFail(path).catch(ifCannotSync)
}
