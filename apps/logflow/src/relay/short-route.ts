// The path of a Unix socket is limited to about 100 bytes, and that of a folder is not.
import { Buffer } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { open, symlink, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { resolve } from 'node:path'

const LONGEST_ROUTE = 90

/** A path to a folder that leaves room for the name of a socket. */
export interface Route {
  readonly path: string
  close(): Promise<void>
}

const isShort = (path: string): boolean => Buffer.byteLength(path) <= LONGEST_ROUTE

/** Linux has a path for each descriptor. Elsewhere it takes a link in a temporary folder. */
export async function shortRoute(dir: string): Promise<Route> {
  if (isShort(dir)) return { path: dir, close: async () => {} }
  const folder = await open(dir)
  const own = `/proc/self/fd/${folder.fd}`
  if (existsSync(`${own}/.`)) return { path: own, close: () => folder.close() }
  await folder.close()
  for (const place of [tmpdir(), '/tmp', '/var/tmp']) {
    const path = resolve(place, randomBytes(8).toString('hex'))
    if (!isShort(path)) continue
    try {
      await symlink(dir, path)
      return { path, close: () => unlink(path).catch(() => {}) }
    } catch {
      // The next place may do.
    }
  }
  throw new Error(
    'its path is too long for a socket, and no link to it can be made. Set TMPDIR to a short path that can be written',
  )
}
