import { stat } from 'node:fs/promises'
import { gzip, MemoryConduit } from '@x/conduit'
import { deletedNamesLinger, inodeOf, isNamedGzip } from '../system.js'
import { warn } from '../terminal.js'
import type { Span } from './bookmark.js'
import { undoTornWrite } from './file-end.js'
import { type Appended, OutputFile } from './output-file.js'
import type { Run } from './run.js'
import { countOf, joined, type Target } from './target.js'

/** A whole gzip member, so that the file is valid after every write. */
async function packed(bytes: Uint8Array): Promise<Uint8Array> {
  const memory = new MemoryConduit('', { maxCapacity: Infinity }).attach(gzip())
  await memory.writeAll(bytes).finally(() => memory.close())
  return memory.bytes
}

/** A path such as /dev/stdout can lead to a file that has no name, as a temporary one has. */
async function leadsTo(path: string, inode: string): Promise<boolean> {
  const stats = await stat(path, { bigint: true }).catch(() => undefined)
  return stats?.nlink === 0n && inodeOf(stats) === inode
}

class FileTarget implements Target {
  readonly recovers = true
  readonly gathers: boolean
  readonly #path: string
  readonly #zipped: boolean
  #output: OutputFile | undefined
  #wasPipe = false
  /** A `reopen` has failed, so the old file is still in use. */
  #isReopenDue = false
  /** The last write to a regular file. Its bytes are a view, valid until the next write. */
  #last: Appended | undefined
  /** The same, from when a sync of it fails until one has worked. */
  #inDoubt: Appended | undefined

  constructor(path: string, zipped: boolean) {
    this.#path = path
    this.gathers = this.#zipped = zipped
  }

  async write(runs: Run[], announce: (span: Span) => Promise<void>): Promise<number> {
    this.#last = undefined
    if (this.#isReopenDue && this.#output) await this.reopen().catch(() => {})
    const output = this.#output ?? (await this.open())
    await output.cutTornEnd()
    const { size, nlink } = await output.file.stat()
    if (output.kind === 'regular' && nlink === 0 && !(await leadsTo(this.#path, output.inode))) {
      warn(`${this.#path} was deleted, so it is made anew`)
      await this.#drop()
      return await this.write(runs, announce)
    }
    const bytes = this.#zipped ? await packed(joined(runs)) : joined(runs)
    if (output.kind === 'regular') {
      await announce({ inode: output.inode, from: size, to: size + bytes.length })
      await output.appendWhole(bytes)
      this.#last = { from: size, bytes }
      return countOf(runs)
    }
    try {
      await output.file.writeAll(bytes)
      await output.file.flush()
    } catch (error) {
      // A pipe whose reader has gone stays broken, so the next try opens it again.
      await this.#drop()
      throw error
    }
    return countOf(runs)
  }

  async sync(): Promise<void> {
    const output = this.#output
    if (output?.kind !== 'regular') return
    if (this.#inDoubt) await this.#writeAgain(output, this.#inDoubt)
    this.#inDoubt = this.#last
    await output.syncContent()
    this.#inDoubt = undefined
    await output.syncName()
  }

  async reopen(): Promise<void> {
    this.#isReopenDue = true
    if (deletedNamesLinger && (await this.#output?.file.stat())?.nlink === 0) await this.#drop()
    const old = this.#output
    await this.open()
    await old?.close()
  }

  async open(): Promise<OutputFile> {
    const output = await OutputFile.open(this.#path, this.#zipped, this.#wasPipe)
    this.#output = output
    this.#wasPipe = output.kind === 'pipe'
    this.#isReopenDue = false
    return output
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#drop()
  }

  /**
   * After a failed sync the system may drop the bytes, and still report the next sync as a success.
   * So they are written once more when syncs work again: in their place, or else at the end.
   */
  async #writeAgain(output: OutputFile, appended: Appended): Promise<void> {
    await output.syncContent()
    if (await output.rewrite(appended)) return
    await output.cutTornEnd()
    const { size } = await output.file.stat()
    await output.appendWhole(appended.bytes)
    this.#last = { from: size, bytes: appended.bytes }
  }

  async #drop(): Promise<void> {
    const old = this.#output
    this.#output = undefined
    await old?.close()
  }
}

export async function fileTarget(path: string, unfinished: Span | undefined): Promise<Target> {
  const zipped = await isNamedGzip(path)
  if (unfinished) await undoTornWrite(path, unfinished, zipped)
  const target = new FileTarget(path, zipped)
  await target.open()
  return target
}
