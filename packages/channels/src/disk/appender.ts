// After a sync has failed, the system may have dropped the bytes, and report the next sync as a
// success. So nothing is written after one, until the folder is opened again. Any other failure
// only fails the call.

import type { FileHandle } from 'node:fs/promises'
import { syncFolder } from '@x/internal'
import { deleteFile, isDeletePending } from '../system.js'
import { DiskChannelError } from './errors.js'
import { identityOf, ifMissing, openFile, statOf, withFile, writeAt } from './files.js'
import type { LogKind } from './format.js'
import type { Home } from './home.js'
import { newSegment, type Segment } from './segment.js'

/** The file that is being written, and the syncs that make it last. */
export class Appender {
  /** The segment that takes new messages. */
  segment: Segment | undefined
  readonly #home: Home
  readonly #kind: LogKind
  #file: FileHandle | undefined
  #identity = ''
  /** Whether the file may hold bytes of a failed send, which must not be delivered. */
  #hasStrayBytes = false
  #folderUnsynced = false
  #breakdown: { cause: unknown } | undefined

  constructor(home: Home, kind: LogKind) {
    this.#kind = kind
    this.#home = home
  }

  async begin(firstId: number): Promise<Segment> {
    this.#checkSound()
    await this.end()
    await this.#home.check()
    const segment = newSegment(this.#home.dir, firstId, this.#kind)
    const file = await openFile(segment.path, 'wx')
    try {
      this.#identity = identityOf(await file.stat({ bigint: true }))
      await this.#home.check()
    } catch (error) {
      // If the empty file stays, the next open deletes it.
      await Promise.allSettled([file.close(), deleteFile(segment.path)])
      throw error
    }
    this.#file = file
    this.#folderUnsynced = true
    this.segment = segment
    return segment
  }

  /**
   * Stores all the bytes or none. Gives `false`, and ends the segment, if its path no longer leads
   * to it, since the next open would not find them.
   */
  async append(bytes: Uint8Array, syncs: boolean): Promise<boolean> {
    this.#checkSound()
    if (this.#hasStrayBytes) await this.#cutBack()
    this.#hasStrayBytes = true
    let isInPlace: boolean
    try {
      await writeAt(this.#file as FileHandle, bytes, (this.segment as Segment).size)
      // The look at the path takes place while the disk is busy, so it adds no wait.
      const [kept, found] = await Promise.allSettled([this.#keep(syncs), this.#isInPlace()])
      if (kept.status === 'rejected') throw kept.reason
      if (found.status === 'rejected') throw found.reason
      isInPlace = found.value
    } catch (error) {
      // If this fails too, it is tried again before the file is next written or ended.
      await this.#cutBack().catch(() => this.#checkSound())
      throw error
    }
    if (isInPlace) this.#hasStrayBytes = false
    else await this.end()
    return isInPlace
  }

  async sync(segments: readonly Segment[]): Promise<void> {
    this.#checkSound()
    for (const segment of segments) {
      if (!segment.unsynced) continue
      if (segment === this.segment) await this.#insist(() => (this.#file as FileHandle).datasync())
      else await this.#syncEnded(segment)
      segment.unsynced = false
    }
    await this.#syncFolder()
  }

  /** Takes no more messages into the segment. */
  async end(): Promise<void> {
    if (this.#hasStrayBytes) await this.#cutBack()
    await this.#closeFile()
  }

  /** As `end`, but it lets go of the file even if that cannot be cut back. */
  async close(): Promise<void> {
    if (this.#hasStrayBytes) await this.#cutBack().catch(() => {})
    await this.#closeFile()
  }

  get isBroken(): boolean {
    return this.#breakdown !== undefined
  }

  /** Syncs what was written, or notes that it still needs that. */
  async #keep(syncs: boolean): Promise<void> {
    const [file, segment] = [this.#file as FileHandle, this.segment as Segment]
    if (syncs) {
      await this.#insist(() => file.datasync())
      await this.#syncFolder()
    } else {
      segment.unsynced = true
    }
  }

  async #isInPlace(): Promise<boolean> {
    const { path } = this.segment as Segment
    const found = await statOf(path).catch(async (error: unknown) =>
      (await isDeletePending(this.#file as FileHandle, error)) ? undefined : ifMissing(error),
    )
    return found !== undefined && identityOf(found) === this.#identity
  }

  async #cutBack(): Promise<void> {
    const file = this.#file as FileHandle
    await file.truncate((this.segment as Segment).size)
    this.#hasStrayBytes = false
    await this.#insist(() => file.datasync())
  }

  async #closeFile(): Promise<void> {
    const [file, segment] = [this.#file, this.segment]
    this.#file = this.segment = undefined
    if (!file) return
    // A network file system may report a failed write only now. Bytes that are synced are safe.
    if (segment?.unsynced) await this.#insist(() => file.close())
    else await file.close().catch(() => {})
  }

  /** A segment that is gone is reported when a receiver comes to it. */
  async #syncEnded({ path }: Segment): Promise<void> {
    const sync = (file: FileHandle): Promise<void> => this.#insist(() => file.datasync())
    // A sync of its namesake in another folder must not count.
    await this.#home.change(() => withFile(path, 'r+', sync).catch(this.#home.ifGone(path)))
  }

  async #syncFolder(): Promise<void> {
    if (!this.#folderUnsynced) return
    await syncFolder(this.#home.dir, (sync) => this.#insist(sync))
    await this.#home.check()
    this.#folderUnsynced = false
  }

  /** Runs a step after whose failure we no longer know what is on the disk. */
  async #insist(step: () => Promise<void>): Promise<void> {
    try {
      await step()
    } catch (cause) {
      this.#breakdown ??= { cause }
      this.#checkSound()
    }
  }

  #checkSound(): void {
    if (!this.#breakdown) return
    const { dir } = this.#home
    const reason = `a sync failed (${(this.#breakdown.cause as Error).message})`
    const message = `Cannot write to ${dir}: ${reason}. Open the channel again to send`
    throw new DiskChannelError('ERR_DISK_FAILED', dir, message, this.#breakdown)
  }
}
