// The socket is bound in a private folder, given its mode there, and only then linked to its real
// path. So nobody can reach it too early, and the link fails rather than replace another's file.
import { Buffer } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import { lstatSync, type Stats, unlinkSync } from 'node:fs'
import { chmod, link, lstat, mkdtemp, rm, symlink } from 'node:fs/promises'
import { createConnection } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { IoError } from '../errors.js'
import { LONGEST_PATH } from './address.js'

/** Binds at `path` through `bind`, and returns the function that removes that socket alone. */
export async function bindPath(
  path: string,
  permissions: number,
  bind: (at: string) => Promise<void>,
): Promise<() => void> {
  const target = resolve(path)
  const folder = await mkdtemp(join(dirname(target), '.s'))
  let shortcut: string | undefined
  try {
    const draft = join(folder, 's')
    if (Buffer.byteLength(draft) > LONGEST_PATH) {
      shortcut = join(tmpdir(), randomBytes(8).toString('hex'))
      await symlink(folder, shortcut)
    }
    await bind(shortcut ? join(shortcut, 's') : draft)
    await chmod(draft, permissions)
    const own = await lstat(draft)
    await removeIfStale(path)
    await link(draft, target)
    return () => removeIfSame(target, own)
  } finally {
    if (shortcut) await rm(shortcut, { force: true })
    await rm(folder, { recursive: true, force: true })
  }
}

async function removeIfStale(path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false })
  if (!found) return
  if (!found.isSocket())
    throw new IoError('listen on', path, 'EEXIST', 'it exists and is not a socket')
  const answer = await new Promise<NodeJS.ErrnoException | undefined>((done) => {
    const probe = createConnection({ path }, () => done(void probe.destroy())).on('error', done)
  })
  // EAGAIN is a live server whose backlog is full.
  if (!answer || answer.code === 'EAGAIN') {
    throw new IoError('listen on', path, 'EADDRINUSE', 'another server is listening there')
  }
  if (answer.code !== 'ECONNREFUSED' && answer.code !== 'ENOENT') throw answer
  removeIfSame(path, found)
}

function removeIfSame(path: string, expected: Stats): void {
  const found = lstatSync(path, { throwIfNoEntry: false })
  if (
    found?.ino === expected.ino &&
    found.dev === expected.dev &&
    found.mtimeMs === expected.mtimeMs
  )
    unlinkSync(path)
}
