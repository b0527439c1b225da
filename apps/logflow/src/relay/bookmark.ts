import { constants } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { outlastHolds } from '@x/internal'
import { messageOf } from '../terminal.js'
import { Outage } from './outage.js'
import { type Run, split } from './run.js'

const VERSION = 1
/** Always the same size and written in place, so that a full disk does not stop it. */
const SIZE = 256

/** How far the writing of one message has come. It means nothing once that is acknowledged. */
export interface Progress {
  id: string
  /** Its first lines that the target has. */
  lines?: number
  /** The place in the output file of the write that begins with it. */
  span?: Span
}

export interface Span {
  inode: string
  from: number
  to: number
}

/** Those lines of the message with this id that the target does not have yet. */
export function unwritten(id: string, run: Run, progress: Progress | undefined): Run | undefined {
  const done = progress?.id === id ? (progress.lines ?? 0) : 0
  return split(run, (_, index) => index < done)[1]
}

/** The file in which the next start finds out where this one was. */
export class Bookmark implements AsyncDisposable {
  readonly #file: FileHandle
  readonly #syncs: boolean
  readonly #outage = new Outage()

  private constructor(file: FileHandle, syncs: boolean) {
    this.#file = file
    this.#syncs = syncs
  }

  /** Also gives what it says. One that cannot be read only makes lines come twice. */
  static async open(path: string, syncs: boolean): Promise<[Bookmark, Progress | undefined]> {
    const bookmark = new Bookmark(
      await outlastHolds(() => open(path, constants.O_CREAT | constants.O_RDWR, 0o600)),
      syncs,
    )
    try {
      const { version, ...progress } = JSON.parse(await bookmark.#file.readFile('utf8'))
      return [bookmark, version === VERSION ? progress : undefined]
    } catch {
      return [bookmark, undefined]
    }
  }

  /** A failure is let pass: writing lines out is what frees the spool's disk. */
  async set(progress: Progress | undefined): Promise<void> {
    try {
      await this.#file.write(JSON.stringify({ version: VERSION, ...progress }).padEnd(SIZE), 0)
      if (this.#syncs) await this.#file.datasync()
      this.#outage.end()
    } catch (cause) {
      const error = new Error(`Cannot write the spool's bookmark: ${messageOf(cause)}`, { cause })
      this.#outage.begin(error, 'Some lines may come again after a kill')
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#file.close()
  }
}
