import { BufferUnderflowError, EndOfInputError } from '@x/buffer'
import { isCancelled, proceed, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { loop } from '../loop.js'
import { FieldReader } from './field-reader.js'

/** A codec, or a class with a static `read`. It may be called again on the same bytes. */
export interface Readable<T> {
  read(reader: Reader): T
}

/** The values that a list of codecs reads and writes. */
export type ValuesOf<C extends readonly Readable<unknown>[]> = {
  -readonly [I in keyof C]: C[I] extends Readable<infer T> ? T : never
}

/** The records of an input. */
export interface Records<T> extends AsyncIterable<T> {
  /** The records in arrays, each of those that are buffered. The fast way. */
  batches(): AsyncIterableIterator<T[]>
}

const BATCH_BYTES = 64 * 1024

/**
 * Reads typed values and records from bytes, a buffer or a stream. A read that fails or is
 * cancelled has consumed nothing. It closes only what it opened: the iterator of a stream.
 */
export class Reader extends FieldReader implements AsyncDisposable {
  /** Reads one record from what is buffered. */
  read<T>(codec: Readable<T>): T {
    const { buffer, arena } = this
    const start = buffer.position
    const used = arena?.used ?? 0
    try {
      return codec.read(this)
    } catch (error) {
      const done = buffer.position - start
      buffer.position = start
      if (arena) arena.used = used
      const partly = error instanceof BufferUnderflowError && done > 0
      throw partly ? new BufferUnderflowError(done + error.needed, buffer.readable) : error
    }
  }

  /** Reads several values in one call: all of them, or none. */
  readValues<const C extends readonly Readable<unknown>[]>(...codecs: C): ValuesOf<C> {
    return this.read({ read: (reader) => codecs.map((codec) => codec.read(reader)) as ValuesOf<C> })
  }

  /** Waits until `length` bytes are buffered. Gives false if the input ends first. */
  async request(length = 1, options?: WaitOptions): Promise<boolean> {
    throwIfCancelled(options)
    while (this.buffer.readable < length) if (!(await this.feed.fill(options))) return false
    return true
  }

  /** Waits until `length` bytes are buffered. Throws `EndOfInputError` if the input ends first. */
  async require(length: number, options?: WaitOptions): Promise<void> {
    if (await this.request(length, options)) return
    throw new EndOfInputError(`${length} bytes`, this.offset, this.buffer.readable)
  }

  /** Waits for one record. Gives `undefined` at a clean end; at a cut it throws `EndOfInputError`. */
  async next<T>(codec: Readable<T>, options?: WaitOptions): Promise<T | undefined> {
    return (await this.#next(codec, options))?.[0]
  }

  /** All records to the end of input, awaiting only to refill. */
  records<T>(codec: Readable<T>, options?: WaitOptions): Records<T> {
    const close = (): Promise<void> => this.close()
    const batch = async (): Promise<T[] | undefined> => {
      const records = await this.#next(codec, options)
      if (records) this.#extend(records, codec)
      return records && (await proceed(records))
    }
    const iterate = (): AsyncIterator<T> => {
      const slow = loop(() => this.#next(codec, options), close)
      const step = (record: T[] | undefined): IteratorResult<T> =>
        record ? { done: false, value: record[0] as T } : { done: true, value: undefined }
      return {
        next: () => {
          const record: T[] = []
          if (!isCancelled(options)) this.#extend(record, codec, 1)
          return record.length > 0
            ? proceed(step(record))
            : slow.next().then(({ value }) => step(value))
        },
        return: () => close().then(() => step(undefined)),
      }
    }
    return { batches: () => loop(batch, close), [Symbol.asyncIterator]: iterate }
  }

  /** Ends the iterator of a stream. A source or a buffer stays open. */
  close(): Promise<void> {
    return this.feed.close()
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** The record comes in an array, as it may be `undefined` itself. */
  async #next<T>(codec: Readable<T>, options: WaitOptions | undefined): Promise<T[] | undefined> {
    if (!(await this.request(1, options))) return undefined
    for (;;) {
      const record = this.#attempt(codec)
      if (typeof record === 'object') return record
      if (!(await this.request(record, options))) {
        throw new EndOfInputError('a record', this.offset, this.buffer.readable)
      }
    }
  }

  /** Gives the record, or else the bytes that it needs at least. */
  #attempt<T>(codec: Readable<T>): T[] | number {
    const { buffer } = this
    const start = buffer.position
    try {
      const record = this.read(codec)
      if (buffer.position > start) return [record]
    } catch (error) {
      if (!(error instanceof BufferUnderflowError)) throw error
      return Math.max(error.needed, buffer.readable + 1)
    }
    throw new TypeError(
      'Cannot read records of 0 bytes from a stream: there would be no end of them',
    )
  }

  /** Adds buffered records. A fault stays in the buffer, where the next `#next` finds it again. */
  #extend<T>(records: T[], codec: Readable<T>, most = Infinity): void {
    const { buffer } = this
    const stop = Math.min(buffer.limit, buffer.position + BATCH_BYTES)
    try {
      for (
        let start = buffer.position;
        start < stop && records.length < most;
        start = buffer.position
      ) {
        const record = this.read(codec)
        if (buffer.position === start) return
        records.push(record)
      }
    } catch {}
  }
}
