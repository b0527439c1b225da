import { open } from 'node:fs/promises'

/** Makes the names in a folder outlast a power cut, unless we may write to it and not read it. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'EACCES') throw error
  })
  await folder?.sync().finally(() => folder.close())
}
