// After a sync has failed, the system may have dropped the bytes, and report the next sync as a
// success. So nothing is written after one, until the folder is opened again.
import fs from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { DiskChannelError } from './errors.js'
import { PRIVATE_FILE, syncFolder, withFile, writeAt } from './files.js'
import { newSegment, type Segment } from './segment.js'

/** The file that is being written, and the syncs that make it last. */
export class Appender {
  /** The segment that takes new messages. */
  segment: Segment | undefined
  readonly #dir: string
  #file: FileHandle | undefined
  #folderUnsynced = false
  #breakdown: { cause: unknown } | undefined

  constructor(dir: string) {
    this.#dir = dir
  }

  async begin(firstId: number): Promise<Segment> {
    this.#checkSound()
    await this.end()
    const segment = newSegment(this.#dir, firstId)
    this.#file = await fs.promises.open(segment.path, 'wx', PRIVATE_FILE)
    this.#folderUnsynced = true
    this.segment = segment
    return segment
  }

  /** If this fails, the file is cut back, so that no message of a failed send is delivered. */
  async append(bytes: Uint8Array, syncs: boolean): Promise<void> {
    const [file, segment] = [this.#file as FileHandle, this.segment as Segment]
    this.#checkSound()
    try {
      await writeAt(file, bytes, segment.size)
      if (syncs) await this.#insist(() => file.datasync().then(() => this.#syncFolder()))
      else segment.unsynced = true
    } catch (error) {
      await this.#insist(() => file.truncate(segment.size).then(() => file.datasync()))
      throw error
    }
  }

  sync(segments: readonly Segment[]): Promise<void> {
    this.#checkSound()
    return this.#insist(async () => {
      for (const segment of segments) {
        if (!segment.unsynced) continue
        if (segment === this.segment) await this.#file?.datasync()
        else await withFile(segment.path, 'r+', (file) => file.datasync())
        segment.unsynced = false
      }
      await this.#syncFolder()
    })
  }

  async end(): Promise<void> {
    const file = this.#file
    this.#file = this.segment = undefined
    // A network file system may report a failed write only now.
    if (file) await this.#insist(() => file.close())
  }

  get isBroken(): boolean {
    return this.#breakdown !== undefined
  }

  async #syncFolder(): Promise<void> {
    if (this.#folderUnsynced) await syncFolder(this.#dir)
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
    const reason = `a sync failed (${(this.#breakdown.cause as Error).message})`
    const message = `Cannot write to ${this.#dir}: ${reason}. Open the channel again to send`
    throw new DiskChannelError('ERR_DISK_FAILED', this.#dir, message, this.#breakdown)
  }
}
