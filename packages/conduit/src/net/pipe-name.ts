// On Windows the path of a socket stands for a named pipe. Other programs work the name out as the
// manual says, so it must never change.
import { createHash } from 'node:crypto'
import { realpath } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'

/** Whether it is `\\.\pipe\NAME`, with either kind of slash, and with `?` or a host for the dot. */
export function isPipeName(path: string): boolean {
  return /^[\\/]{2}[^\\/]+[\\/]pipe[\\/]/i.test(path)
}

/** The pipe for a path. It is a hash, since the name of a pipe has at most 256 characters. */
export async function pipeName(path: string): Promise<string> {
  if (isPipeName(path)) return path
  const spelling = foldCase(await realPath(resolve(path)))
  return `\\\\.\\pipe\\x-${createHash('sha256').update(spelling).digest('hex')}`
}

/** Resolves links, substituted drives and 8.3 names in the folders, as far as those exist. */
async function realPath(path: string): Promise<string> {
  const folder = dirname(path)
  if (folder === path) return path
  return join(await realpath(folder).catch(() => realPath(folder)), basename(path))
}

/** Windows pairs letters one to one, so "ß" is not "ss" there, and a dotless "ı" is not "i". */
function foldCase(path: string): string {
  return path.replace(/./gs, (letter) => {
    const lower = letter.toLowerCase()
    return lower.toUpperCase() === letter ? lower : letter
  })
}
