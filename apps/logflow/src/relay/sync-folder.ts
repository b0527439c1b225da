import { open } from 'node:fs/promises'

/** We may write to the folder and not read it, or it cannot be synced, as /dev/fd and some shares. */
const CANNOT_SYNC = ['EACCES', 'EINVAL', 'ENOTSUP']

/** Makes the names in a folder outlast a power cut, where that can be done. */
export async function syncFolder(path: string): Promise<void> {
  try {
    const folder = await open(path)
    await folder.sync().finally(() => folder.close())
  } catch (error) {
    if (!CANNOT_SYNC.includes((error as NodeJS.ErrnoException).code ?? '')) throw error
  }
}
