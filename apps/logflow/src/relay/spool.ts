import { randomBytes } from 'node:crypto'
import { mkdir, readFile, rm, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { IoError, listen, replaceFile } from '@x/conduit'
import { ByteRingQueue } from '@x/containers'
import { Mutex } from '@x/scheduler'
import { messageOf } from '../terminal.js'
import { Backlog } from './backlog.js'

/** Where the queue is kept between runs. The file stays until all its lines are written. */
export class Spool {
  readonly path: string
  readonly backlog: Backlog
  readonly #busy = new Mutex({ name: 'the spool' })
  /** The count of written lines at which the file is obsolete, if there is a file. */
  #obsoleteAt: number | undefined

  private constructor(path: string, backlog: Backlog, hasFile: boolean) {
    this.path = path
    this.backlog = backlog
    if (hasFile) this.#obsoleteAt = backlog.restored
  }

  /** Restores the queue, in more than `queueSize` bytes if the saved lines need it. */
  static async open(dir: string, queueSize: number): Promise<Spool> {
    const path = join(dir, 'queue.bin')
    try {
      const snapshot = await readFile(path).catch((error: NodeJS.ErrnoException) => {
        if (error.code !== 'ENOENT') throw error
      })
      const ring = new ByteRingQueue(Math.max(queueSize, snapshot?.length ?? 0))
      if (snapshot) ring.load(snapshot)
      return new Spool(path, new Backlog(ring), snapshot !== undefined)
    } catch (error) {
      throw new Error(
        `${path}: ${messageOf(error)}. It was left as it is; move it away to start without it`,
      )
    }
  }

  get isObsolete(): boolean {
    return this.backlog.written >= (this.#obsoleteAt ?? Infinity)
  }

  /** Makes the file hold exactly what is queued, and gives the number of lines. */
  save(): Promise<number> {
    return this.#busy.withLock(async () => {
      const { queue, written } = this.backlog
      const [count, snapshot] = [queue.length, queue.save()]
      // The folder may have been tidied away.
      await mkdir(dirname(this.path), { recursive: true, mode: 0o700 })
      if (count > 0)
        await replaceFile(this.path, (file) => file.writeAll(snapshot), { permissions: 0o600 })
      else await rm(this.path, { force: true })
      this.#obsoleteAt = count > 0 ? written + count : undefined
      return count
    })
  }

  removeIfObsolete(): Promise<void> {
    return this.#busy.withLock(async () => {
      if (!this.isObsolete) return
      await rm(this.path, { force: true })
      this.#obsoleteAt = undefined
    })
  }
}

/** Keeps other relays out of `dir`. The lock is a socket, so that it ends with its process. */
export async function lockSpool(dir: string): Promise<AsyncDisposable> {
  await mkdir(dir, { recursive: true, mode: 0o700 }).catch((error: unknown) => {
    throw new Error(`Cannot make the spool ${dir}: ${messageOf(error)}`)
  })
  // A socket's path is limited to about 100 bytes, and the folder's is not.
  const shortcut =
    Buffer.byteLength(dir) > 90 ? join(tmpdir(), randomBytes(8).toString('hex')) : undefined
  if (shortcut) await symlink(resolve(dir), shortcut)
  const removeShortcut = async (): Promise<void> => void (shortcut && (await rm(shortcut)))
  try {
    const listener = await listen({ path: join(shortcut ?? dir, 'lock') }, { backlog: 1 })
    return { [Symbol.asyncDispose]: () => listener.close().finally(removeShortcut) }
  } catch (error) {
    await removeShortcut()
    const taken = error instanceof IoError && error.code === 'EADDRINUSE'
    throw taken ? new Error(`Cannot use the spool ${dir}: another relay is using it`) : error
  }
}
