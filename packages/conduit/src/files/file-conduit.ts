import fs, { type BigIntStats, type Stats } from 'node:fs'
import { Socket } from 'node:net'
import { promisify } from 'node:util'
import type { IoOptions } from '@x/buffer'
import {
  APPENDS,
  checkCount,
  checkWait,
  handoverOf,
  missesEndOfPipe,
  withWriteAccess,
} from '@x/internal'
import { delay, throwIfCancelled } from '@x/scheduler'
import { Conduit } from '../conduit.js'
import { ConduitClosedError, ioError } from '../errors.js'
import { LARGEST_DEVICE_WRITE, mustPollPipes } from '../runtime.js'
import { StreamConduit } from '../stream-conduit.js'
import type { FirstWriter } from './first-writer.js'
import { DEVICE_POLL_MS, ReadAhead } from './read-ahead.js'

export interface OpenedFile {
  fd: number
  name: string
  stats: BigIntStats
  readable: boolean
  writable: boolean
  append: boolean
  readAhead: number
  /** For a named pipe that is read by polling. */
  firstWriter: FirstWriter | undefined
  /** Runs after all the output was written, while the descriptor is still open. */
  beforeClose?: ((fd: number) => Promise<void>) | undefined
}

const [SMALLEST_BUFFER, LARGEST_BUFFER] = [16 * 1024, 256 * 1024]

/**
 * A file, from `openFile`. A write to a regular file, once begun, finishes even if its task is
 * cancelled. A named pipe works as a socket does.
 *
 * @example
 * ```ts
 * import { openFile } from '@x/conduit'
 *
 * await using file = await openFile('data', { mode: 'write' })
 * await file.writeAll('hello')
 * await file.sync()
 * console.log((await file.stat()).size) // => 5
 * ```
 */
export class FileConduit extends Conduit {
  readonly #fd: number
  readonly #input: ReadAhead
  /** A pipe may wait for ever, which must not happen on a thread of Node's small pool. */
  readonly #pipe: StreamConduit | undefined
  readonly #firstWriter: FirstWriter | undefined
  readonly #largestWrite: number
  /** How it was opened, which closing the output does not change. */
  readonly #mayWrite: boolean
  readonly #calls = new Set<Promise<unknown>>()
  readonly #beforeClose: OpenedFile['beforeClose']

  /** @internal */
  static adopt(file: OpenedFile): FileConduit {
    return new FileConduit(file)
  }

  private constructor(file: OpenedFile) {
    const { fd, name, stats, readable, writable, append, readAhead, firstWriter } = file
    const isFile = stats.isFile()
    const seekable = (isFile || stats.isBlockDevice()) && !append
    const size = isFile ? Number(stats.size) : 0
    const fitting = size > 0 && !writable ? Math.max(size + 1, SMALLEST_BUFFER) : Infinity
    super({ name, readable, writable, seekable, bufferSize: Math.min(fitting, LARGEST_BUFFER) })
    this.#fd = fd
    const awaitsWriter = !isFile && !writable && stats.isFIFO() && missesEndOfPipe(name)
    this.#input = new ReadAhead({ fd, name, size, seekable, readAhead, firstWriter, awaitsWriter })
    this.#firstWriter = firstWriter
    this.#largestWrite = isFile ? 2 ** 30 : LARGEST_DEVICE_WRITE
    this.#mayWrite = writable
    this.#beforeClose = file.beforeClose
    if (seekable && readAhead > 0) this.directInput = this.#input
    if (isFile || !stats.isFIFO() || mustPollPipes || awaitsWriter) return
    const socket = new Socket({ fd, readable, writable })
    this.#pipe = new StreamConduit(
      { readable: readable ? socket : null, writable: writable ? socket : null },
      { name },
    )
  }

  /** The file descriptor, while it is open. */
  override get handle(): number | undefined {
    return this.closed ? undefined : this.#fd
  }

  /** Where the next read or write happens; in append mode, the bytes written so far. */
  get position(): number {
    return this.#input.position
  }

  /** The file's size and the rest of what the system knows, now. */
  async stat(): Promise<Stats> {
    const stats = await this.#call('stat', () => promisify(fs.fstat)(this.#fd))
    // If its last stat was of a pipe, Node 20 stops following links, and a module loads twice.
    if (this.#pipe) fs.statSync('/')
    return stats
  }

  /** Cuts or extends the file to `length` bytes. The position stays. */
  async truncate(length = 0): Promise<void> {
    checkCount('length', length)
    const cut = (fd: number): Promise<void> => promisify(fs.ftruncate)(fd, length)
    await this.#call('truncate', () =>
      this.#mayWrite ? withWriteAccess(this.#fd, this.name, cut) : cut(this.#fd),
    )
    this.#input.drop()
    if (length < this.position) handoverOf(this)?.forget()
  }

  /** Flushes, and waits until the content is on the disk. */
  async sync(options?: IoOptions): Promise<void> {
    options = checkWait('FileConduit.sync', options)
    throwIfCancelled(options)
    await this.flush(options)
    await this.#call('sync', () => withWriteAccess(this.#fd, this.name, promisify(fs.fsync)))
  }

  /** @internal */
  override get holdsOutput(): boolean {
    return this.#pipe?.holdsOutput === true
  }

  /** @internal */
  get [APPENDS](): boolean {
    if (this.seekable || this.position > 0 || this.handle === undefined) return false
    // Plain stats of a pipe would upset the module loader of Node 20.
    const stats = fs.fstatSync(this.handle, { bigint: true })
    return stats.isFile() && stats.size > 0n
  }

  protected override async readRaw(into: Uint8Array, options?: IoOptions): Promise<number> {
    if (!this.#pipe) return await this.#input.read(into, options)
    const count = await this.#pipe.read(into, options)
    if (count > 0) this.#input.position += count
    return count
  }

  protected override async writeRaw(from: Uint8Array, options?: IoOptions): Promise<number> {
    throwIfCancelled(options)
    const count = await (this.#pipe?.write(from, options) ?? this.#write(from, options))
    this.#input.position += count
    if (this.readable) this.#input.drop()
    return count
  }

  protected override async flushRaw(options?: IoOptions): Promise<void> {
    await this.#pipe?.flush(options)
  }

  protected override seekRaw(offset: number): void {
    this.#input.drop()
    this.#input.position = offset
  }

  protected override async closeRaw(): Promise<void> {
    if (this.#pipe) return this.#pipe.abort()
    await this.#input.close()
    if (this.#firstWriter) await this.#firstWriter.end()
    if (this.#calls.size > 0) await Promise.allSettled(this.#calls)
    try {
      if (this.#beforeClose && this.outputComplete) await this.#beforeClose(this.#fd)
    } finally {
      await new Promise<void>((resolve, reject) =>
        fs.close(this.#fd, (error) =>
          error ? reject(ioError('close', this.name, error)) : resolve(),
        ),
      )
    }
  }

  get #at(): number | null {
    return this.seekable ? this.position : null
  }

  async #write(from: Uint8Array, options: IoOptions | undefined): Promise<number> {
    const part = from.subarray(0, this.#largestWrite)
    for (;;) {
      try {
        return (
          await this.#call('write', () =>
            promisify(fs.write)(this.#fd, part, 0, part.length, this.#at),
          )
        ).bytesWritten
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error
        await delay(DEVICE_POLL_MS, options)
      }
    }
  }

  async #call<T>(action: string, start: () => Promise<T>): Promise<T> {
    if (this.closed) throw new ConduitClosedError(action, this.name)
    const call = start()
    this.#calls.add(call)
    try {
      return await call
    } catch (error) {
      throw ioError(action, this.name, error)
    } finally {
      this.#calls.delete(call)
    }
  }
}
