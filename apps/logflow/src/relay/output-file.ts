import { Buffer } from 'node:buffer'
import { existsSync, fstatSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { dirname } from 'node:path'
import { type FileConduit, openFile } from '@x/conduit'
import { outlastHolds } from '@x/internal'
import { shield } from '@x/scheduler'
import { canSyncOpenFolder, inodeOf, pathOfDescriptor } from '../system.js'
import { checkEnd, ifOutOfReach } from './file-end.js'
import { isPipe, openPipe } from './named-pipe.js'
import { ifCannotSync } from './sync-folder.js'

/** Bytes that were appended, and the size that the file had before. */
export interface Appended {
  readonly from: number
  readonly bytes: Uint8Array
}

const inodeAt = (fd: number): string => inodeOf(fstatSync(fd, { bigint: true }))

/** One opening of the output. It stays with its file, whatever becomes of the path. */
export class OutputFile {
  readonly file: FileConduit
  readonly kind: 'regular' | 'pipe' | 'device'
  readonly inode: string
  readonly #path: string
  /** Open until the file's name is synced, since it may be renamed or out of reach by then. */
  #folder: FileHandle | undefined
  /**
   * The same file, opened for updates, where it could not be found again after a rename. A
   * descriptor that appends cannot write anywhere else, and on Windows it cannot truncate either.
   */
  #spare: FileHandle | undefined
  /** The bytes that a failed write has left at the end. */
  #torn = 0

  private constructor(path: string, file: FileConduit, kind: OutputFile['kind']) {
    this.#path = path
    this.file = file
    this.kind = kind
    this.inode = kind === 'regular' ? inodeAt(file.handle as number) : ''
  }

  static async open(path: string, zipped: boolean, wasPipe: boolean): Promise<OutputFile> {
    const expectsPipe = wasPipe || (await isPipe(path))
    const file = await (expectsPipe ? openPipe(path) : openFile(path, { mode: 'append' }))
    let output: OutputFile | undefined
    try {
      const stats = await file.stat()
      if (!stats.isFile()) return new OutputFile(path, file, stats.isFIFO() ? 'pipe' : 'device')
      if (stats.size > 0) await file.writeAll(await checkEnd(path, stats.size, zipped))
      output = new OutputFile(path, file, 'regular')
      if (!pathOfDescriptor) output.#spare = await output.#openAgain()
      if (canSyncOpenFolder) output.#folder = await open(dirname(path)).catch(ifCannotSync)
      return output
    } catch (error) {
      await (output?.close() ?? file.abort())
      throw error
    }
  }

  /** A full disk takes a part. That is cut off, or the next try would double it. */
  async appendWhole(bytes: Uint8Array): Promise<void> {
    const before = this.file.position
    try {
      await this.file.writeAll(bytes)
    } catch (error) {
      this.#torn = this.file.position - before
      await shield(() => this.cutTornEnd()).catch(() => {})
      throw error
    }
  }

  /** Call it before each append, since the cut after a failed write may have failed too. */
  async cutTornEnd(): Promise<void> {
    if (this.#torn === 0) return
    const { size } = await this.file.stat()
    await (this.#spare ?? this.file).truncate(Math.max(size - this.#torn, 0))
    this.#torn = 0
  }

  async syncContent(): Promise<void> {
    await this.file.sync().catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EINVAL' && error.code !== 'ENOTSUP') throw error
    })
  }

  async syncName(): Promise<void> {
    await this.#folder?.sync().catch(ifCannotSync)
    await this.#closeFolder()
  }

  /** Writes the bytes over themselves, so that the next sync covers them. Gives whether it could. */
  async rewrite({ from, bytes }: Appended): Promise<boolean> {
    const again = this.#spare ?? (await this.#openAgain())
    if (!again) return false
    try {
      const { buffer, bytesRead } = await again.read(Buffer.alloc(bytes.length), { position: from })
      if (!buffer.subarray(0, bytesRead).equals(bytes)) return false
      return (await again.write(bytes, 0, bytes.length, from)).bytesWritten === bytes.length
    } finally {
      if (again !== this.#spare) await again.close()
    }
  }

  /** Every write is flushed, so there is nothing to wait for. */
  async close(): Promise<void> {
    await this.cutTornEnd().catch(() => {})
    await this.#closeFolder()
    await this.#spare?.close().catch(() => {})
    await this.file.abort()
  }

  /** Opens this file for updates. Gives nothing if it is out of reach, or another has its name. */
  async #openAgain(): Promise<FileHandle | undefined> {
    const own = pathOfDescriptor?.(this.file.handle as number)
    const path = own && existsSync(own) ? own : this.#path
    const again = await outlastHolds(() => open(path, 'r+')).catch(ifOutOfReach)
    let isSame = false
    try {
      isSame = again !== undefined && inodeAt(again.fd) === this.inode
      return isSame ? again : undefined
    } finally {
      if (!isSame) await again?.close()
    }
  }

  async #closeFolder(): Promise<void> {
    const folder = this.#folder
    this.#folder = undefined
    await folder?.close().catch(() => {})
  }
}
