// An owner listens on a Unix socket in the folder, which the system closes when its process dies.
// Each contender makes a socket of its own and then looks for others. So of two that start
// together at least one sees the other, and nobody removes the socket of a live owner.

import { Buffer } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { realSleep } from '@x/internal'
import { DiskChannelError, hasCode } from './errors.js'
import { ifMissing } from './files.js'

const LOCK = /^lock-[0-9a-f]{12}$/
/** A socket's path is limited to about 100 bytes, and a folder's is not. */
const LONGEST_DIR = 80
const TRIES = 4

export type Unlock = () => Promise<void>

async function isAlive(path: string): Promise<boolean> {
  const socket = connect(path)
  try {
    await once(socket, 'connect')
    return true
  } catch (error) {
    return !hasCode(error, 'ECONNREFUSED', 'ENOENT')
  } finally {
    socket.destroy()
  }
}

/** @param route A short path to `dir`. */
async function tryLock(dir: string, route: string): Promise<Unlock | undefined> {
  const mine = `lock-${randomBytes(6).toString('hex')}`
  const server = createServer((socket) => socket.destroy()).unref()
  await once(server.listen({ path: join(route, mine), exclusive: true }), 'listening')
  // A connection that cannot be accepted has still told its sender that we are alive.
  server.on('error', () => {})
  const unlock = async (): Promise<void> => {
    await once(server.close(), 'close')
    await fs.promises.unlink(join(dir, mine)).catch(ifMissing)
  }
  let owned = false
  try {
    for (const name of await fs.promises.readdir(dir)) {
      if (name === mine || !LOCK.test(name)) continue
      if (await isAlive(join(route, name))) return undefined
      await fs.promises.unlink(join(dir, name)).catch(ifMissing)
    }
    // Between our bind and our listen, another contender may have taken our socket for a dead one.
    owned = (await fs.promises.chmod(join(dir, mine), 0o600).then(() => true, ifMissing)) === true
    return owned ? unlock : undefined
  } finally {
    if (!owned) await unlock()
  }
}

/** Keeps every other process, and this one, from opening the folder until it is unlocked. */
export async function lockFolder(dir: string): Promise<Unlock> {
  const isLong = Buffer.byteLength(dir) > LONGEST_DIR
  const route = isLong ? join(tmpdir(), randomBytes(8).toString('hex')) : dir
  if (isLong) await fs.promises.symlink(dir, route)
  try {
    for (let tried = 0; tried < TRIES; tried++) {
      // Two contenders that saw each other have both stepped back.
      if (tried > 0) await realSleep(Math.random() * 20)
      const unlock = await tryLock(dir, route)
      if (unlock) return unlock
    }
  } finally {
    if (isLong) await fs.promises.unlink(route)
  }
  const message = `Cannot open ${dir}: a disk channel has it open, in this process or another`
  throw new DiskChannelError('ERR_DISK_LOCKED', dir, message)
}
