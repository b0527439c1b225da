// The ledger is written in place, to one of two files. They change roles only after a sync, so the
// other is always whole. Writing in place also works on a full disk.
// A state that is old, or lost, only makes messages come again.
import fs from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { join } from 'node:path'
import { DiskChannelError, failed } from './errors.js'
import { openFile, writeAt } from './files.js'
import { DELAYED, type LogKind, unwrap, wrap } from './format.js'
import { Ledger } from './ledger.js'

export class StateFiles {
  ledger = new Ledger()
  /** Raised once the folder holds delays, since every release reads the state before all else. */
  version: number
  readonly #names: readonly string[]
  readonly #dir: string
  readonly #onError: (error: DiskChannelError) => void
  /** The one to write to comes first. */
  readonly #files: FileHandle[] = []
  #generation = 0
  #last: Promise<void> = Promise.resolve()
  /** The write that has not begun yet, and so covers every change up to now. */
  #next: Promise<void> | undefined
  #syncWanted = false
  /** Why the last write failed, if it did. */
  failure: DiskChannelError | undefined

  constructor(dir: string, kind: LogKind, onError: (error: DiskChannelError) => void) {
    this.version = kind.version
    this.#names = kind.stateNames
    this.#dir = dir
    this.#onError = onError
  }

  get isLoaded(): boolean {
    return this.#files.length > 0
  }

  /** Takes the newer of the two states. */
  async load(): Promise<void> {
    const { O_CREAT, O_RDWR } = fs.constants
    let unreadable = 0
    for (const path of this.#names.map((name) => join(this.#dir, name))) {
      const file = await openFile(path, O_CREAT | O_RDWR)
      this.#files.push(file)
      const bytes = await file.readFile()
      const content = unwrap(path, bytes, DELAYED.version)
      if (!content && bytes.length > 0) unreadable++
      const state = content && Ledger.decode(content)
      if (!state || state.generation <= this.#generation) continue
      this.#generation = state.generation
      this.ledger = state.ledger
      // The newer one may be in the system's cache alone, so it is the one to go on writing to.
      if (this.#files[0] !== file) this.#files.reverse()
    }
    if (unreadable < this.#names.length) return
    const message = `Both state files of ${this.#dir} are damaged, so messages may come again`
    this.#onError(new DiskChannelError('ERR_DISK_DAMAGED', this.#dir, message))
  }

  /** Resolves once the system has the ledger as it is now. A failure goes to `onError`. */
  save(): Promise<void> {
    if (!this.#next) this.#next = this.#last = this.#last.then(() => this.#write())
    return this.#next
  }

  /** As `save`, up to the disk. */
  sync(): Promise<void> {
    this.#syncWanted = true
    return this.save()
  }

  async close(): Promise<void> {
    await this.#last
    const closings = await Promise.allSettled(this.#files.splice(0).map((file) => file.close()))
    for (const closing of closings) {
      if (closing.status === 'rejected') this.#fail(closing.reason)
    }
  }

  async #write(): Promise<void> {
    const [file] = this.#files
    const syncs = this.#syncWanted
    this.#next = undefined
    this.#syncWanted = false
    if (!file) return
    try {
      await writeAt(file, wrap(this.ledger.encode(++this.#generation), this.version), 0)
      if (syncs) {
        await file.datasync()
        this.#files.reverse()
      }
      this.failure = undefined
    } catch (error) {
      this.#fail(error)
    }
  }

  /** Reports only the first of several failures in a row. */
  #fail(error: unknown): void {
    const isNew = !this.failure
    this.failure = failed('record acknowledgements in', this.#dir, error)
    if (isNew) this.#onError(this.failure)
  }
}
