// An owner listens on a Unix socket in the folder, which the system closes when its process dies.
// Each contender makes a socket of its own and then looks for others. So of two that start
// together at least one sees the other, and nobody removes the socket of a live owner.
//
// Only a user who may connect to a socket can tell whether it is alive. So a socket begins as a
// draft, and gets the name of a lock once it listens and the folder's users can reach it.
//
// Windows and macOS differ: see `lockOnThisSystem`.

import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { realSleep, shortRoute } from '@x/internal'
import { lockOnThisSystem, type Unlock } from '../system.js'
import { DiskChannelError, hasCode } from './errors.js'
import { ifMissing } from './files.js'

const LOCK = /^lock-[0-9a-f]{12}$/
const DRAFT = /^bind-[0-9a-f]{12}$/
/** It leaves room for the name of a socket. */
const LONGEST_ROUTE = 80
const TRIES = 4
const IN_USE = 'a disk channel has it open, in this process or another'

/** The lock, or why it cannot be had. */
type Outcome = { unlock: Unlock } | { refusal: string }

async function probe(path: string): Promise<'alive' | 'dead' | 'forbidden'> {
  const socket = connect(path)
  try {
    await once(socket, 'connect')
    return 'alive'
  } catch (error) {
    if (hasCode(error, 'ECONNREFUSED', 'ENOENT')) return 'dead'
    if (hasCode(error, 'EACCES', 'EPERM')) return 'forbidden'
    // Its backlog is full, or it is just leaving.
    if (hasCode(error, 'EAGAIN', 'ECONNRESET')) return 'alive'
    throw error
  } finally {
    socket.destroy()
  }
}

/** A socket that nobody listens on blocks nobody, so it does no harm if it has to stay. */
const discard = (path: string): Promise<void> => fs.promises.unlink(path).catch(() => {})

/** Names the draft as a lock. Gives false if an owner has cleared it away first. */
function publish(dir: string, draft: string, lock: string): boolean {
  const folder = fs.statSync(dir)
  const isShared = (folder.mode & 0o022) !== 0
  try {
    // A connection carries nothing, and the folder's own mode decides who gets this far.
    fs.chmodSync(draft, isShared ? 0o666 : 0o600)
    if (folder.uid !== process.geteuid?.()) giveTo(folder.uid, draft)
    fs.renameSync(draft, lock)
    return true
  } catch (error) {
    return ifMissing(error) ?? false
  }
}

function giveTo(uid: number, path: string): void {
  try {
    fs.lchownSync(path, uid, -1)
  } catch {
    // Only root may. Any other user has come in because the folder is shared.
  }
}

/** Clears away what the dead have left, and tells of a rival who may be alive. */
async function findRival(dir: string, route: string, mine: string): Promise<string | undefined> {
  const names = await fs.promises.readdir(dir)
  for (const name of names.filter((one) => LOCK.test(one) && one !== mine)) {
    const state = await probe(join(route, name))
    if (state === 'alive') return IN_USE
    if (state === 'forbidden') {
      return `another user has it open, or had. If that process has ended, delete ${join(dir, name)}`
    }
    await discard(join(dir, name))
  }
  for (const name of names.filter((one) => DRAFT.test(one))) await discard(join(dir, name))
  return undefined
}

/** @param route A short path to `dir`. */
async function tryLock(dir: string, route: string): Promise<Outcome> {
  const id = randomBytes(6).toString('hex')
  const [draft, mine] = [`bind-${id}`, `lock-${id}`]
  const server = createServer((socket) => socket.destroy()).unref()
  await once(server.listen({ path: join(route, draft), exclusive: true }), 'listening')
  // A connection that cannot be accepted has still told its sender that we are alive.
  server.on('error', () => {})
  const unlock = async (): Promise<void> => {
    await once(server.close(), 'close')
    await discard(join(dir, mine))
  }
  let refusal: string | undefined = IN_USE
  try {
    if (publish(dir, join(dir, draft), join(dir, mine))) refusal = await findRival(dir, route, mine)
    return refusal === undefined ? { unlock } : { refusal }
  } finally {
    if (refusal !== undefined) await unlock()
  }
}

function locked(dir: string, refusal: string): DiskChannelError {
  return new DiskChannelError('ERR_DISK_LOCKED', dir, `Cannot open ${dir}: ${refusal}`)
}

async function lockBySocket(dir: string): Promise<Unlock> {
  const route = await shortRoute(dir, LONGEST_ROUTE)
  try {
    for (let tried = 1; ; tried++) {
      const outcome = await tryLock(dir, route.path)
      if ('unlock' in outcome) return outcome.unlock
      if (tried === TRIES) throw locked(dir, outcome.refusal)
      // Two contenders that saw each other have both stepped back.
      await realSleep(Math.random() * 20)
    }
  } finally {
    await route.close()
  }
}

/** Keeps every other process, and this one, from opening the folder until it is unlocked. */
export async function lockFolder(dir: string): Promise<Unlock> {
  const unlock = await lockOnThisSystem(dir, () => lockBySocket(dir))
  if (!unlock) throw locked(dir, IN_USE)
  return unlock
}
