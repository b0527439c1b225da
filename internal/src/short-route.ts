// The path of a Unix socket is limited to about 100 bytes, and that of a folder is not.
import { Buffer } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { resolve } from 'node:path'

/** A path to a folder that leaves room for the name of a socket. */
export interface Route {
  readonly path: string
  close(): Promise<void>
}

/** Linux has a path for each descriptor, if /proc is mounted. It needs no place to write to. */
async function byDescriptor(dir: string): Promise<Route | undefined> {
  const folder = await fs.promises.open(dir, 'r')
  const path = `/proc/self/fd/${folder.fd}`
  if (fs.existsSync(`${path}/.`)) return { path, close: () => folder.close().catch(() => {}) }
  await folder.close()
  return undefined
}

async function byLink(dir: string, longest: number): Promise<Route> {
  let cause: unknown
  for (const place of [tmpdir(), '/tmp', '/var/tmp']) {
    const path = resolve(place, randomBytes(8).toString('hex'))
    if (Buffer.byteLength(path) > longest) continue
    try {
      await fs.promises.symlink(dir, path)
      return { path, close: () => fs.promises.unlink(path).catch(() => {}) }
    } catch (error) {
      cause = error
    }
  }
  const advice = 'Set TMPDIR to a short path that can be written'
  throw new Error(`its path is too long for a socket, and no link to it can be made. ${advice}`, {
    cause,
  })
}

/**
 * @param dir An absolute path.
 * @param longest The most bytes that the route may have.
 */
export async function shortRoute(dir: string, longest: number): Promise<Route> {
  if (Buffer.byteLength(dir) <= longest) return { path: dir, close: async () => {} }
  return (await byDescriptor(dir)) ?? (await byLink(dir, longest))
}
