import fs, { type Stats } from 'node:fs'
import { Socket } from 'node:net'
import { promisify } from 'node:util'
import type { IoOptions } from '@x/buffer'
import { delay, throwIfCancelled } from '@x/scheduler'
import { Conduit } from '../conduit.js'
import { ConduitClosedError, checkSize, ioError } from '../errors.js'
import { StreamConduit } from '../stream-conduit.js'
import { DEVICE_POLL_MS, ReadAhead } from './read-ahead.js'

export interface OpenedFile {
  fd: number
  name: string
  stats: Stats
  readable: boolean
  writable: boolean
  append: boolean
  readAhead: number
}

/**
 * A file, from `openFile`. A write to a regular file, once begun, finishes even if its task is
 * cancelled. A named pipe works as a socket does.
 */
export class FileConduit extends Conduit {
  readonly #fd: number
  readonly #input: ReadAhead
  /** A pipe may wait for ever, which must not happen on a thread of Node's small pool. */
  readonly #pipe: StreamConduit | undefined
  readonly #calls = new Set<Promise<unknown>>()
  #position = 0

  /** @internal */
  static adopt(file: OpenedFile): FileConduit {
    return new FileConduit(file)
  }

  private constructor({ fd, name, stats, readable, writable, append, readAhead }: OpenedFile) {
    const seekable = (stats.isFile() || stats.isBlockDevice()) && !append
    super({ name, readable, writable, seekable, bufferSize: 256 * 1024 })
    this.#fd = fd
    this.#input = new ReadAhead(fd, name, readAhead)
    if (!stats.isFIFO()) return
    const socket = new Socket({ fd, readable, writable })
    this.#pipe = new StreamConduit(
      { readable: readable ? socket : null, writable: writable ? socket : null },
      { name },
    )
  }

  override get handle(): number | undefined {
    return this.closed ? undefined : this.#fd
  }

  /** Where the next read or write happens; in append mode, the bytes written so far. */
  get position(): number {
    return this.#position
  }

  /** The file's size and the rest of what the system knows, now. */
  stat(): Promise<Stats> {
    return this.#call('stat', () => promisify(fs.fstat)(this.#fd))
  }

  /** Cuts or extends the file to `length` bytes. The position stays. */
  async truncate(length = 0): Promise<void> {
    checkSize('length', length)
    await this.#call('truncate', () => promisify(fs.ftruncate)(this.#fd, length))
    this.#input.drop()
  }

  /** Flushes, and waits until the content is on the disk. */
  async sync(options?: IoOptions): Promise<void> {
    throwIfCancelled(options)
    await this.flush(options)
    await this.#call('sync', () => promisify(fs.fsync)(this.#fd))
  }

  protected override async readRaw(into: Uint8Array, options?: IoOptions): Promise<number> {
    const count = await (this.#pipe?.read(into, options) ??
      this.#input.read(into, this.#at, options))
    if (count > 0) this.#position += count
    return count
  }

  protected override async writeRaw(from: Uint8Array, options?: IoOptions): Promise<number> {
    throwIfCancelled(options)
    const count = await (this.#pipe?.write(from, options) ?? this.#write(from, options))
    this.#position += count
    if (this.readable) this.#input.drop()
    return count
  }

  protected override async flushRaw(options?: IoOptions): Promise<void> {
    await this.#pipe?.flush(options)
  }

  protected override seekRaw(offset: number): void {
    this.#input.drop()
    this.#position = offset
  }

  protected override async closeRaw(): Promise<void> {
    if (this.#pipe) return this.#pipe.abort()
    await this.#input.close()
    await Promise.allSettled(this.#calls)
    await promisify(fs.close)(this.#fd).catch((error: unknown) => {
      throw ioError('close', this.name, error)
    })
  }

  get #at(): number | null {
    return this.seekable ? this.#position : null
  }

  async #write(from: Uint8Array, options: IoOptions | undefined): Promise<number> {
    const part = from.subarray(0, 2 ** 30)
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
