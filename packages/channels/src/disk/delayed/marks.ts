// Delayed messages end in no order, so a ledger's ranges would grow with their number. Instead
// each record has a mark, in a file beside its segment. A mark that is old, damaged or lost only
// makes its message come again.

import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import { syncFolder } from '@x/internal'
import { outsideTask } from '@x/scheduler'
import { deleteFile } from '../../system.js'
import { type DiskChannelError, failed } from '../errors.js'
import { readWhole, withFile, writeAt } from '../files.js'
import type { Home } from '../home.js'
import type { Segment } from '../segment.js'
import { MARK, type Shelf } from './shelf.js'

interface Span {
  from: number
  to: number
}

export const marksPath = ({ path }: Segment): string => path.replace(/\.\w+$/, '.marks')

/** Gives the marks of a segment by index. Each is stored twice, to tell it from damage. */
export async function readMarks(home: Home, segment: Segment): Promise<(index: number) => number> {
  const path = marksPath(segment)
  const bytes = await readWhole(path).catch(home.ifGone(path))
  return (index) => {
    if (!bytes || (index + 1) * MARK > bytes.length) return 0
    const mark = bytes.readUInt16LE(index * MARK)
    return (mark ^ 0xffff) === bytes.readUInt16LE(index * MARK + 2) ? mark : 0
  }
}

function encode(marks: Uint16Array): Buffer {
  const bytes = Buffer.allocUnsafe(marks.length * MARK)
  marks.forEach((mark, index) => {
    bytes.writeUInt16LE(mark, index * MARK)
    bytes.writeUInt16LE(mark ^ 0xffff, index * MARK + 2)
  })
  return bytes
}

/** Writes the marks that have changed. */
export class Marks {
  /** Why the last write failed, if it did. */
  failure: DiskChannelError | undefined
  readonly #home: Home
  readonly #onError: (error: DiskChannelError) => void
  /** The indexes that are to be written. */
  readonly #changed = new Map<Shelf, Span>()
  readonly #unsynced = new Set<Shelf>()
  #last: Promise<void> = Promise.resolve()
  /** The write that has not begun yet, and so covers every change up to now. */
  #next: Promise<void> | undefined
  #syncWanted = false

  constructor(home: Home, onError: (error: DiskChannelError) => void) {
    this.#home = home
    this.#onError = onError
  }

  note(shelf: Shelf, from: number, to = from + 1): void {
    const span = this.#changed.get(shelf) ?? { from, to }
    span.from = Math.min(span.from, from)
    span.to = Math.max(span.to, to)
    this.#changed.set(shelf, span)
  }

  /** For a file that a process which was killed may have left in the system's cache. */
  distrust(shelf: Shelf): void {
    this.#unsynced.add(shelf)
  }

  /** Resolves once the system has the marks as they are now. A failure goes to `onError`. */
  save(): Promise<void> {
    if (this.#changed.size === 0 && !this.#syncWanted) return this.#last
    this.#next ??= this.#inTurn(() => this.#write())
    return this.#next
  }

  /** As `save`, up to the disk. */
  sync(): Promise<void> {
    this.#syncWanted = true
    return this.save()
  }

  /** Call it once the segment is deleted. If the file stays, the next open deletes it. */
  drop(shelf: Shelf): Promise<void> {
    return this.#inTurn(async () => {
      this.#changed.delete(shelf)
      this.#unsynced.delete(shelf)
      await deleteFile(marksPath(shelf.segment), 0).catch(() => {})
    })
  }

  #inTurn(step: () => Promise<void>): Promise<void> {
    this.#last = outsideTask(() => this.#last.then(step))
    return this.#last
  }

  async #write(): Promise<void> {
    const syncs = this.#syncWanted
    this.#next = undefined
    this.#syncWanted = false
    try {
      if (this.#changed.size > 0) await this.#home.check()
      for (const [shelf, span] of [...this.#changed]) await this.#writeSpan(shelf, span)
      if (syncs && this.#unsynced.size > 0) await this.#syncFiles()
      this.failure = undefined
    } catch (error) {
      const isNew = !this.failure
      this.failure = failed('record acknowledgements in', this.#home.dir, error)
      if (isNew) this.#onError(this.failure)
    }
  }

  async #writeSpan(shelf: Shelf, span: Span): Promise<void> {
    const bytes = encode(shelf.marks.subarray(span.from, span.to))
    const flags = fs.constants.O_CREAT | fs.constants.O_WRONLY
    this.#changed.delete(shelf)
    this.#unsynced.add(shelf)
    try {
      await withFile(marksPath(shelf.segment), flags, (file) =>
        writeAt(file, bytes, span.from * MARK),
      )
    } catch (error) {
      this.note(shelf, span.from, span.to)
      throw error
    }
  }

  async #syncFiles(): Promise<void> {
    for (const shelf of this.#unsynced) {
      const path = marksPath(shelf.segment)
      try {
        await withFile(path, 'r+', (file) => file.datasync()).catch(this.#home.ifGone(path))
      } catch (error) {
        // The system may have dropped what it could not sync.
        this.note(shelf, 0, shelf.length)
        throw error
      }
    }
    await syncFolder(this.#home.dir)
    this.#unsynced.clear()
  }
}
