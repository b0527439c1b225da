// The socket is bound in a private folder, given its mode there, and only then linked to its real
// path. So nobody can reach it too early, and the link fails rather than replace another's file.
// OpenSSH links its control socket into place in the same way, on macOS too.
import { Buffer } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import { type BigIntStats, lstatSync, unlinkSync } from 'node:fs'
import { chmod, link, mkdtemp, rmdir, symlink, unlink } from 'node:fs/promises'
import { createConnection } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { realSleep } from '@x/internal'
import { IoError } from '../errors.js'
import { LONGEST_SOCKET_PATH, refusesWhenBusy } from '../system.js'

/** Where a busy server refuses as a dead one does, the pauses after which it is asked again. */
const BUSY_PAUSES_MS = [10, 40, 150, 300]

/**
 * Node 20 keeps the last plain stat in an array that `realpath` reads too. If that was of a socket
 * or a pipe, it stops following links, and a module loads twice. Stats as bigints lie elsewhere.
 */
function look(path: string): BigIntStats | undefined {
  return lstatSync(path, { bigint: true, throwIfNoEntry: false })
}

/** Binds at `path` through `bind`, and returns the function that removes that socket alone. */
export async function bindPath(
  path: string,
  permissions: number,
  bind: (at: string) => Promise<void>,
): Promise<() => void> {
  const target = resolve(path)
  const folder = await mkdtemp(join(dirname(target), '.s'))
  const draft = join(folder, 's')
  let shortcut: string | undefined
  try {
    // A umask that is meant for sockets, such as 0177, makes a folder that nobody can enter.
    // The other bits stay, since the set-group-ID bit gives the socket its group.
    const mode = Number(look(folder)?.mode) & 0o7777
    if ((mode & 0o700) !== 0o700) await chmod(folder, mode | 0o700)
    if (Buffer.byteLength(draft) > LONGEST_SOCKET_PATH) {
      shortcut = shortName()
      await symlink(folder, shortcut)
    }
    await bind(shortcut ? join(shortcut, 's') : draft)
    await chmod(draft, permissions)
    const own = look(draft) as BigIntStats
    await removeIfStale(path)
    await link(draft, target)
    // While the socket is bound no other file can have its inode, so its times do not matter.
    return () => {
      if (isSameFile(look(target), own)) unlinkSync(target)
    }
  } finally {
    if (shortcut) await unlink(shortcut).catch(() => {})
    // Not by `rm`, which would take plain stats of the socket.
    await unlink(draft).catch(() => {})
    await rmdir(folder)
  }
}

/** A free path that leaves room for the socket's name, however long TMPDIR is. */
function shortName(): string {
  const name = randomBytes(8).toString('hex')
  const fits = Buffer.byteLength(join(tmpdir(), name, 's')) <= LONGEST_SOCKET_PATH
  return join(fits ? tmpdir() : '/tmp', name)
}

/** Gives the error of a connection to `path`, or nothing if a server took it. */
function knock(path: string): Promise<NodeJS.ErrnoException | undefined> {
  return new Promise((done) => {
    const probe = createConnection({ path }, () => done(void probe.destroy())).on('error', done)
  })
}

async function removeIfStale(path: string): Promise<void> {
  const found = look(path)
  if (!found) return
  if (!found.isSocket())
    throw new IoError('listen on', path, 'EEXIST', 'it exists and is not a socket')
  let answer = await knock(path)
  for (const pause of refusesWhenBusy ? BUSY_PAUSES_MS : []) {
    if (answer?.code !== 'ECONNREFUSED') break
    await realSleep(pause)
    answer = await knock(path)
  }
  // EAGAIN is a live server whose backlog is full.
  if (!answer || answer.code === 'EAGAIN') {
    throw new IoError('listen on', path, 'EADDRINUSE', 'another server is listening there')
  }
  if (answer.code !== 'ECONNREFUSED' && answer.code !== 'ENOENT') throw answer
  // Nothing holds a stale socket's inode, which another server's new socket may have by now.
  const now = look(path)
  if (isSameFile(now, found) && now?.mtimeNs === found.mtimeNs) unlinkSync(path)
}

function isSameFile(found: BigIntStats | undefined, expected: BigIntStats): boolean {
  return found?.ino === expected.ino && found.dev === expected.dev
}
